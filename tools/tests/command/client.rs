//! A served run and its clients, all on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{ChildStderr, Command};

use serde_json::{Value, json};

use crate::support::{DEADLINE, Finished, Folder, Running, in_time};

/// A run that never ends by itself, with about two outputs for each unit of time.
pub const ENDLESS: &str = "run queues --servers 4 --end inf --threads 2";

pub struct Server {
    pub running: Running,
    pub address: SocketAddr,
    stderr: Option<BufReader<ChildStderr>>,
}

impl Server {
    pub fn start(folder: &Folder, line: &str) -> Self {
        Self::of(&mut folder.command(line))
    }

    pub fn of(command: &mut Command) -> Self {
        let mut running = Running::start(command.args(["--listen", "127.0.0.1:0"]));
        let stderr = running.0.stderr.take().map(BufReader::new);
        let mut server = Self { running, address: ([127, 0, 0, 1], 0).into(), stderr };
        let notice = server.notice();
        server.address = notice.strip_prefix("listening on ").expect(&notice).trim().parse().unwrap();
        server
    }

    /// The next line on stderr.
    pub fn notice(&mut self) -> String {
        let (mut stderr, mut line) = (self.stderr.take().unwrap(), String::new());
        (self.stderr, line) =
            in_time(move || stderr.read_line(&mut line).map(|_| (Some(stderr), line)).unwrap());
        line
    }

    pub fn connect(&self) -> Client {
        Client::new(self.address)
    }

    pub fn finish(self) -> Finished {
        self.running.finish()
    }

    /// What `--json` printed, for a run that must succeed.
    pub fn report(self) -> Value {
        let finished = self.finish();
        assert_eq!(finished.status, Some(0), "{finished:?}");
        serde_json::from_str(&finished.stdout).unwrap()
    }
}

/// Checks, of all that it reads, that no output is earlier than a `time` message before it.
pub struct Client {
    pub stream: TcpStream,
    reader: BufReader<TcpStream>,
    /// That of the last `time` message.
    pub time: f64,
    pub outputs: Vec<Value>,
}

impl Client {
    pub fn new(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.set_write_timeout(Some(DEADLINE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { reader: BufReader::new(stream.try_clone().unwrap()), stream, time: 0.0, outputs: Vec::new() }
    }

    pub fn send(&mut self, line: impl ToString) {
        self.stream.write_all((line.to_string() + "\n").as_bytes()).unwrap();
    }

    /// The next message, or `None` if the server has closed the connection.
    pub fn receive(&mut self) -> Option<Value> {
        let mut line = String::new();
        self.reader.read_line(&mut line).unwrap();
        let message: Value = (!line.is_empty()).then(|| serde_json::from_str(&line).expect(&line))?;
        if message["type"] == "time" || message["type"] == "output" {
            assert!(time(&message) >= self.time, "{message} after time {}", self.time);
        }
        match message["type"].as_str() {
            Some("time") => self.time = time(&message),
            Some("output") => self.outputs.push(message.clone()),
            _ => {}
        }
        Some(message)
    }

    /// The next message that is neither output nor a time.
    pub fn reply(&mut self) -> Value {
        let mut messages = std::iter::from_fn(|| self.receive());
        messages.find(|message| message["type"] != "time" && message["type"] != "output").expect("a reply")
    }

    /// The reply to a request that must succeed.
    pub fn ask(&mut self, request: Value) -> Value {
        self.send(&request);
        let reply = self.reply();
        assert!(reply["type"] == "ok" || reply["type"] == "state", "{request}: {reply}");
        reply
    }

    pub fn ops(&mut self, ops: &str) {
        ops.split(' ').for_each(|op| drop(self.ask(json!({"op": op}))));
    }

    pub fn assert_refused(&mut self, request: impl ToString, cause: &str) {
        self.send(request);
        let reply = self.reply();
        assert!(
            reply["message"].as_str().is_some_and(|text| text.contains(cause)),
            "no {cause:?} in {reply}"
        );
    }

    pub fn await_time(&mut self, time: f64) {
        while self.time < time {
            self.receive().expect("a time");
        }
    }

    /// Reads up to the `end` message, which must be the last.
    pub fn end(&mut self) -> Value {
        let end = self.reply();
        assert!(end["type"] == "end" && self.receive().is_none(), "{end}");
        let _ = self.stream.shutdown(std::net::Shutdown::Both);
        end
    }
}

pub fn time(message: &Value) -> f64 {
    message["time"].as_f64().unwrap()
}
