//! The command still gives what release 0.1.0 gave. `tests/released/` has the recordings, and the library's part.

#[path = "../../tests/released/recorded.rs"]
mod recorded;

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use recorded::{HAS_RECORDED_MATHS, assert_kept, in_time};
use serde_json::Value;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/released/data");

/// Keys of the JSON whose values depend on neither the mode nor timing.
const REPEATABLE: [&str; 5] = ["model", "stop", "time", "committed", "digest"];

/// Kills the process if its test ends first.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The JSON and the output file of `warpline run`.
fn run(arguments: &str, has_output: bool) -> (Value, String) {
    let folder = tempfile::tempdir().unwrap();
    let (json, output) = (folder.path().join("json"), folder.path().join("output"));
    let mut command = Command::new(env!("CARGO_BIN_EXE_warpline"));
    command.arg("run").args(arguments.split(' ')).args(["--json", "--no-pin"]).current_dir(DATA);
    if has_output {
        command.arg("--output").arg(&output);
    }
    let (stdout, stderr) = (File::create(&json).unwrap(), Stdio::piped());
    let mut running = Running(command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).spawn().unwrap());
    let stderr = running.0.stderr.take().unwrap();
    let stderr = in_time(|| std::io::read_to_string(stderr).unwrap());
    assert!(running.0.wait().unwrap().success(), "{arguments}: {stderr}");
    let json = serde_json::from_str(&fs::read_to_string(json).unwrap()).unwrap();
    (json, if has_output { fs::read_to_string(output).unwrap() } else { String::new() })
}

/// Runs each model at two seeds and in two modes. It always compares the keys, and the values if there is a file.
fn assert_recorded(keys_file: &str, values_file: Option<&str>, models: &[&str]) {
    for mode in ["--mode sequential", "--mode time-warp --threads 2"] {
        let (mut keys, mut values) = (Vec::new(), Vec::new());
        for (model, seed) in models.iter().flat_map(|model| [(model, 0), (model, 12345)]) {
            let name = model.split(' ').next().unwrap();
            let has_output = !matches!(name, "phold" | "tortoise-hare");
            let (json, output) = run(&format!("{model} --seed {seed} {mode}"), has_output);
            let (top, results) = (json.as_object().unwrap(), json["results"].as_object().unwrap());
            keys.extend(top.keys().map(|key| format!("{name}: {key}")));
            keys.extend(results.keys().map(|key| format!("{name}: results.{key}")));

            let mut note = |what: String| values.push(format!("{model} --seed {seed}: {what}"));
            REPEATABLE.iter().for_each(|&key| note(format!("{key} {}", json[key])));
            results.iter().for_each(|(key, value)| note(format!("results.{key} {value}")));
            output
                .lines()
                .take(2)
                .enumerate()
                .for_each(|(index, line)| note(format!("output[{index}] {line}")));
        }
        keys.sort();
        keys.dedup();
        println!("{mode}");
        assert_kept(keys_file, &keys);
        if let Some(file) = values_file {
            assert_kept(file, &values);
        }
    }
}

#[test]
fn models_on_ticks_give_the_recorded_results() {
    let models = [
        "sxn --rows 8 --columns 5 --end 100",
        "circuit counter.bench --vectors counter.vectors",
        "circuit counter.bench --vectors counter.vectors --gate-delay 0",
        "tortoise-hare --end 500",
        "tortoise-hare --racer --work-ns 0 --end 500",
    ];
    assert_recorded("command-keys-ticks.txt", Some("command-ticks.txt"), &models);
}

/// These call `ln` or `exp`, so on another platform only their keys are compared.
#[test]
fn models_on_real_time_give_the_recorded_results() {
    let models = [
        "phold --lps 64 --end 20",
        "phold --grid 6x5 --start-events 2 --end 20",
        "queues --servers 16 --end 100",
        "pcs --dimension 3 --channels 30 --end 600",
        "neurons --grid 8x8 --end 100",
    ];
    let values = HAS_RECORDED_MATHS.then_some("command-x86_64-linux-gnu.txt");
    assert_recorded("command-keys-real.txt", values, &models);
}

/// These were saved by the release that brought format version 1, and are never edited. `WARPLINE_RECORD` makes missing ones.
#[test]
fn checkpoints_of_each_format_version_resume() {
    let models = [
        ("phold --lps 8 --start-events 2", 2, 6, false),
        ("queues --servers 4", 5, 20, false),
        ("pcs --dimension 2 --channels 3", 60, 200, false),
        ("neurons --grid 3x3", 15, 50, false),
        ("sxn --rows 2 --columns 2 --lazy", 10, 30, true),
        ("circuit counter.bench --vectors counter.vectors", 9, 1000, true),
        ("tortoise-hare --work-ns 0", 10, 30, true),
        ("packets --lps 4", 300, 900, false),
        ("warehouses --lps 2", 3, 9, false),
    ];
    for (model, middle, end, is_portable) in models {
        let file = format!("{}-1.ckpt", model.split(' ').next().unwrap());
        if std::env::var_os("WARPLINE_RECORD").is_some() && !std::path::Path::new(DATA).join(&file).exists() {
            run(&format!("{model} --end {middle} --checkpoint {file}"), false);
        }
        let [(found, _), (expected, _)] = [format!(" --resume {file}"), String::new()]
            .map(|flag| run(&format!("{model} --end {end}{flag}"), false));
        assert!(found["resumed"].as_u64() > Some(0) && found["resumed"] != found["committed"], "{found}");
        if is_portable || HAS_RECORDED_MATHS {
            REPEATABLE
                .iter()
                .chain(&["results"])
                .for_each(|&key| assert_eq!(found[key], expected[key], "{model}: {key}"));
        }
    }
}
