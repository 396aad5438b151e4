//! Ctrl-C.

use std::io::{BufRead, BufReader, Read};
use std::process::Command;

use crate::support::{Finished, Folder, RUN_CIRCUIT, Running, in_time, long_circuit, modes, wait_for};

const OUTPUTS: usize = 5000;

pub fn press_ctrl_c(running: &Running) {
    let kill = format!("kill -INT {}", running.0.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

/// Interrupts the long circuit once it has written some output.
fn interrupted(folder: &Folder, flags: &str) -> Finished {
    let running = folder.start(&format!("{RUN_CIRCUIT} --output out {flags}"));
    wait_for(|| folder.draft().filter(|draft| !folder.read(draft).is_empty()));
    press_ctrl_c(&running);
    let finished = running.finish();
    assert_eq!(finished.status, Some(130), "{finished:?}");
    finished
}

#[test]
fn ctrl_c_gives_the_result_of_a_run_that_ends_at_that_time() {
    for mode in modes(true) {
        let folder = long_circuit(OUTPUTS);
        let finished = interrupted(&folder, &format!("--mode {mode} --threads 2 --json"));
        let report: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
        assert_eq!(report["stop"], "interrupted");
        let shorter =
            folder.json(&format!("{RUN_CIRCUIT} --output whole --mode sequential --end {}", report["time"]));
        assert_eq!(report["digest"], shorter["digest"], "{report} against {shorter}");
        assert!(folder.read("out") == folder.read("whole") && folder.draft().is_none(), "{mode}");
    }
}

#[test]
fn ctrl_c_keeps_the_output_beside_an_older_file() {
    let folder = long_circuit(OUTPUTS);
    folder.write("out", "old");
    let finished = interrupted(&folder, "");
    let kept = folder.draft().unwrap();
    assert!(
        finished.stdout.contains("interrupted at time") && finished.stderr.contains(&kept),
        "{finished:?}"
    );
    assert_eq!(folder.read("out"), "old");
    assert!(folder.read(&kept).starts_with(&format!("{}\n0", "1".repeat(OUTPUTS))));
}

#[test]
fn a_second_ctrl_c_ends_a_run_that_cannot_stop() {
    // One line is more than a pipe holds, so once it has begun the run is stuck for as long as nobody reads.
    let folder = long_circuit(1_200_000);
    let mut running = folder.start(&format!("{RUN_CIRCUIT} --output - --mode sequential"));
    let (mut stdout, stderr) =
        (running.0.stdout.take().unwrap(), BufReader::new(running.0.stderr.take().unwrap()));
    let _unread = in_time(move || stdout.read_exact(&mut [0]).map(|()| stdout).unwrap());
    press_ctrl_c(&running);
    let notice = in_time(move || stderr.lines().next().unwrap().unwrap());
    assert!(notice.contains("Ctrl-C again"), "{notice}");
    press_ctrl_c(&running);
    assert_eq!(running.finish().status, Some(130));
}
