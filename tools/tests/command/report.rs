//! `--report`, `--stats`, `--balance` and `--dilate`.

use crate::support::{ADDER, ADDER_VECTORS, Folder, RUN_CIRCUIT, modes};

const PHOLD: &str = "run phold --lps 64 --end 50";
const FILES: &str = "--report r.html --stats s.csv";

#[test]
fn no_flag_changes_the_digest() {
    let folder = Folder::new();
    let expected = folder.json(&format!("{PHOLD} --mode sequential"));
    assert!(expected["migrated"] == 0 && expected["folded"] == 0, "{expected}");
    for mode in modes(true) {
        for flags in ["--report r.html", "--stats s.csv", "--balance on", "--balance off --dilate"] {
            let report = folder.json(&format!("{PHOLD} --mode {mode} --threads 2 {flags}"));
            assert_eq!(report["digest"], expected["digest"], "{mode} {flags}");
        }
    }
}

#[test]
fn the_table_adds_up_to_the_summary() {
    for flags in ["--mode sequential", "--mode time-warp --threads 2"] {
        let folder = Folder::new();
        let report = folder.json(&format!("{PHOLD} {flags} {FILES}"));
        let table = folder.read("s.csv");
        let rows: Vec<Vec<_>> = table.lines().map(|row| row.split(',').collect()).collect();
        assert!(rows.iter().all(|row| row.len() == rows[0].len()), "{table}");
        let column = rows[0].iter().position(|&heading| heading == "committed").unwrap();
        let workers = rows[1..].chunk_by(|one, other| one[0] == other[0]);
        let committed: u64 = workers.map(|rows| rows.last().unwrap()[column].parse::<u64>().unwrap()).sum();
        assert_eq!(report["committed"], committed, "{flags}");

        let page = folder.read("r.html");
        assert!(page.contains("<svg") && page.contains("Busiest LPs"), "{flags}");
        assert!(["<script", "href", "src=", "://"].iter().all(|link| !page.contains(link)), "{flags}");
    }
}

#[test]
fn a_run_without_events_says_so() {
    let folder = Folder::new();
    folder.json(&format!("run phold --lps 4 --end 0 --threads 2 {FILES}"));
    assert!(folder.read("r.html").contains("No event ran"));
    assert!(folder.read("s.csv").starts_with("worker,wall,gvt,"));
}

#[test]
fn bad_paths_are_refused_before_the_run_and_replace_nothing() {
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    folder.write("old", "old");
    for (flags, cause) in [
        ("--report missing/r.html", "cannot write to missing/r.html"),
        ("--report old --stats .", "cannot write to ."),
        ("--stats -", "--stats cannot use stdout"),
        ("--report new --stats ./new", "--report and --stats both name"),
        ("--stats old --output ./old", "--stats and --output both name"),
        ("--balance maybe", "--balance"),
        ("--report old --threads 0", "thread"),
    ] {
        folder.assert_refuses(&format!("run phold --end inf {flags}"), cause);
    }
    folder.assert_refuses(&format!("{RUN_CIRCUIT} --report ./c.bench"), "--report would replace the input");
    folder.assert_refuses(&format!("{RUN_CIRCUIT} --stats c.vectors"), "--stats would replace the input");
    folder.assert_refuses("run phold --token-file old --stats old", "--stats would replace the input");
    folder.assert_refuses("lab --report missing/r.html", "cannot write to missing/r.html");
    assert_eq!([folder.read("old"), folder.read("c.bench")], ["old", ADDER]);
    assert!(folder.draft().is_none() && !folder.path("new").exists());
}

#[cfg(unix)]
#[test]
fn ctrl_c_still_writes_both_files() {
    use crate::support::{in_time, long_circuit};
    use std::io::Read;

    let folder = long_circuit(5000);
    folder.write("r.html", "old");
    let mut running = folder.start(&format!("{RUN_CIRCUIT} --output - --threads 2 {FILES}"));
    let mut stdout = running.0.stdout.take().unwrap();
    running.0.stdout = Some(in_time(move || stdout.read_exact(&mut [0]).map(|()| stdout).unwrap()));
    crate::interrupt::press_ctrl_c(&running);
    assert_eq!(running.finish().status, Some(130));
    assert!(folder.read("r.html").contains("interrupted at") && folder.draft().is_none());
    assert!(folder.read("s.csv").lines().count() > 1);
}

#[test]
fn the_lab_page_ranks_the_algorithms_and_names_a_stall() {
    let folder = Folder::new();
    folder.json("lab --gvt twos,ring --nodes 3,10 --traffic 0 --report r.html");
    let page = folder.read("r.html");
    assert!(page.contains("<svg") && page.contains("Messages: none beats ring on 10 nodes"), "{page}");

    let stalled = folder.run("lab --gvt time-quantum --nodes 100 --interval 0.01 --report r.html");
    assert_eq!(stalled.status, Some(1));
    assert!(folder.read("r.html").contains("time-quantum on 100 nodes stalled"));
}
