//! A Host Router conversation. Later releases may add fields and types of message, and reword errors.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value;
use warpline::live::Live;
use warpline::live::router::{BindError, HostRouter, Listener, Served};
use warpline::{Error, Outcome};

use crate::recorded::{in_time, recording};
use crate::relay::relay;

struct Client {
    stream: BufReader<TcpStream>,
    transcript: Vec<String>,
}

impl Client {
    fn connect(address: SocketAddr) -> Self {
        Self { stream: BufReader::new(TcpStream::connect(address).unwrap()), transcript: Vec::new() }
    }

    /// Notes messages until one is the last. `time` messages are left out, since timing decides how many there are.
    fn read_until(&mut self, is_last: impl Fn(&Value) -> bool) {
        loop {
            let mut line = String::new();
            self.stream.read_line(&mut line).unwrap();
            let message: Value = serde_json::from_str(&line).unwrap();
            if ["ok", "state", "error", "output", "barrier", "end"]
                .iter()
                .any(|&known| message["type"] == known)
            {
                self.transcript.push(format!("< {}", line.trim_end()));
            }
            if is_last(&message) {
                return;
            }
        }
    }

    fn ask(&mut self, request: &str) {
        self.transcript.push(format!("> {request}"));
        self.stream.get_mut().write_all(format!("{request}\n").as_bytes()).unwrap();
        self.read_until(|message| matches!(message["type"].as_str(), Some("ok" | "state" | "error")));
    }
}

fn serve<M: Served>(listener: Listener, live: Live<M>) -> Result<Outcome<M>, Error> {
    listener.serve(live)
}

/// One client steers and another watches, so that timing cannot shuffle replies and output.
fn converse(address: SocketAddr) -> Vec<String> {
    let (mut steering, mut watching) = (Client::connect(address), Client::connect(address));
    watching.ask(r#"{"op":"subscribe","token":"secret"}"#);
    for request in [
        r#"{"op":"status","token":"secret","id":"first"}"#,
        r#"{"op":"query","lp":3}"#,
        r#"{"op":"query","lp":8,"id":[2]}"#,
        r#"{"op":"dance"}"#,
        r#"{"op":"status","colour":"red"}"#,
        r#"{"op":"inject","lp":0,"event":"nonsense"}"#,
        r#"{"op":"inject","lp":0,"event":{"baton":5},"time":null}"#,
        r#"{"op":"inject","lp":2,"event":"ask","time":12}"#,
        r#"{"op":"subscribe","output":false,"lead":3}"#,
        r#"{"op":"sync"}"#,
        r#"{"op":"sync","time":4}"#,
        r#"{"op":"barrier","time":6}"#,
        r#"{"op":"barrier","time":18}"#,
        r#"{"op":"resume"}"#,
    ] {
        steering.ask(request);
    }
    watching.read_until(|message| message["type"] == "time" && message["time"] == 6);
    for request in [
        r#"{"op":"pause"}"#,
        r#"{"op":"query","lp":3}"#,
        r#"{"op":"inject","lp":1,"event":"timeout","time":5}"#,
        r#"{"op":"inject","lp":1,"event":"timeout"}"#,
        r#"{"op":"subscribe","output":false}"#,
        r#"{"op":"release","time":6}"#,
        r#"{"op":"resume"}"#,
    ] {
        steering.ask(request);
    }
    steering.read_until(|message| message["type"] == "barrier");
    watching.read_until(|message| message["type"] == "barrier");
    steering.ask(r#"{"op":"inject","lp":2,"event":{"note":42}}"#);
    steering.ask(r#"{"op":"release","lp":2}"#);
    watching.read_until(|message| message["type"] == "time" && message["time"] == 18);
    steering.ask(r#"{"op":"stop"}"#);
    steering.read_until(|message| message["type"] == "end");
    watching.read_until(|message| message["type"] == "end");
    [steering.transcript, watching.transcript].concat()
}

fn says_as_much(found: &str, recorded: &str) -> bool {
    let parse = |line: &str| serde_json::from_str::<Value>(&line[2..]).unwrap();
    let (found, recorded) = (parse(found), parse(recorded));
    let is_kept = |(key, value): (&String, &Value)| match key.as_str() {
        "message" => found[key].is_string(),
        _ => found.get(key) == Some(value),
    };
    recorded.as_object().unwrap().iter().all(is_kept)
}

#[test]
fn the_recorded_conversation_still_takes_place() {
    let found = in_time(|| {
        let router = HostRouter::new(([127, 0, 0, 1], 0)).token("secret").title("relay").paused(true);
        let router = router.patience(Duration::from_secs(120)).max_clients(2);
        let listener =
            router.on_drop(|client: SocketAddr, why: &str| eprintln!("{client}: {why}")).bind().unwrap();
        let address = listener.address();
        let server = std::thread::spawn(|| serve(listener, relay(0).start().unwrap()));
        let transcript = converse(address);
        server.join().unwrap().unwrap();
        transcript
    });
    let recorded = recording("router.txt", &found);
    for (line, (found, recorded)) in found.iter().zip(&recorded).enumerate() {
        assert!(says_as_much(found, recorded), "line {}:\n   found {found}\nrecorded {recorded}", line + 1);
    }
    assert_eq!(found.len(), recorded.len());
}

/// Only compiled.
fn _bind_error(error: BindError) {
    match error {
        BindError::NeedsToken(address) => println!("{}", address.ip()),
        BindError::Settings(text) => println!("{}", str::len(text)),
        BindError::System(address, cause) => println!("{} {}", address.port(), cause.kind()),
        _ => {}
    }
}
