//! The hospital example, as its user runs it.

use serde_json::{Value, json};

use super::Folder;

const SHORT: &str = "hospital --end 400";

#[test]
fn more_beds_give_shorter_waits_on_any_number_of_threads() {
    let (folder, line) = (Folder::new(), format!("{SHORT} --replications 6 --sweep beds=8,10"));
    let json = folder.json(&format!("{line} --threads 1 --csv a.csv --runs-csv runs.csv --report r.html"));
    assert_eq!(json["scenarios"], folder.json(&format!("{line} --threads 30"))["scenarios"]);
    let (wait, change) = (&json["summary"]["wait"], &json["scenarios"][1]["differences"]["wait"]);
    assert!(
        wait["low"].as_f64() < wait["mean"].as_f64() && wait["mean"].as_f64() < wait["high"].as_f64(),
        "{wait}"
    );
    assert!(
        change["high"].as_f64().unwrap() < 0.0 && json["scenarios"][1]["parameters"]["beds"] == 10,
        "{change}"
    );

    assert!(
        folder
            .read("a.csv")
            .contains(&format!("\n8,wait,6,{},{},{},,,\n", wait["mean"], wait["low"], wait["high"]))
    );
    assert_eq!(folder.run(&format!("{line} --csv -")).stdout, folder.read("a.csv").trim());
    assert_eq!(folder.read("r.html").matches("<svg").count(), 4);
    assert!(folder.run(&line).stdout.lines().any(|row| row.starts_with("beds=10") && row.contains(" to ")));
    let runs = folder.read("runs.csv");
    let last: Vec<_> = runs.lines().last().unwrap().split(',').collect();
    assert_eq!(
        folder.json(&format!("{SHORT} --beds {} --seed {}", last[0], last[2]))["results"][last[3]]
            .to_string(),
        last[4]
    );
}

#[test]
fn its_json_as_a_config_file_repeats_the_run() {
    let folder = Folder::new();
    folder.write("roads.csv", "\u{feff}To;From;Delay\r\nA;B;0,5\r\nB;C;1\r\n");
    let first =
        folder.json(&format!("{SHORT} --roads roads.csv --rate 2.25 --seed 3 --warm-up 20 --ties sender"));
    assert_eq!(first["parameters"], json!({ "beds": 9, "rate": 2.25, "roads": "roads.csv" }));
    assert_eq!(first["inputs"]["roads.csv"]["bytes"], folder.read("roads.csv").len());
    assert_eq!(first["version"], env!("CARGO_PKG_VERSION"));
    let settings = ["seed", "end", "warm_up", "ties"].map(|key| (key, &first[key]));
    let all =
        first["parameters"].as_object().unwrap().iter().map(|(key, value)| (&**key, value)).chain(settings);
    folder.write("c.toml", &all.map(|(key, value)| format!("{key} = {value}\n")).collect::<String>());
    assert_eq!(
        folder.json("hospital --config c.toml --threads 3 --mode time-warp")["results"],
        first["results"]
    );
    assert_ne!(folder.json("hospital --config c.toml --warm-up 0")["results"], first["results"]);

    folder.write(
        "s.toml",
        "end = 200\nbeds = 3\nprecision = 'wait=20%'\n[sweep]\nbeds = [8, 9]\nrate = [1.5, 2]",
    );
    let study = folder.json("hospital --config s.toml");
    assert!(study["scenarios"].as_array().unwrap().len() == 4 && study["precise"] == true, "{study}");
}

#[test]
fn it_can_be_checked_and_resumed_under_the_same_conditions() {
    let folder = Folder::new();
    let whole = folder.json(&format!("{SHORT} --check"));
    folder.json("hospital --end 150 --checkpoint c --rate 2e0");
    assert_eq!(folder.json(&format!("{SHORT} --resume c --threads 3"))["results"], whole["results"]);
    for (flag, cause) in [
        ("--beds 8", "its beds is 9"),
        ("--warm-up 1", "its warm-up is 100.0"),
        ("--ties sender", "its ties"),
    ] {
        folder.assert_refuses(&format!("{SHORT} --resume c {flag}"), cause);
    }
}

