//! Good runs: what they report, and that nothing but the model and the seed decides their result.

use warpline::Gvt;

use crate::support::{ADDER, ADDER_VECTORS, Folder, RUN_CIRCUIT, modes};

const PHOLD: &str = "run phold --lps 64 --start-events 4 --end 60";

#[test]
fn json_is_one_object_alone_on_stdout() {
    let finished = Folder::new().run(&format!("{PHOLD} --threads 2 --mode time-warp --json"));
    assert_eq!((finished.stdout.lines().count(), finished.stderr.as_str()), (1, ""));
    let report: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
    let count = |key: &str| report[key].as_u64().unwrap_or_else(|| panic!("no {key} in {report}"));
    assert_eq!(count("executed"), count("committed") + count("rolled_back"));
    assert!(count("gvt_rounds") > 0 && count("peak_memory") > 0 && report["seconds"].as_f64() > Some(0.0));
    assert!(
        report["antimessages"].is_u64() && report["control_messages"].is_u64() && report["gvt"].is_string()
    );
    assert_eq!(count("threads"), 2);
    assert_eq!([&report["mode"], &report["stop"]], ["time-warp", "end-time"]);
    assert_eq!(report["time"], 60.0);
    assert_eq!(report["results"]["population"], 256);
}

#[test]
fn the_summary_shows_the_same_digest_as_json() {
    let folder = Folder::new();
    let summary = folder.run(PHOLD).stdout;
    assert!(summary.contains(folder.json(PHOLD)["digest"].as_str().unwrap()), "{summary}");
    assert!(summary.contains("end-time at time 60"), "{summary}");
}

#[test]
fn the_least_delay_is_that_between_two_lps() {
    let folder = Folder::new();
    // Routers send to themselves with shorter delays than the links' 0.2.
    let packets = "run packets --lps 128 --no-lookahead --end 3";
    for mode in ["sequential", "auto --threads 2", "time-warp --threads 2"] {
        assert_eq!(folder.json(&format!("{packets} --mode {mode}"))["least_delay"], 0.2, "{mode}");
    }
    let summary = folder.run(packets).stdout;
    assert!(summary.contains("0.2 between LPs, with a lookahead of 0\n"), "{summary}");

    let apart = "run tortoise-hare --end 10";
    assert_eq!(folder.json(apart).get("least_delay"), Some(&serde_json::Value::Null));
    assert!(!folder.run(apart).stdout.contains("least delay"));
}

#[test]
fn run_flags_may_come_before_or_after_the_model() {
    let digest = |line| Folder::new().json(line)["digest"].clone();
    let after = digest("run phold --lps 9 --end 5 --seed 3");
    assert_eq!(digest("run --end 5 --seed 3 phold --lps 9"), after);
    assert_eq!(digest("run --seed 3 phold --end 5 --lps 9"), after);
    assert_ne!(digest("run phold --lps 9 --end 5 --seed 4"), after);
}

#[test]
fn every_mode_and_thread_count_gives_the_sequential_digest() {
    let folder = Folder::new();
    let models = [
        (PHOLD, true),
        ("run phold --grid 8x6 --start-events 2 --end 60", false),
        ("run packets --lps 128 --end 2", true),
        ("run warehouses --lps 32 --end 5", true),
        ("run tortoise-hare --end 5000", false),
        ("run tortoise-hare --racer --work-ns 50 --end 5000", false),
    ];
    for (model, has_lookahead) in models {
        let expected = folder.json(&format!("{model} --mode sequential"));
        for mode in modes(has_lookahead) {
            for threads in [1, 2, 3, 8] {
                let line = format!("{model} --mode {mode} --threads {threads}");
                let report = folder.json(&line);
                for key in ["digest", "committed", "results", "time", "stop"] {
                    assert_eq!(report[key], expected[key], "{key} of {line}");
                }
            }
        }
    }
}

#[test]
fn every_gvt_algorithm_gives_the_sequential_digest() {
    let folder = Folder::new();
    let expected = folder.json(&format!("{PHOLD} --mode sequential"));
    for gvt in Gvt::ALL {
        for threads in [2, 3] {
            let report = folder.json(&format!("{PHOLD} --mode time-warp --gvt {gvt} --threads {threads}"));
            assert_eq!(report["gvt"], gvt.to_string());
            assert_eq!(report["digest"], expected["digest"], "{gvt} on {threads} threads");
        }
    }
}

#[test]
fn tuning_and_work_leave_the_digest_alone() {
    let folder = Folder::new();
    let expected = folder.json(&format!("{PHOLD} --mode sequential"));
    for flags in [
        "--work-ns 200",
        "--check",
        "--no-pin --memory 1.5GiB --depth-limit 10",
        "--mode time-warp --lazy",
        "--mode time-warp --save-interval 4 --memory 64M",
        "--mode time-warp --gvt time-quantum --fan-in 2 --report-length 1",
        "--mode time-warp --gvt time-quantum --fan-in inf --report-length inf",
        "--mode breathing-time-warp --tgvt 0.5 --ngvt 50 --nrisk 0 --nopt 1",
        "--mode breathing-time-warp --tgvt inf --ngvt inf --nrisk inf --nopt inf",
    ] {
        assert_eq!(
            folder.json(&format!("{PHOLD} --threads 3 {flags}"))["digest"],
            expected["digest"],
            "{flags}"
        );
    }
}

#[test]
fn phold_commits_as_many_events_as_theory_says() {
    // 4,096 renewal processes. With exponential delays each is Poisson; a fixed part lowers the count by
    // (1 - variance / delay²) / 2. The standard deviation of the sum is under 0.23% in each case.
    for (flags, per_chain) in [
        ("--grid 32x32", 50.0),
        ("--grid 1024x1 --mean 0.5", 100.0),
        ("--lps 1024 --lookahead 0.5 --mean 0.5", 49.625),
    ] {
        let report = Folder::new().json(&format!("run phold {flags} --start-events 4 --end 50"));
        let theory = 4096.0 * per_chain;
        assert!((report["committed"].as_f64().unwrap() / theory - 1.0).abs() < 0.01, "{flags}: {report}");
        assert_eq!(report["results"]["expected_events"], theory);
    }
}

#[test]
fn the_hare_needs_half_the_steps_unless_it_is_a_racer() {
    for (flags, steps) in [("", [1000, 500]), ("--racer", [1000, 1000])] {
        let results = &Folder::new().json(&format!("run tortoise-hare --end 1000 {flags}"))["results"];
        assert_eq!([&results["tortoise_steps"], &results["hare_steps"]], steps);
    }
}

#[test]
fn the_digest_is_the_same_on_every_platform() {
    // Recorded, not derived: it fails if a platform or a release hashes the same result differently.
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    assert_eq!(folder.json(RUN_CIRCUIT)["digest"], "f76c0e5944e8d17d");
}

#[test]
fn a_run_without_events_ends_at_once() {
    let report = Folder::new().json("run phold --start-events 0 --end inf");
    assert_eq!(report["stop"], "no-events");
    assert_eq!(report["committed"], 0);
}
