//! The model as a program: its flags, its JSON, its files and its checkpoint.
//!
//! A program takes over its process, so each test starts this binary again.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use warpline::Ties;
use warpline::cli::{BuildError, Command, Program, Row, Setup, clap};
use warpline::study::Results;
use warpline::topology::read_edges;

use super::model::{Clinics, END, Patient, ROADS, Site, WARM_UP, results};
use super::{rounded, rounded_cells};
use crate::recorded::assert_kept;

/// A network of clinics.
#[derive(clap::Args)]
struct Flags {
    /// The roads between the clinics
    #[arg(long, default_value = "roads.csv")]
    roads: PathBuf,
    /// Beds in each clinic
    #[arg(long, default_value_t = 2)]
    beds: u32,
    /// Leave the columns of the output as they are by default
    #[arg(long)]
    default_columns: bool,
}

impl Program for Flags {
    type Model = Clinics;

    const NEUTRAL_FLAGS: &[&str] = &["default-columns"];

    fn build(self) -> Result<Setup<Clinics>, BuildError> {
        if self.beds == 0 {
            return Err("a clinic needs a bed".into());
        }
        let clinics = Clinics { beds: self.beds, ..Clinics::along(&read_edges(&self.roads)?) };
        let setup = Setup::new(clinics).until(END).warm_up(WARM_UP).ties(Ties::Random).depth_limit(100);
        Ok(if self.default_columns { setup } else { setup.rows(["time", "clinic", "need", "local"], print) })
    }

    fn results(_: &Clinics, states: impl Iterator<Item = Site>, end: u64) -> Results {
        let sites: Vec<Site> = states.collect();
        results(&sites.iter().collect::<Vec<_>>(), end)
    }
}

fn print(row: &mut Row, time: u64, clinic: u32, patient: &Patient) {
    let need = if patient.priority < 0 { "urgent" } else { "routine" };
    row.number(time).number(clinic).word(need).bit(patient.town == clinic + 4);
}

fn command() -> Command {
    warpline::cli::command!(Flags).name("clinics")
}

/// Holds the command line for [`program`].
const WORDS_VARIABLE: &str = "CLINICS_WORDS";
/// What stands before this on stdout is the test harness's.
const START_OF_PROGRAM: &str = "the program starts";

#[test]
#[ignore = "the other tests start it"]
fn program() {
    let Ok(words) = std::env::var(WORDS_VARIABLE) else { return };
    println!("\n{START_OF_PROGRAM}");
    let command =
        if words.starts_with("clinics") { Command::one_of("health", [command()]) } else { command() };
    let status: ExitCode = command.main_with(words.split_whitespace());
    process::exit((0..=255).find(|&code| ExitCode::from(code) == status).unwrap().into());
}

/// Only compiled.
fn _main() -> ExitCode {
    command().main()
}

/// A temporary folder with the roads, in which the program runs.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.path("roads.csv"), ROADS).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Returns the exit status. There is none if the program had to be killed at its deadline.
    fn run(&self, words: &str) -> Option<i32> {
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| File::create(self.path(name)).unwrap());
        let mut command = process::Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", "clinics::command::program", "--ignored", "--nocapture"]);
        command.env(WORDS_VARIABLE, format!("{words} --no-pin")).current_dir(&self.0);
        let mut child = command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).spawn().unwrap();
        let deadline = Instant::now() + Duration::from_secs(180);
        while child.try_wait().unwrap().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
        let _ = child.kill();
        child.wait().unwrap().code()
    }

    #[track_caller]
    fn json(&self, words: &str) -> Value {
        assert_eq!(self.run(&format!("{words} --json")), Some(0), "{words}: {}", self.read("stderr"));
        serde_json::from_str(self.read("stdout").split_once(START_OF_PROGRAM).unwrap().1).unwrap()
    }
}

/// Keys of the JSON whose values may differ between two runs of one command line, or with the tuning flags.
#[rustfmt::skip]
const UNREPEATABLE: &[&str] = &[
    "version", "program_version", "seconds", "mode", "gvt", "threads", "resumed", "executed", "rolled_back",
    "antimessages", "gvt_rounds", "control_messages", "migrated", "folded", "peak_memory", "least_delay",
];

/// A line for each value in `json`, with its path. An unrepeatable one has only its path.
fn json_lines(path: &str, json: &Value) -> Vec<String> {
    let member = |(key, value): (&String, &Value)| {
        let path = format!("{path}.{key}");
        if UNREPEATABLE.contains(&key.as_str()) { vec![path] } else { json_lines(&path, value) }
    };
    let item = |(index, value)| json_lines(&format!("{path}[{index}]"), value);
    match json {
        Value::Object(members) => {
            let own = format!("{path} is an object");
            [own].into_iter().chain(members.iter().flat_map(member)).collect()
        }
        Value::Array(items) => {
            let own = format!("{path} has {} items", items.len());
            [own].into_iter().chain(items.iter().enumerate().flat_map(item)).collect()
        }
        Value::Number(number) if number.is_f64() => {
            vec![format!("{path} = {}", rounded(number.as_f64().unwrap()))]
        }
        _ => vec![format!("{path} = {json}")],
    }
}

/// Each line of `text`, with its number, and then their count.
fn numbered_lines(label: &str, text: &str) -> Vec<String> {
    let lines = text.lines().enumerate().map(|(number, line)| format!("{label} {number}: {line}"));
    lines.chain([format!("{label} has {} lines", text.lines().count())]).collect()
}

