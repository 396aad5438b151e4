//! `--checkpoint`, `--resume` and `warpline inspect`.

use std::fs;
use std::time::Duration;

use serde_json::Value;

use crate::support::{ADDER, ADDER_VECTORS, Folder, RUN_CIRCUIT, wait_for};

#[track_caller]
pub fn assert_same_result(found: &Value, expected: &Value) {
    for key in ["digest", "committed", "results", "stop", "time"] {
        assert_eq!(found[key], expected[key], "{key} of {found}");
    }
}

#[test]
fn every_model_resumes_under_other_settings_with_the_uninterrupted_result() {
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    let models = [
        ("run phold --lps 300", 2, 5),
        ("run queues --servers 16 --output-format csv", 20, 50),
        ("run pcs --dimension 3 --channels 2", 200, 400),
        ("run sxn --rows 4 --columns 4", 20, 50),
        ("run neurons --grid 6x6 --output-format jsonl", 25, 60),
        (RUN_CIRCUIT, 7, 1000),
        ("run tortoise-hare --work-ns 0", 100, 300),
        ("run packets --lps 64", 300, 900),
        ("run warehouses --lps 32", 3, 9),
    ];
    let settings = ["--mode sequential", "--mode time-warp --threads 3 --lazy", "--threads 2"];
    for (turn, (model, middle, end)) in models.into_iter().enumerate() {
        let [first, second] = [turn, turn + 1].map(|at| settings[at % 3]);
        let expected = folder.json(&format!("{model} --seed 5 --end {end} --mode sequential --output whole"));
        let before =
            folder.json(&format!("{model} --seed 5 --end {middle} {first} --output out --checkpoint c"));
        let found = folder.json(&format!("{model} --seed 5 --end {end} {second} --output out --resume c"));
        assert_same_result(&found, &expected);
        assert!(found["resumed"] == before["committed"] && found["resumed"] != found["committed"], "{found}");
        assert!(folder.read("out") == folder.read("whole") && folder.draft().is_none(), "{model}");
    }
}

#[test]
fn job_that_is_killed_at_random_moments_and_requeued_ends_with_the_same_output() {
    let (folder, model) = (Folder::new(), "run queues --servers 64 --end 6000 --output-format csv");
    let expected = folder.json(&format!("{model} --mode sequential --output whole"));
    let line = format!("{model} --json --output out --checkpoint c --resume c --checkpoint-every 5ms");
    let (mut dice, mut starts) = (1u64, 0);
    let finished = loop {
        let saved = fs::read(folder.path("c")).ok();
        let mut running = folder.start(&format!("{line} --threads {}", 1 + starts % 3));
        // Most tries get further than the last, so that the job ends on any machine.
        wait_for(|| {
            (starts % 4 == 3
                || fs::read(folder.path("c")).ok() != saved
                || running.0.try_wait().unwrap().is_some())
            .then_some(())
        });
        (dice, starts) = (dice.wrapping_mul(0x9E37_79B9_7F4A_7C15) + 1, starts + 1);
        std::thread::sleep(Duration::from_micros(dice >> 49));
        if starts < 30 {
            running.0.kill().unwrap();
        }
        let finished = running.finish();
        assert_eq!(finished.stderr.contains("starts from the beginning"), saved.is_none(), "{finished:?}");
        if finished.status.is_some() {
            break finished;
        }
    };
    assert!(finished.status == Some(0) && starts > 1, "{starts} starts: {finished:?}");
    assert_same_result(&serde_json::from_str(&finished.stdout).unwrap(), &expected);
    assert!(folder.read("out") == folder.read("whole"));
    assert_eq!(folder.draft(), None);
    assert_same_result(&folder.json(&line.replace("--json", "")), &expected);
    assert!(folder.read("out") == folder.read("whole"), "a job that is done stays so");
}

#[cfg(unix)]
#[test]
fn signal_saves_the_run() {
    let (folder, model) = (Folder::new(), "run queues --servers 16");
    let running = folder.start(&format!("{model} --end inf --output out --checkpoint c"));
    crate::interrupt::await_output(&folder);
    crate::interrupt::send("TERM", running.0.id());
    assert_eq!(running.finish().status, Some(143));
    let end = folder.json("inspect c")["time"].as_f64().unwrap() + 10.0;
    let expected = folder.json(&format!("{model} --end {end} --output whole"));
    assert_same_result(&folder.json(&format!("{model} --end {end} --output moved --resume c")), &expected);
    assert!(folder.read("moved") == folder.read("whole"));
}

