//! `--output` never costs the user a good file.

use std::io::Read;

use serde_json::Value;

use crate::support::{ADDER, ADDER_OUTPUT, ADDER_VECTORS, Folder, RUN_CIRCUIT, in_time, long_circuit};

fn folder_with_old_output() -> Folder {
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    folder.write("out", "old");
    folder
}

#[test]
fn a_whole_run_replaces_the_old_file() {
    let folder = folder_with_old_output();
    folder.json(&format!("{RUN_CIRCUIT} --output out"));
    assert_eq!((folder.read("out").as_str(), folder.draft()), (ADDER_OUTPUT, None));
}

#[test]
fn a_refused_run_leaves_the_old_file_and_no_other() {
    let folder = folder_with_old_output();
    folder.assert_refuses(&format!("{RUN_CIRCUIT} --output out --threads 0"), "thread");
    assert_eq!((folder.read("out").as_str(), folder.draft()), ("old", None));
}

#[test]
fn a_failed_run_keeps_its_output_beside_the_old_file() {
    // The third vector is the first to send a change down the chain, which is deeper than the limit.
    let netlist = "INPUT(a)\nOUTPUT(e)\nb = BUF(a)\nc = BUF(b)\nd = BUF(c)\ne = BUF(d)";
    let folder = Folder::with_circuit(netlist, "0\n0\n1\n0\n");
    folder.write("out", "old");
    let finished = folder.run(&format!("{RUN_CIRCUIT} --gate-delay 0 --depth-limit 3 --output out"));
    let kept = folder.draft().unwrap();
    assert_eq!(finished.status, Some(1));
    assert!(finished.stderr.contains("depth limit") && finished.stderr.contains(&kept), "{finished:?}");
    assert_eq!([folder.read("out"), folder.read(&kept)], ["old", "0\n0\n"]);
}

#[test]
fn paths_that_cannot_or_must_not_be_written_are_refused() {
    let folder = folder_with_old_output();
    for (path, cause) in
        [("no/out", "no/out"), (".", "cannot write"), ("new/", "new/"), ("./c.vectors", "input")]
    {
        folder.assert_refuses(&format!("{RUN_CIRCUIT} --output {path}"), cause);
    }
    assert_eq!(folder.read("c.vectors"), ADDER_VECTORS);
}

#[test]
fn a_reader_that_leaves_ends_the_run_quietly() {
    let folder = long_circuit(1000);
    let mut running = folder.start(&format!("{RUN_CIRCUIT} --output -"));
    let mut stdout = running.0.stdout.take().unwrap();
    in_time(move || stdout.read_exact(&mut [0]).unwrap());
    let finished = running.finish();
    assert_eq!((finished.status, finished.stderr.as_str()), (Some(0), ""));
}

#[test]
fn csv_and_json_lines_hold_the_cells_of_the_text() {
    let folder = Folder::new();
    for (model, header) in [
        ("queues --end 3", "time,client,from,to"),
        ("pcs --dimension 3 --channels 20 --end 300", "time,cell,loss"),
        ("sxn --rows 4 --columns 4 --end 20", "slot,lp,sink,origin,born"),
        ("neurons --grid 4x4", "time,neuron"),
    ] {
        let output = |flags| folder.run(&format!("run {model} --output - {flags}")).stdout;
        let text = output("");
        assert!(!text.is_empty() && output("--output-format text") == text, "{model}");
        assert_eq!(output("--output-format csv"), format!("{header}\n{}", text.replace(' ', ",")));
        let object = |line: &str| {
            let value = |cell: &str| serde_json::from_str(cell).unwrap_or(Value::from(cell));
            Value::from_iter(header.split(',').zip(line.split(' ').map(value)))
        };
        let lines = output("--output-format jsonl");
        assert!(
            lines.lines().map(|line| line.parse::<Value>().unwrap()).eq(text.lines().map(object)),
            "{model}"
        );
    }
}