#[test]
fn a_program_keeps_its_flags_and_their_choices() {
    let syntax: clap::Command = command().to_clap();
    let mut lines = Vec::new();
    for flag in syntax.get_arguments().filter(|flag| !flag.is_hide_set()) {
        let name = flag.get_long().unwrap();
        if flag.get_action().takes_values() {
            lines.push(format!("--{name} VALUE"));
            lines.extend(
                flag.get_possible_values().iter().map(|value| format!("--{name} {}", value.get_name())),
            );
        } else {
            lines.push(format!("--{name}"));
        }
    }
    assert_kept("clinics-flags.txt", &lines);
}

#[test]
fn a_program_prints_the_recorded_json_however_it_runs() {
    let folder = Folder::new();
    fs::write(folder.path("run.toml"), "seed = 2\nbeds = 9\nthreads = 2\nlazy = true\n").unwrap();
    for words in [
        "--seed 2 --mode sequential",
        "--seed 2 --check",
        "--seed 2 --threads 2 --mode time-warp --gvt time-quantum --fan-in 2 --report-length 4 --tgvt 1",
        "--seed 2 --threads 2 --mode breathing-time-warp --nrisk 10 --nopt 100 --ngvt inf --memory 1GiB",
        "--seed 2 --threads 2 --end 4e2 --warm-up 40 --ties random --depth-limit 100 --balance on --dilate",
        "--config run.toml --beds 2 --save-interval 3",
        "clinics --seed 2",
    ] {
        println!("{words}");
        assert_kept("clinics-json.txt", &json_lines("run", &folder.json(words)));
    }
}

#[test]
fn a_program_writes_the_recorded_files() {
    let (folder, mut lines) = (Folder::new(), Vec::new());
    for columns in ["", "--default-columns "] {
        for format in ["text", "csv", "jsonl"] {
            let flags = format!("{columns}--output-format {format}");
            folder.json(&format!("--end 45 --output discharges {flags}"));
            lines.extend(numbered_lines(&flags, &folder.read("discharges")));
        }
    }
    folder.json("--trace trace.jsonl --trace-lp 4-5 --trace-from 10 --trace-until 20");
    for (number, line) in folder.read("trace.jsonl").lines().enumerate() {
        lines.extend(json_lines(&format!("trace[{number}]"), &serde_json::from_str(line).unwrap()));
    }
    folder.json("--threads 2 --report run.html --stats run.csv --trace trace --trace-format perfetto");
    let readings = folder.read("run.csv");
    lines.extend(readings.lines().next().unwrap().split(',').map(|column| format!("--stats has {column}")));
    assert_kept("clinics-files.txt", &lines);
    assert!(folder.read("run.html").contains("<html"));
    assert!(serde_json::from_str::<Value>(&folder.read("trace")).unwrap().is_array());
}

#[test]
fn a_program_makes_the_recorded_study() {
    let folder = Folder::new();
    let study = "--end 200 --replications 4 --sweep beds=2,3 --confidence 90%";
    let mut lines =
        json_lines("study", &folder.json(&format!("{study} --csv means.csv --runs-csv runs.csv")));
    for table in ["means.csv", "runs.csv"] {
        lines.extend(folder.read(table).lines().map(|line| format!("{table}: {}", rounded_cells(line))));
    }
    assert_kept("clinics-study-json.txt", &lines);
    let precise = folder.json("--end 200 --precision present=10% --max-replications 100");
    assert_eq!(precise["precise"], true);
}

#[test]
fn a_program_keeps_its_exit_statuses() {
    let folder = Folder::new();
    let statuses =
        ["--help", "--beds 0", "--roads nowhere.csv", "--colour red"].map(|words| folder.run(words));
    assert_eq!(statuses, [0, 1, 1, 2].map(Some));
}

/// The checkpoint knows the roads by their checksum, and holds the digest and the length of the output so far.
#[test]
fn a_program_resumes_its_checkpoint_and_completes_its_output() {
    const SAVED: [&str; 2] = ["clinics-command-1.ckpt", "clinics-command-1.csv"];
    let [checkpoint, output] = SAVED;
    let (data, run) = (Path::new(crate::DATA), format!("--seed 4 --output {output} --output-format csv"));
    let folder = Folder::new();
    if std::env::var_os("WARPLINE_RECORD").is_some() && !data.join(checkpoint).exists() {
        folder.json(&format!("{run} --end 60 --checkpoint {checkpoint} --checkpoint-every 1h"));
        for name in SAVED {
            fs::copy(folder.path(name), data.join(name)).unwrap();
        }
    }
    let assert_ends_as_recorded = |folder: &Folder, flags: &str| {
        println!("{flags}");
        let json = folder.json(&format!("{run} --end 90 {flags}"));
        let lines = [json_lines("run", &json), numbered_lines("output", &folder.read(output))];
        assert_kept("clinics-command.txt", &lines.concat());
        json
    };
    assert_ends_as_recorded(&folder, "--mode sequential");
    for flags in ["--mode sequential", "--threads 1", "--threads 2", "--threads 2 --mode time-warp"] {
        let folder = Folder::new();
        for name in SAVED {
            fs::copy(data.join(name), folder.path(name)).unwrap();
        }
        let json = assert_ends_as_recorded(&folder, &format!("--resume {checkpoint} {flags}"));
        assert!(json["resumed"].as_u64() > Some(0), "{json}");
    }
}