#[cfg(unix)]
#[test]
fn full_disk_leaves_the_last_checkpoint_and_lets_the_run_finish() {
    let (folder, model) = (Folder::new(), "run phold --lps 2000 --mode sequential --checkpoint c");
    folder.json(&format!("{model} --end 1"));
    let good = fs::read(folder.path("c")).unwrap();
    let finished = folder
        .start_after("trap '' XFSZ; ulimit -f 20", &format!("{model} --end 20 --checkpoint-every 1ms"))
        .finish();
    assert!(finished.status == Some(1) && finished.stdout.contains("end-time at time 20"), "{finished:?}");
    assert!(
        ["warning", "error"]
            .iter()
            .all(|kind| finished.stderr.contains(&format!("{kind}: cannot save the checkpoint c")))
    );
    assert!(fs::read(folder.path("c")).unwrap() == good && folder.draft().is_none());
}

#[test]
fn what_would_not_give_the_uninterrupted_result_is_refused() {
    let (folder, queues) = (Folder::with_circuit(ADDER, ADDER_VECTORS), "run queues --servers 8");
    folder.json(&format!("{queues} --end 9 --checkpoint c --output out"));
    folder.json(&format!("{queues} --end 9 --checkpoint silent"));
    folder.json(&format!("{RUN_CIRCUIT} --end 5 --checkpoint gates"));
    folder.write("c.vectors", "00\n11\n10\n00\n");
    folder.write("out", "somebody else's");
    folder.write("killed.partial", "a killed job's");
    for (line, cause) in [
        ("run phold --resume c".to_owned(), "its model is queues, but this run's is phold"),
        ("run queues --servers 9 --resume c".into(), "its servers is 8, but this run's is 9"),
        (format!("{RUN_CIRCUIT} --resume gates"), "its vectors is a file of 12 bytes"),
        (format!("{queues} --resume c --seed 2"), "its seed is 0, but this run's is 2"),
        (format!("{queues} --resume c --end 8"), "beyond the end time"),
        (format!("{queues} --resume c --output out"), "is no longer in"),
        (format!("{queues} --resume c --output out --output-format csv"), "another --output-format"),
        (format!("{queues} --resume silent --output killed"), "was not written to a file"),
        (format!("{queues} --checkpoint c --output killed --threads 0"), "at least 1"),
        ("run circuit c.bench --vectors /dev/null --checkpoint c".into(), "is not a file"),
        (format!("{queues} --resume missing"), "cannot use the checkpoint missing"),
        (format!("{queues} --resume c.bench --checkpoint c.bench"), "not a Warpline checkpoint"),
        (format!("{queues} --resume c --output c"), "would replace the checkpoint c"),
        (format!("{queues} --checkpoint p.partial --output p"), "would replace the checkpoint p.partial"),
        (format!("{queues} --checkpoint p --output p.partial"), "would replace the checkpoint p.partial"),
        (format!("{RUN_CIRCUIT} --checkpoint c.bench"), "would replace the input"),
        (format!("{queues} --checkpoint no/c"), "cannot save the checkpoint no/c"),
        (format!("{queues} --checkpoint-every 1s"), "needs --checkpoint"),
        (format!("{queues} --checkpoint c --check"), "--check cannot"),
        ("inspect .".into(), "it is not a file"),
    ] {
        folder.assert_refuses(&line, cause);
    }
    assert!(folder.read("out") == "somebody else's" && folder.read("killed.partial") == "a killed job's");
    assert!(!folder.path("out.partial").exists());
}

#[test]
fn inspect_says_what_a_checkpoint_holds() {
    let folder = Folder::new();
    let run = folder.json("run phold --lps 1500 --start-events 2 --seed 7 --end 2.5 --checkpoint c");
    let (object, table) = (folder.json("inspect c"), folder.run("inspect c").stdout);
    assert!(
        object["committed"] == run["committed"] && object["parameters"]["start-events"] == "2",
        "{object}"
    );
    for words in ["phold", "lps: 1500", "2.5", "1,500", "3,000 pending", "format version  1"] {
        assert!(table.contains(words), "{words}: {table}");
    }
}
