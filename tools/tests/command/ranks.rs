//! The command under `mpiexec`, with all ranks on this host.

use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};

use crate::client::Server;
use crate::interrupt::{await_output, press_ctrl_c, send};
use crate::support::{ADDER, ADDER_VECTORS, Finished, Folder, RUN_CIRCUIT, Running, long_circuit, wait_for};

/// Ranks poll, so jobs that share two cores slow each other down.
fn turn() -> MutexGuard<'static, ()> {
    static ONE_JOB: Mutex<()> = Mutex::new(());
    ONE_JOB.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A job with a rank for each of `lines`.
fn mpiexec(folder: &Folder, lines: &[&str]) -> Command {
    let rank = |line: &&str| format!("-n 1 {} {line}", env!("CARGO_BIN_EXE_warpline"));
    let mut command = Command::new("mpiexec");
    command.args(lines.iter().map(rank).collect::<Vec<_>>().join(" : ").split_whitespace());
    command.current_dir(folder.path("")).env_remove("WARPLINE_TOKEN");
    command
}

fn run(folder: &Folder, lines: &[&str]) -> Finished {
    Running::start(&mut mpiexec(folder, lines)).finish()
}

fn report(folder: &Folder, ranks: usize, line: &str) -> Value {
    let finished = run(folder, &vec![&*format!("{line} --json"); ranks]);
    assert_eq!(finished.status, Some(0), "{line}: {finished:?}");
    serde_json::from_str(&finished.stdout).unwrap()
}

#[track_caller]
fn assert_one_error(finished: &Finished, cause: &str) {
    assert!(finished.status.is_some_and(|status| status > 0) && finished.stdout.is_empty(), "{finished:?}");
    assert!(
        finished.stderr.matches("error: ").count() == 1 && finished.stderr.contains(cause),
        "no {cause:?} in {finished:?}"
    );
}

#[test]
fn every_model_gives_the_sequential_digest_output_and_results() {
    let (_turn, folder) = (turn(), Folder::with_circuit(ADDER, ADDER_VECTORS));
    for model in [
        "run phold --lps 20000 --start-events 1 --end 3",
        "run phold --grid 8x6 --start-events 2 --end 30",
        "run queues --servers 16 --end 50",
        "run pcs --dimension 4 --end 300",
        "run sxn --rows 4 --columns 4 --end 50",
        "run neurons --grid 8x8 --end 60",
        RUN_CIRCUIT,
        "run tortoise-hare --racer --end 500",
    ] {
        let expected = folder.json(&format!("{model} --mode sequential --output expected"));
        for (ranks, threads) in [(1, 2), (2, 1), (2, 2), (3, 1)] {
            let found = report(&folder, ranks, &format!("{model} --threads {threads} --output found"));
            assert_eq!([&found["ranks"], &found["threads"]], [ranks, threads]);
            for key in ["digest", "committed", "stop", "time", "results"] {
                assert_eq!(found[key], expected[key], "{model} at {ranks}×{threads}");
            }
            assert!(folder.read("found") == folder.read("expected") && folder.draft().is_none(), "{model}");
        }
    }
}

#[test]
fn random_ties_warm_up_and_the_trace_are_those_of_one_process() {
    let (_turn, folder) = (turn(), Folder::new());
    for model in ["run sxn --rows 4 --columns 4 --end 50 --ties random", "run queues --end 30 --warm-up 10"] {
        let expected = folder.json(&format!("{model} --mode sequential --trace expected"));
        let found = report(&folder, 2, &format!("{model} --mode time-warp --trace found"));
        assert_eq!([&found["digest"], &found["results"]], [&expected["digest"], &expected["results"]]);
        assert!(
            !folder.read("found").is_empty() && folder.read("found") == folder.read("expected"),
            "{model}"
        );
    }
}

#[test]
fn the_crystal_router_and_master_ranks_change_nothing() {
    let (_turn, folder, model) = (turn(), Folder::new(), "run queues --servers 16 --end 30");
    for flags in ["--mode breathing-time-buckets --routing crystal", "--gvt time-quantum --masters 1"] {
        let found = report(&folder, 3, &format!("{model} {flags}"));
        assert_eq!(found["digest"], folder.json(model)["digest"], "{flags}");
        assert!(found["rolled_back"].as_u64() > Some(0), "{found}");
    }
}

#[test]
fn every_failure_gives_one_message() {
    let (_turn, folder) = (turn(), Folder::with_circuit(ADDER, ADDER_VECTORS));
    for (line, cause) in [
        (&*format!("{RUN_CIRCUIT} --gate-delay 0 --depth-limit 1"), "caused each other without advancing"),
        ("run phold --gvt fujimoto", "`gvt fujimoto` does not work across ranks"),
        ("run phold --check", "`check` does not work"),
        ("run phold --report r.html", "--report and --stats do not work"),
        ("run phold --lps 0", "--lps"),
        ("run phold --no-such-flag", "--no-such-flag"),
        ("run phold --output no/such/folder", "no/such/folder"),
        ("run circuit missing.bench --vectors c.vectors", "missing.bench"),
        ("lab", "only `warpline run`"),
    ] {
        assert_one_error(&run(&folder, &[line; 3]), cause);
    }
}

