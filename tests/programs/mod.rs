//! Users' own programs: `examples/hospital.rs`, whose tests these are, and a model whose types have no traits to spare.
//!
//! Each test starts this binary again, and that process runs the program.

mod bare;
mod hospital;

use std::fs::{self, File};
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

#[test]
#[ignore = "the other tests start it"]
fn program() {
    let Ok(line) = std::env::var("PROGRAM_LINE") else { return };
    let (name, words) = line.split_once(' ').unwrap_or((&line, ""));
    let command = if name == "bare" {
        warpline::cli::command!(bare::Flags)
    } else {
        warpline::cli::command!(crate::Flags)
    };
    println!("\n{START}");
    let status = command.name(name).main_with(words.split_whitespace());
    std::process::exit((0..=255).find(|&code| ExitCode::from(code) == status).unwrap().into());
}

/// What stands before this on stdout is the test harness's.
const START: &str = "the program starts";

struct Folder(tempfile::TempDir);

#[derive(Debug)]
struct Finished {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn run(&self, line: &str) -> Finished {
        let [stdout, stderr] =
            ["stdout", "stderr"].map(|name| File::create(self.0.path().join(name)).unwrap());
        let mut command = Command::new(std::env::current_exe().unwrap());
        command
            .args(["--exact", "tests::program", "--ignored", "--nocapture"])
            .env("PROGRAM_LINE", line)
            .current_dir(&self.0);
        let (mut child, started) =
            (command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).spawn().unwrap(), Instant::now());
        while child.try_wait().unwrap().is_none() && started.elapsed() < Duration::from_secs(120) {
            std::thread::sleep(Duration::from_millis(2));
        }
        let _ = child.kill();
        let status = child.wait().unwrap().code();
        Finished {
            status,
            stdout: self.read("stdout").split_once(START).unwrap().1.trim().to_owned(),
            stderr: self.read("stderr"),
        }
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        let finished = self.run(&format!("{line} --json"));
        assert_eq!((finished.status, &*finished.stderr), (Some(0), ""), "{line}");
        serde_json::from_str(&finished.stdout).unwrap()
    }

    #[track_caller]
    fn assert_refuses(&self, line: &str, cause: &str) {
        let finished = self.run(line);
        assert!(
            matches!(finished.status, Some(1 | 2)) && finished.stderr.contains(cause),
            "{line}: {finished:?}"
        );
    }
}
