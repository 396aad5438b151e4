//! `--output` never costs the user a good file.

use std::io::Read;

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
