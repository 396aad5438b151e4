//! `warpline bench`.

use std::collections::BTreeSet;
use std::thread;

use serde_json::{Value, json};
use warpline::{Gvt, Mode};

use crate::support::Folder;

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn of<'a>(bench: &'a Value, study: &str) -> Vec<&'a Value> {
    list(&bench["runs"]).iter().filter(|run| run["study"] == study).collect()
}

fn cpus() -> usize {
    thread::available_parallelism().unwrap().get()
}

#[test]
fn every_study_is_measured_and_every_parallel_run_checked() {
    let bench = Folder::new().json("bench --quick --threads 2 --seconds 1");
    assert!(bench["complete"] == true && bench["mismatches"] == json!([]), "{bench}");
    assert_eq!(bench["machine"]["usable_cpus"], cpus());

    let cases = |study| -> BTreeSet<_> {
        of(&bench, study).iter().map(|run| run["case"].as_str().unwrap().to_owned()).collect()
    };
    assert_eq!(cases("modes"), Mode::ALL.iter().map(Mode::to_string).collect());
    assert_eq!(cases("gvt"), Gvt::ALL.iter().map(Gvt::to_string).chain(["sequential".into()]).collect());
    assert_eq!(cases("models"), ["packets", "undeclared", "warehouses", "queues"].map(String::from).into());
    assert_eq!(["strong", "weak", "grain"].map(|study| of(&bench, study).len()), [6, 4, 8]);

    let (mut sequential, mut parallel_runs) = (&Value::Null, 0);
    for run in list(&bench["runs"]) {
        if run["mode"] == "sequential" {
            sequential = run;
        } else {
            parallel_runs += list(&run["rates"]).len();
        }
        let rate = |run: &Value| number(&run["committed"]) / number(&run["seconds"]);
        let speedup = rate(run) / rate(sequential);
        assert!((number(&run["speedup"]) - speedup).abs() < 1e-6, "{run}");
        assert!((number(&run["efficiency"]) * number(&run["threads"]) - speedup).abs() < 1e-6, "{run}");
        assert!(list(&run["rates"]).iter().all(|other| number(other) <= number(&run["rate"])), "{run}");
        let scale = if run["study"] == "weak" { number(&run["threads"]) } else { 1.0 };
        assert_eq!(number(&run["workload"]["lps"]), scale * number(&sequential["workload"]["lps"]));
        assert!(run["study"] != "gvt" || run == sequential || run["gvt"] == run["case"], "{run}");
    }
    // One more run shows where the workers are pinned.
    assert_eq!(bench["checked"], parallel_runs + usize::from(cfg!(target_os = "linux")));
}

#[test]
fn warpline_run_repeats_a_measurement_from_its_json() {
    let folder = Folder::new();
    let bench = folder.json("bench --only weak --threads 3 --seconds 0.3 --repeats 1");
    assert_eq!(list(&bench["runs"]).len(), 4);
    for run in list(&bench["runs"]) {
        let Value::Object(workload) = &run["workload"] else { panic!("{run}") };
        let size = match &workload["grid"] {
            Value::Null => format!("--lps {}", workload["lps"]),
            grid => format!("--grid {}x{}", grid[0], grid[1]),
        };
        let flags = ["start_events", "remote", "lookahead", "mean", "work_ns"]
            .map(|key| format!("--{} {}", key.replace('_', "-"), workload[key]))
            .join(" ");
        let again = folder.json(&format!("run phold {size} {flags} --end {} --mode sequential", run["time"]));
        assert!(again["digest"] == run["digest"] && again["committed"] == run["committed"], "{again} {run}");
    }
}

#[test]
fn each_model_is_checked_and_its_command_gives_its_digest() {
    let folder = Folder::new();
    let bench = folder.json("bench --only models --threads 2 --seconds 0.3 --repeats 1");
    assert_eq!(list(&bench["runs"]).len(), 8);
    for run in list(&bench["runs"]) {
        let command = run["workload"]["command"].as_str().unwrap().strip_prefix("warpline ").unwrap();
        let (model, _) = command.split_once(" --end ").unwrap();
        let again = folder.json(&format!("{model} --end {} --mode sequential", run["time"]));
        assert!(run["matches"] == true && again["model"] == run["workload"]["model"], "{again} {run}");
        assert!(again["digest"] == run["digest"] && again["committed"] == run["committed"], "{again} {run}");
    }
}

