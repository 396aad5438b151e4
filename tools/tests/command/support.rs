//! Starts the command in a folder of its own, with a deadline.

use std::fs;
use std::io::Read;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;
use warpline::Mode;

pub const DEADLINE: Duration = Duration::from_secs(300);

/// A half adder and a flip-flop that remembers its last carry.
pub const ADDER: &str =
    "INPUT(a)\nINPUT(b)\nOUTPUT(s)\nOUTPUT(q)\ns = XOR(a, b)\nc = AND(a, b)\nq = DFF(c)\n";
pub const ADDER_VECTORS: &str = "01\n11\n10\n00\n";
pub const ADDER_OUTPUT: &str = "10\n00\n11\n00\n";
/// Runs the circuit in a [`Folder::with_circuit`].
pub const RUN_CIRCUIT: &str = "run circuit c.bench --vectors c.vectors";

/// A scratch folder that commands run in.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with_circuit(netlist: impl AsRef<[u8]>, vectors: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write("c.bench", netlist);
        folder.write("c.vectors", vectors);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The name of the unfinished output file, if there is one.
    pub fn draft(&self) -> Option<String> {
        let names = fs::read_dir(&self.0).unwrap().map(|entry| entry.unwrap().file_name());
        names.filter_map(|name| name.into_string().ok()).find(|name| name.ends_with(".partial"))
    }

    /// `warpline` with the words of `line` as its arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_warpline"));
        command.args(line.split_whitespace()).current_dir(&self.0).env_remove("WARPLINE_TOKEN");
        command
    }

    /// The same from a shell, which first runs `setup`. `line` may have redirections.
    #[cfg(unix)]
    pub fn start_after(&self, setup: &str, line: &str) -> Running {
        let script = format!("{setup}; exec \"$0\" {line}");
        Running::start(
            Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_warpline")]).current_dir(&self.0),
        )
    }

    pub fn start(&self, line: &str) -> Running {
        Running::start(&mut self.command(line))
    }

    pub fn run(&self, line: &str) -> Finished {
        self.start(line).finish()
    }

    /// The report of a run that must succeed.
    pub fn json(&self, line: &str) -> Value {
        let finished = self.run(&format!("{line} --json"));
        assert_eq!(finished.status, Some(0), "{line}: {finished:?}");
        serde_json::from_str(&finished.stdout).unwrap()
    }

    /// Checks that the command fails without a panic, and that its error mentions `cause`.
    pub fn assert_refuses(&self, line: &str, cause: &str) {
        let finished = self.run(line);
        assert!(matches!(finished.status, Some(1 | 2)) && finished.stdout.is_empty(), "{line}: {finished:?}");
        let error = finished.stderr.split_once("error: ").map_or("", |(_, error)| error);
        assert!(error.contains(cause), "{line}: no {cause:?} in {finished:?}");
    }
}

/// A process that is killed if its test ends first.
pub struct Running(pub Child);

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        // Under `nohup` a child would ignore SIGHUP as well. A signal that has a handler here starts with its default.
        #[cfg(unix)]
        {
            static HANDLED: std::sync::Once = std::sync::Once::new();
            let (signal, always) = (signal_hook::consts::SIGHUP, std::sync::Arc::new(true.into()));
            HANDLED.call_once(|| drop(signal_hook::flag::register_conditional_default(signal, always)));
        }
        Self(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
    }

    pub fn finish(mut self) -> Finished {
        let (stdout, stderr) = (drain(self.0.stdout.take()), drain(self.0.stderr.take()));
        let status = wait_for(|| self.0.try_wait().unwrap()).code();
        Finished { status, stdout: stdout.join().unwrap(), stderr: stderr.join().unwrap() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn drain(pipe: Option<impl Read + Send + 'static>) -> JoinHandle<String> {
    thread::spawn(|| pipe.map(|pipe| std::io::read_to_string(pipe).unwrap()).unwrap_or_default())
}

/// Polls until there is an answer, or fails at the deadline.
pub fn wait_for<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = poll() {
            return answer;
        }
        assert!(start.elapsed() < DEADLINE, "the deadline has passed");
        thread::sleep(Duration::from_millis(2));
    }
}

/// Does something that may block, or fails at the deadline.
pub fn in_time<T: Send + 'static>(action: impl FnOnce() -> T + Send + 'static) -> T {
    let thread = thread::spawn(action);
    wait_for(|| thread.is_finished().then_some(()));
    thread.join().unwrap()
}

/// The modes that a model can run in.
pub fn modes(has_lookahead: bool) -> impl Iterator<Item = Mode> {
    Mode::ALL.iter().copied().filter(move |&mode| has_lookahead || mode != Mode::FixedTimeBuckets)
}

/// A folder whose circuit runs for minutes, and prints `outputs` copies of its input, which starts 1, 0, 1.
pub fn long_circuit(outputs: usize) -> Folder {
    let mut netlist = format!("INPUT(n0)\n{}", "OUTPUT(n0)\n".repeat(outputs));
    netlist.extend((0..5000).map(|net| format!("n{} = NOT(n{net})\n", net + 1)));
    Folder::with_circuit(netlist, "1\n0\n".repeat(1_000_000))
}