#[test]
fn ranks_with_different_parameters_or_files_are_refused() {
    let (_turn, folder) = (turn(), Folder::with_circuit(ADDER, ADDER_VECTORS));
    let finished = run(&folder, &["run phold --token secret --mean 1", "run phold --token secret --mean 2"]);
    assert_one_error(&finished, "rank 1: run phold --token … --mean 2");

    let other = Folder::with_circuit(ADDER, "11\n");
    let mut command = mpiexec(&folder, &[RUN_CIRCUIT]);
    command.args([":", "-n", "1", "-wdir"]).arg(other.path("")).arg(env!("CARGO_BIN_EXE_warpline"));
    let finished = Running::start(command.args(RUN_CIRCUIT.split(' '))).finish();
    assert_one_error(&finished, "c.vectors is not the same on rank 0 and rank 1");
}

#[test]
fn a_killed_rank_ends_the_job_and_replaces_no_file() {
    let (_turn, folder) = (turn(), long_circuit(5000));
    folder.write("out", "good");
    let line = format!("{RUN_CIRCUIT} --output out");
    let mut command = mpiexec(&folder, &[&line]);
    let rank = format!("echo $$ > pid; exec {} {line}", env!("CARGO_BIN_EXE_warpline"));
    let running = Running::start(command.args([":", "-n", "1", "sh", "-c", &rank]));
    wait_for(|| folder.draft().filter(|draft| !folder.read(draft).is_empty()));
    let kill = format!("kill -KILL {}", folder.read("pid"));
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    assert_ne!(running.finish().status, Some(0));
    assert_eq!(folder.read("out"), "good");
}

#[test]
fn ctrl_c_gives_the_result_of_a_run_that_ends_at_that_time() {
    let (_turn, folder) = (turn(), long_circuit(5000));
    let running = Running::start(&mut mpiexec(&folder, &[&*format!("{RUN_CIRCUIT} --output out --json"); 2]));
    wait_for(|| folder.draft().filter(|draft| !folder.read(draft).is_empty()));
    press_ctrl_c(&running);
    let finished = running.finish();
    // MPICH's launcher adds lines of its own.
    let line =
        finished.stdout.lines().find(|line| line.starts_with('{')).unwrap_or_else(|| panic!("{finished:?}"));
    let report: Value = serde_json::from_str(line).unwrap();
    let shorter = folder.json(&format!("{RUN_CIRCUIT} --output whole --end {}", report["time"]));
    assert_eq!([&report["stop"], &report["digest"]], [&json!("interrupted"), &shorter["digest"]]);
    assert!(folder.read("out") == folder.read("whole"));
}

#[test]
fn a_signal_to_any_one_rank_stops_the_job_cleanly() {
    let _turn = turn();
    for (signal, rank, status) in [("TERM", 0, 143), ("HUP", 1, 129)] {
        let (folder, line) = (Folder::new(), "run queues --end inf --threads 1 --output out --json");
        let script = format!(
            "echo $$ > pid$PMI_RANK$OMPI_COMM_WORLD_RANK; exec {} {line}",
            env!("CARGO_BIN_EXE_warpline")
        );
        let running = Running::start(mpiexec(&folder, &[]).args(["-n", "2", "sh", "-c", &script]));
        await_output(&folder);
        send(signal, folder.read(&format!("pid{rank}")).trim());
        let finished = running.finish();
        assert_eq!(finished.status, Some(status), "{finished:?}");
        let report: Value = serde_json::from_str(finished.stdout.lines().next().unwrap()).unwrap();
        folder.json(&format!("run queues --output whole --end {}", report["time"]));
        assert!(folder.read("out") == folder.read("whole"));
    }
}

#[test]
fn rank_0_serves_the_whole_run() {
    let (_turn, folder) = (turn(), Folder::new());
    let line = "run neurons --grid 4x4 --end 60 --threads 1 --paused --patience 300 --json";
    let mut ranks = Command::new("mpiexec");
    ranks
        .args(["-n", "2", env!("CARGO_BIN_EXE_warpline")])
        .args(line.split(' '))
        .env_remove("WARPLINE_TOKEN");
    let [alone, across] = [&mut folder.command(line), &mut ranks].map(|command| {
        let server = Server::of(command);
        let mut client = server.connect();
        client.ask(json!({"op": "barrier", "time": 20}));
        client.ops("subscribe resume");
        client.await_time(20.0);
        let injected = client.ask(json!({"op": "inject", "lp": 15, "event": {"weight": 50}}));
        let state = client.ask(json!({"op": "query", "lp": 14}));
        client.ops("release");
        let end = client.end();
        (injected, state, end, client.outputs, server.report()["digest"].clone())
    });
    assert_eq!(across, alone);
    assert!(across.0["time"] == 20.0 && across.1["state"].is_object() && !across.3.is_empty(), "{across:?}");
}

#[test]
fn checkpoint_passes_from_one_rank_to_two_and_back() {
    let (_turn, folder, model) = (turn(), Folder::new(), "run queues --servers 16");
    let (expected, flags) =
        (folder.json(&format!("{model} --end 300 --output whole")), "--output out --checkpoint c --resume c");
    folder.json(&format!("{model} --end 100 {flags}"));
    report(&folder, 2, &format!("{model} --end 200 {flags} --threads 1 --checkpoint-every 2ms"));
    crate::checkpoint::assert_same_result(&folder.json(&format!("{model} --end 300 {flags}")), &expected);
    assert!(folder.read("out") == folder.read("whole"));
}