#[test]
fn names_of_nets_stay_text_and_distinct_in_a_header() {
    let netlist = "INPUT(@a)\nOUTPUT(@a)\nOUTPUT(b\";-1)\nOUTPUT(@a)\nb\";-1 = NOT(@a)";
    let folder = Folder::with_circuit(netlist, "1\n0");
    let output = |format| folder.run(&format!("{RUN_CIRCUIT} --output - --output-format {format}")).stdout;
    assert_eq!(output("csv"), "'@a,\"b\"\";'-1\",'@a#2\n1,0,1\n0,1,0\n");
    assert_eq!(output("jsonl").lines().next(), Some(r#"{"@a":1,"b\";-1":0,"@a#2":1}"#));
}

#[test]
fn a_table_without_rows_has_its_header_unless_the_run_was_refused() {
    let (folder, line) = (Folder::new(), "run queues --end 0 --output out --output-format csv");
    folder.assert_refuses(&format!("{line} --threads 0"), "thread");
    folder.json(line);
    assert_eq!((folder.read("out").as_str(), folder.draft()), ("time,client,from,to\n", None));
}

#[cfg(unix)]
mod unix {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
    use std::process::Command;

    use super::*;

    #[test]
    fn links_and_permissions_survive() {
        let folder = folder_with_old_output();
        fs::set_permissions(folder.path("out"), Permissions::from_mode(0o640)).unwrap();
        symlink("out", folder.path("link")).unwrap();
        folder.json(&format!("{RUN_CIRCUIT} --output link"));
        assert!(folder.path("link").is_symlink());
        assert_eq!(folder.read("out"), ADDER_OUTPUT);
        assert_eq!(fs::metadata(folder.path("out")).unwrap().permissions().mode() & 0o777, 0o640);
    }

    #[test]
    fn every_hard_link_gets_the_new_contents() {
        for old in ["old".to_owned(), "old".repeat(100)] {
            let folder = folder_with_old_output();
            folder.write("out", old);
            fs::hard_link(folder.path("out"), folder.path("twin")).unwrap();
            folder.json(&format!("{RUN_CIRCUIT} --output out"));
            assert_eq!([folder.read("out"), folder.read("twin")], [ADDER_OUTPUT; 2]);
            assert_eq!(folder.draft(), None);
        }
    }

    #[test]
    fn a_hard_link_to_an_input_is_refused() {
        let folder = folder_with_old_output();
        fs::hard_link(folder.path("c.vectors"), folder.path("twin")).unwrap();
        folder.assert_refuses(&format!("{RUN_CIRCUIT} --output twin"), "input");
        folder.assert_refuses(&format!("{RUN_CIRCUIT} --stats twin"), "input");
    }

    #[test]
    fn a_failed_write_keeps_every_whole_line_and_the_summary() {
        let folder = Folder::new();
        folder.json("run queues --end 100 --output whole");
        let fitting = folder.read("whole")[..512].rsplit_once('\n').unwrap().0.to_owned() + "\n";
        // The limit is met during the run, or only in the last write.
        for (setup, flags, stop) in [
            ("trap '' XFSZ", "--end inf", "interrupted"),
            (":", "--end inf --listen 0", "interrupted"),
            (":", "--end 2", "end-time"),
        ] {
            let folder = folder_with_old_output();
            let line = format!("run queues {flags} --output out");
            let finished = folder.start_after(&format!("{setup}; ulimit -f 1"), &line).finish();
            let kept = folder.draft().unwrap();
            assert!(finished.status == Some(1) && finished.stdout.contains(stop), "{finished:?}");
            assert!(finished.stderr.contains("cannot write to out") && finished.stderr.contains(&kept));
            assert_eq!([folder.read("out"), folder.read(&kept)], ["old", &fitting]);
        }
        let finished =
            folder.start_after("ulimit -f 1", "run queues --end inf --output - >redirected").finish();
        assert_eq!((finished.status, folder.read("redirected")), (Some(1), fitting));
    }

    #[test]
    fn a_failed_rename_keeps_and_names_every_file() {
        let folder = Folder::new();
        let line = "run queues --end 5 --paused --output a --stats b --report c";
        let mut server = crate::client::Server::start(&folder, line);
        ["a", "b", "c"].into_iter().for_each(|name| fs::create_dir(folder.path(name)).unwrap());
        server.connect().ops("resume");
        for (name, end) in [("a", "\n"), ("b", "\n"), ("c", "</html>\n")] {
            assert!(server.notice().starts_with(&format!("error: cannot write to {name}: ")));
            let note = server.notice();
            assert!(folder.read(note.trim().split_once(" is in ").unwrap().1).ends_with(end), "{note}");
        }
        let finished = server.finish();
        assert!(finished.status == Some(1) && finished.stdout.contains("end-time"), "{finished:?}");
    }

    #[test]
    fn a_page_that_cannot_be_written_costs_no_figures() {
        for line in ["lab --gvt samadi --nodes 2", "bench --only primitives --seconds 0.01 --threads 1"] {
            let folder = Folder::new();
            let finished =
                folder.start_after("ulimit -f 1", &format!("{line} --json --report page")).finish();
            assert!(
                finished.status == Some(1) && finished.stderr.contains(&folder.draft().unwrap()),
                "{finished:?}"
            );
            serde_json::from_str::<serde_json::Value>(&finished.stdout).unwrap();
        }
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_summary_that_stdout_cannot_take_goes_to_stderr() {
        let finished = Folder::new().start_after(":", "run queues --end 1 --json >/dev/full").finish();
        assert!(finished.status == Some(1) && finished.stderr.contains("\"digest\""), "{finished:?}");
    }

    #[test]
    fn a_fifo_is_written_directly() {
        let folder = folder_with_old_output();
        let fifo = folder.path("fifo");
        assert!(Command::new("mkfifo").arg(&fifo).status().unwrap().success());
        let running = folder.start(&format!("{RUN_CIRCUIT} --output fifo"));
        assert_eq!(in_time(move || fs::read_to_string(fifo).unwrap()), ADDER_OUTPUT);
        assert_eq!(running.finish().status, Some(0));
        assert!(fs::metadata(folder.path("fifo")).unwrap().file_type().is_fifo());
    }
}
