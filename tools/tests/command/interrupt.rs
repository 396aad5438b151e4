//! Ctrl-C, SIGTERM and SIGHUP.

use std::io::{BufRead, BufReader, Read};
use std::process::Command;
use std::thread;
use std::time::Duration;

use crate::client::{ENDLESS, Server};
use crate::support::{Finished, Folder, RUN_CIRCUIT, Running, in_time, long_circuit, modes, wait_for};

const OUTPUTS: usize = 5000;

pub fn press_ctrl_c(running: &Running) {
    send("INT", running.0.id());
}

/// Sends the signals that `names` lists, one right after the other.
pub fn send(names: &str, process: impl std::fmt::Display) {
    // A later one may find that the process has ended.
    let kill =
        format!("for name in {names}; do kill -$name {process} 2>/dev/null && sent=1; done; [ $sent ]");
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

/// Waits until a partial file has something in it.
pub fn await_output(folder: &Folder) {
    let files = || std::fs::read_dir(folder.path("")).unwrap().map(Result::unwrap);
    let is_partial = |file: &std::fs::DirEntry| file.file_name().to_string_lossy().ends_with(".partial");
    wait_for(|| files().filter(is_partial).find(|file| file.metadata().unwrap().len() > 0));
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
    let (mut stdout, mut stderr) =
        (running.0.stdout.take().unwrap(), BufReader::new(running.0.stderr.take().unwrap()).lines());
    let _unread = in_time(move || stdout.read_exact(&mut [0]).map(|()| stdout).unwrap());
    press_ctrl_c(&running);
    let (notice, mut stderr) = in_time(move || (stderr.next().unwrap().unwrap(), stderr));
    assert!(notice.contains("Ctrl-C again"), "{notice}");
    thread::sleep(Duration::from_millis(400));
    press_ctrl_c(&running);
    assert_eq!(running.finish().status, Some(130));
    assert!(stderr.next().unwrap().unwrap().contains("second signal"));
}

#[test]
fn each_signal_stops_cleanly_even_if_it_comes_twice() {
    for (signals, status) in [("INT INT", 130), ("TERM TERM", 143), ("HUP HUP", 129)] {
        let folder = Folder::new();
        let running = folder.start("run queues --end inf --output out --stats stats --json");
        await_output(&folder);
        send(signals, running.0.id());
        let finished = running.finish();
        assert_eq!(finished.status, Some(status), "{finished:?}");
        let report: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
        let shorter = folder.json(&format!("run queues --output whole --end {}", report["time"]));
        assert_eq!(report["digest"], shorter["digest"]);
        assert!(folder.read("out") == folder.read("whole") && folder.draft().is_none());
        assert!(folder.read("stats").starts_with("worker,"));
    }
}

#[test]
fn a_hang_up_that_was_to_be_ignored_is_ignored() {
    let folder = Folder::new();
    let running = folder.start_after("trap '' HUP", "run queues --end inf --output out");
    await_output(&folder);
    send("HUP TERM", running.0.id());
    assert_eq!(running.finish().status, Some(143));
}

#[test]
fn sigterm_ends_a_served_run_and_keeps_its_output() {
    let folder = Folder::new();
    let server = Server::start(&folder, &format!("{ENDLESS} --paused --output out"));
    let mut client = server.connect();
    client.ops("subscribe resume");
    client.await_time(10.0);
    send("TERM", server.running.0.id());
    assert_eq!(client.end()["stop"], "interrupted");
    assert_eq!(server.finish().status, Some(143));
    assert_eq!(folder.read("out").lines().count(), client.outputs.len());
}

#[cfg(target_os = "linux")]
#[test]
fn a_signal_ends_a_run_whose_events_do_not_end() {
    let folder = Folder::new();
    // Each event takes ten seconds or more.
    let running =
        folder.start("run phold --lps 2 --work-ns 1e10 --skew 1000 --mode sequential --stats stats");
    wait_for(|| folder.draft());
    let cpu_ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", running.0.id())).unwrap();
        stat.split(' ').nth(13).unwrap().parse::<u64>().unwrap()
    };
    let before = cpu_ticks();
    wait_for(|| (cpu_ticks() > before + 30).then_some(()));
    send("TERM", running.0.id());
    let finished = running.finish();
    assert!(finished.status == Some(143) && finished.stderr.contains("has not stopped"), "{finished:?}");
    assert_eq!(folder.draft(), None);
}

#[test]
fn a_forced_exit_keeps_the_output_in_whole_lines() {
    // The run waits for a client that does not read, for longer than a signal allows.
    let folder = Folder::new();
    folder.write("out", "old");
    let mut server = Server::start(&folder, &format!("{ENDLESS} --paused --patience 1e6 --output out"));
    let mut deaf = server.connect();
    deaf.ops("subscribe");
    deaf.send(r#"{"op":"resume"}"#);
    await_output(&folder);
    let length = || std::fs::metadata(folder.path(&folder.draft().unwrap())).unwrap().len();
    wait_for(|| {
        let before = length();
        thread::sleep(Duration::from_secs(1));
        // Fewer lines than this would fit in the client's backlog.
        (before > 400_000 && length() == before).then_some(())
    });
    send("TERM", server.running.0.id());
    assert!(server.notice().contains("stopping"));
    thread::sleep(Duration::from_millis(400));
    send("TERM", server.running.0.id());
    let (reason, note, kept) = (server.notice(), server.notice(), folder.draft().unwrap());
    assert!(reason.contains("second signal") && note.contains(&kept), "{reason}{note}");
    assert_eq!((server.finish().status, folder.read("out").as_str()), (Some(143), "old"));
    let kept = folder.read(&kept);
    let last = kept.lines().last().unwrap().split(' ').next().unwrap().parse::<f64>().unwrap();
    folder.json(&format!("run queues --servers 4 --end {} --output whole", last + 1.0));
    assert!(kept.ends_with('\n') && folder.read("whole").starts_with(&kept));
}

#[test]
fn a_signal_leaves_the_lab_with_the_experiments_that_it_has_finished() {
    let folder = Folder::new();
    let mut running = folder.start("lab --gvt samadi --nodes 2,4000 --rounds 2000 --report lab.html");
    let mut lines = BufReader::new(running.0.stdout.take().unwrap()).lines();
    assert!(in_time(move || lines.nth(1)).unwrap().unwrap().starts_with("samadi"));
    send("TERM", running.0.id());
    assert_eq!(running.finish().status, Some(143));
    assert!(folder.read("lab.html").ends_with("</html>\n") && folder.draft().is_none());
}
