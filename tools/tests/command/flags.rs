//! Bad flags are refused by name, and pointless ones get a warning.

use crate::support::{ADDER, ADDER_VECTORS, Folder, RUN_CIRCUIT};

#[test]
fn no_flag_takes_nan_a_negative_number_or_a_word() {
    let flags = "end seed threads mode gvt memory depth-limit tgvt ngvt nrisk nopt save-interval fan-in \
                 report-length lps grid start-events remote lookahead mean work-ns listen real-time patience \
                 max-clients";
    let folder = Folder::new();
    for flag in flags.split_whitespace() {
        for value in ["NaN", "-1", "many"] {
            folder.assert_refuses(&format!("run phold --{flag} {value}"), &format!("--{flag}"));
        }
    }
}

#[test]
fn values_out_of_range_are_refused() {
    let folder = Folder::new();
    for (flags, cause) in [
        ("--threads 0", "thread"),
        ("--threads 1.5", "--threads"),
        ("--lps 0", "--lps"),
        ("--lps 5000000000", "--lps"),
        ("--remote 1.1", "--remote"),
        ("--mean inf", "--mean"),
        ("--lookahead inf", "--lookahead"),
        ("--lookahead 0 --mean 0", "--mean"),
        ("--work-ns inf", "--work-ns"),
        ("--grid 0x4", "--grid"),
        ("--grid 70000x70000", "--grid"),
        ("--grid 4x4 --lps 16", "--lps"),
        ("--json --output -", "stdout"),
        ("--racer", "--racer"),
    ] {
        folder.assert_refuses(&format!("run phold {flags}"), cause);
    }
    folder.assert_refuses("run fold", "phold");
}

#[test]
fn numbers_are_read_as_the_summary_prints_them() {
    let report = Folder::new().json("run phold --lps 1,000 --start-events 1 --mean 1,000 --end 2,000");
    assert!(report["results"]["lps"] == 1000 && report["time"] == 2000.0, "{report}");
    Folder::new().assert_refuses("run phold --end 1,5", "--end");
}

#[test]
fn a_model_without_run_gets_the_right_command() {
    for model in ["phold", "pcs", "tortoise-hare"] {
        Folder::new().assert_refuses(&format!("{model} --end 5"), &format!("'warpline run {model}'"));
    }
}

#[test]
fn sizes_beyond_memory_are_refused() {
    let folder = Folder::new();
    folder.assert_refuses("run phold --memory 1k", "memory");
    // Elsewhere the size of the machine's memory is unknown.
    if cfg!(target_os = "linux") {
        folder.assert_refuses("run phold --lps 4000000000 --start-events 1000000", "memory");
        folder.assert_refuses("run phold --memory 1000000T", "memory");
    }
}

#[test]
fn modes_that_cannot_work_are_refused() {
    let folder = Folder::with_circuit(ADDER, ADDER_VECTORS);
    folder.assert_refuses("run phold --lookahead 0 --mode fixed-time-buckets", "lookahead");
    folder.assert_refuses(&format!("{RUN_CIRCUIT} --gate-delay 0 --mode fixed-time-buckets"), "lookahead");
    folder.assert_refuses(&format!("{RUN_CIRCUIT} --gate-delay 2"), "--gate-delay");
    folder.assert_refuses("run phold --mode fixed-time-buckets --gvt samadi", "samadi");
}

#[test]
fn a_flag_without_effect_gets_a_warning_and_the_run_goes_on() {
    for (flags, warning) in [
        ("--mode time-warp --nrisk 5", "warning: --nrisk has no effect in the time-warp mode\n"),
        ("--mode sequential --nopt 5", "warning: --nopt has no effect in the sequential mode\n"),
        ("--fan-in 4", "warning: --fan-in has no effect without --gvt time-quantum\n"),
        ("--mode breathing-time-warp --nrisk 5", ""),
    ] {
        let finished = Folder::new().run(&format!("run phold --lps 4 --end 5 {flags}"));
        assert_eq!((finished.status, finished.stderr.as_str()), (Some(0), warning));
    }
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_refuses_to_be_one_of_several_ranks() {
    let as_rank = |names: [&str; 2], rank: &str, ranks: &str| {
        let folder = Folder::new();
        let mut command = folder.command("run phold --lps 4 --end 1");
        crate::support::Running::start(command.env(names[0], rank).env(names[1], ranks)).finish()
    };
    for names in [["PMI_RANK", "PMI_SIZE"], ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"]] {
        let (first, second) = (as_rank(names, "0", "2"), as_rank(names, "1", "2"));
        assert!(first.status == Some(1) && first.stderr.contains("built without MPI"), "{first:?}");
        assert_eq!((second.status, second.stdout + &second.stderr), (Some(1), String::new()));
        assert_eq!(as_rank(names, "0", "1").status, Some(0));
    }
}

#[test]
fn an_error_gives_its_cause_once() {
    let (folder, taken) = (Folder::new(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    for line in [
        &*format!("run queues --listen {}", taken.local_addr().unwrap()),
        "run circuit absent --vectors absent",
        "run neurons --network absent",
        "run queues --listen 0 --token-file absent",
        "watch 1 --token-file absent",
        "lab --report no/such/folder",
    ] {
        let finished = folder.run(line);
        assert_eq!(finished.stderr.matches("(os error").count(), 1, "{line}: {finished:?}");
    }
}