#[test]
fn packets_are_conserved_whether_or_not_the_lookahead_is_declared() {
    let (folder, line) = (Folder::new(), "run packets --lps 128 --end 20 --threads 2");
    let report = folder.json(line);
    assert_eq!(folder.json(&format!("{line} --no-lookahead"))["digest"], report["digest"]);
    let count = |key: &str| number(&report["results"][key]);
    let on_links = count("created") - count("delivered") - count("dropped") - count("queued");
    // Little's law: 2 packets a unit from each router, of 40/9 hops, at 0.2 a hop.
    let expected = 128.0 * 2.0 * 40.0 / 9.0 * 0.2;
    assert!((on_links / expected - 1.0).abs() < 0.3, "{report}");
}

#[test]
fn the_first_sixteenth_of_the_warehouses_gets_over_half_of_the_orders() {
    let report = Folder::new().json("run warehouses --lps 64 --end 40 --threads 2");
    assert_eq!(report["results"]["orders"], report["committed"]);
    assert!((number(&report["results"]["hub_share"]) - 17.0 / 32.0).abs() < 0.03, "{report}");
}

#[test]
fn each_primitive_has_rising_percentiles_on_even_odd_and_lone_teams() {
    for (threads, teams) in [("3,2,1", &[2, 3][..]), ("1", &[1])] {
        let bench = Folder::new().json(&format!("bench --only primitives --threads {threads} --seconds 0.1"));
        let names = ["barrier", "reduction", "multirouter", "send"];
        let expected = names.iter().flat_map(|name| teams.iter().map(move |team| json!([name, team])));
        let measured = list(&bench["primitives"]).iter().map(|it| json!([it["primitive"], it["threads"]]));
        assert_eq!(measured.collect::<Value>(), expected.collect::<Value>());
        for latency in list(&bench["primitives"]) {
            let times = ["p50", "p90", "p99", "p999", "max"].map(|key| number(&latency[key]));
            assert!(number(&latency["samples"]) > 0.0 && times.is_sorted(), "{latency}");
        }
    }
}

#[test]
fn more_threads_than_cpus_are_flagged_and_never_summed_up_as_a_speed_up() {
    let (folder, threads) = (Folder::new(), cpus() + 1);
    let line = format!("bench --only strong --threads {threads} --seconds 0.2");
    let bench = folder.json(&line);
    assert!(of(&bench, "strong").iter().all(|run| run["oversubscribed"] == (run["threads"] == threads)));
    assert_eq!(bench["pinning"][0]["threads"], threads);

    let finished = folder.run(&format!("{line} --report page.html"));
    assert!(finished.status == Some(0) && finished.stderr.contains("[3/3] Strong scaling"), "{finished:?}");
    for shown in [finished.stdout, folder.read("page.html")] {
        let rows = shown.lines().filter(|row| row.contains("oversubscribed") && row.contains('%'));
        assert_eq!(rows.count(), 3, "{shown}");
        assert!(!shown.contains("at best") && !shown.contains("<svg"), "{shown}");
    }
}

#[test]
fn the_page_has_charts_and_commands_that_run() {
    let folder = Folder::new();
    let printed = folder.run("bench --only grain --threads 1,2 --seconds 0.2 --report page.html").stdout;
    let page = folder.read("page.html");
    assert_eq!(page.matches("<svg").count(), if cpus() > 1 { 2 } else { 0 });
    let (_, command) = printed.lines().find_map(|line| line.split_once("  warpline ")).unwrap();
    assert!(page.contains(command) && folder.json(command)["model"] == "phold", "{command}");
}

#[test]
fn bad_flags_are_refused_before_anything_is_measured() {
    let folder = Folder::new();
    for (flags, cause) in [
        ("--threads 0", "--threads"),
        ("--threads 2,4097", "from 1 to 4096"),
        ("--seconds 0", "--seconds"),
        ("--repeats 0", "--repeats"),
        ("--only fast", "--only"),
        ("--report missing/page.html", "missing/page.html"),
        ("--report -", "stdout"),
    ] {
        folder.assert_refuses(&format!("bench {flags}"), cause);
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_reports_what_there_is_and_keeps_an_older_page() {
    use std::io::{BufRead, BufReader};

    for study in ["primitives", "strong"] {
        let folder = Folder::new();
        folder.write("page.html", "old");
        let mut running = folder
            .start(&format!("bench --only {study} --threads 2 --seconds 1e6 --json --report page.html"));
        let mut stderr = BufReader::new(running.0.stderr.take().unwrap());
        crate::support::in_time(move || stderr.read_line(&mut String::new()).unwrap());
        crate::interrupt::press_ctrl_c(&running);
        let finished = running.finish();
        let bench: Value = serde_json::from_str(&finished.stdout).unwrap();
        assert!(finished.status == Some(130) && bench["complete"] == false, "{finished:?}");
        assert_eq!(bench["pinning"][0]["threads"], 2);
        assert_eq!(folder.read("page.html"), "old");
        assert!(folder.read(&folder.draft().unwrap()).contains("did not finish"));
    }
}