#[test]
fn a_trace_is_the_same_in_every_mode_and_its_arrows_end_in_events() {
    let folder = Folder::new();
    let run = folder.json(&format!("{SHORT} --mode sequential --trace a"));
    folder.json(&format!("{SHORT} --mode time-warp --threads 3 --trace b"));
    let events: Vec<Value> =
        folder.read("a").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(folder.read("a") == folder.read("b") && run["committed"] == events.len());
    let arrival = events.iter().find(|event| event["event"].as_str().unwrap().starts_with("Arrive")).unwrap();
    assert!(
        events[arrival["cause"].as_u64().unwrap() as usize]["lp_name"] == arrival["sender_name"],
        "{arrival}"
    );

    folder.json(&format!("{SHORT} --trace t.json --trace-lp 0-1,4 --trace-from 10 --trace-until 20"));
    let items: Vec<Value> = serde_json::from_str(&folder.read("t.json")).unwrap();
    let places = |kind: &'static str| {
        items.iter().filter(move |item| item["ph"] == kind).map(|item| (&item["tid"], &item["ts"]))
    };
    let is_chosen = |event: &&Value| {
        [0, 1, 4].map(Value::from).contains(&event["lp"])
            && (10.0..20.0).contains(&event["time"].as_f64().unwrap())
    };
    assert_eq!(places("X").count(), events.iter().filter(is_chosen).count());
    assert!(
        places("s").count() > 10
            && places("s").chain(places("f")).all(|end| places("X").any(|slice| slice == end))
    );
    folder.json(&format!("{SHORT} --trace none.json --trace-from 1000"));
    assert_eq!(serde_json::from_str::<Vec<Value>>(&folder.read("none.json")).unwrap().len(), 1);
}

#[test]
fn mistakes_are_named_and_replace_no_file() {
    let folder = Folder::new();
    folder.write("old", "a,b,1");
    for (name, text) in [
        ("typo.toml", "bed = 3"),
        ("broken.toml", "beds = "),
        ("kind.toml", "beds = 'many'"),
        ("switch.toml", "check = 2"),
        ("loop.toml", "config = 'loop.toml'"),
        ("bad.csv", "a,b,1\na,c,soon"),
    ] {
        folder.write(name, text);
    }
    for (flags, cause) in [
        ("--config typo.toml", "typo.toml sets `bed`"),
        ("--config broken.toml", "line 1"),
        ("--config kind.toml", "--beds"),
        ("--config switch.toml", "true or false"),
        ("--config loop.toml", "sets `config`"),
        ("--config missing.toml", "cannot read missing.toml"),
        ("--roads bad.csv", "cannot read bad.csv: line 2"),
        ("--roads old --report old", "--report would replace the input"),
        ("--roads old --trace old", "--trace would replace the input"),
        ("--sweep roads=bad.csv,old --csv old", "--csv would replace the input"),
        ("--sweep bed=1,2", "it has: beds, rate, roads"),
        ("--sweep beds=1,,2", "as in beds=4,5,6"),
        ("--sweep beds=1,x", "--beds"),
        ("--sweep beds=1 --beds 2", "both given"),
        ("--sweep beds=1 --sweep beds=2", "twice"),
        ("--replications 0 --csv old", "from 1 to"),
        ("--replications 2 --output old", "--output is for one run"),
        ("--replications 2 --csv - --json", "both use stdout"),
        ("--precision 5", "between 0 and 1"),
        ("--csv old", "--csv needs --replications"),
        ("--warm-up inf", "--warm-up"),
        ("--trace-lp 1", "need --trace"),
        ("--trace old --trace-lp 8", "the model has 8"),
        ("--trace old --trace-format perfetto --threads 0", "thread"),
        ("--trace old --trace-from 2 --trace-until 1", "before"),
        ("--rate -1", "LP 4 (Town North) failed"),
    ] {
        folder.assert_refuses(&format!("{SHORT} {flags}"), cause);
    }
    assert_eq!(folder.read("old"), "a,b,1");
}
