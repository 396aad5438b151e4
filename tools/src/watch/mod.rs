//! `warpline watch`: the SPEEDES paper's situation display. It knows the Host Router's protocol, and no model.

mod screen;
mod situation;

use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::net::{Ipv4Addr, TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use serde_json::{Value, json};

use screen::Screen;
use situation::Situation;
use warpline::cli::{BuildError, TokenFlags, Tool, values};

/// The longest message, in bytes.
const MAX_LINE: u64 = 64 << 20;

#[derive(clap::Args)]
pub struct Flags {
    /// Where the run listens: a port of loopback, or HOST:PORT
    address: String,
    /// Resume the run, once the display has subscribed
    #[arg(long)]
    resume: bool,
    /// Also show the state of this LP
    #[arg(long, value_name = "N", value_parser = values::whole::<u32>)]
    lp: Option<u32>,
    /// Let the run advance by at most this much virtual time between two frames
    #[arg(long, value_name = "T")]
    lead: Option<serde_json::Number>,
    /// Seconds between two frames [default: 0.1; 1 unless stdout is a terminal]
    #[arg(long, value_name = "S", value_parser = values::seconds)]
    interval: Option<Duration>,
    #[command(flatten)]
    token: TokenFlags,
}

impl Flags {
    pub fn run(self, tool: &mut Tool) -> Result<(), BuildError> {
        let token = self.token.read()?;
        let stream = connect(&self.address).with_context(|| format!("cannot connect to {}", self.address))?;
        send(&stream, &json!({"op": "status", "token": token}));
        send(&stream, &json!({"op": "subscribe", "lead": self.lead}));
        self.poll(&stream);
        if self.resume {
            send(&stream, &json!({"op": "resume"}));
        }

        let situation = Mutex::new(Situation::default());
        let (done, finished) = mpsc::channel();
        thread::scope(|scope| {
            scope.spawn(|| done.send(listen(&stream, &situation)));
            let result = self.display(tool, &stream, &situation, &finished);
            let _ = stream.shutdown(std::net::Shutdown::Both);
            result
        })?;
        let situation = situation.into_inner().unwrap_or_else(PoisonError::into_inner);
        match situation.failure {
            Some(error) => Err(format!("the run failed: {}", screen::printable(&error)).into()),
            None => Ok(()),
        }
    }

    /// Draws frames until the listener has finished, or stdout takes no more.
    fn display(
        &self,
        tool: &mut Tool,
        stream: &TcpStream,
        situation: &Mutex<Situation>,
        finished: &mpsc::Receiver<anyhow::Result<()>>,
    ) -> anyhow::Result<()> {
        let is_terminal =
            io::stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        let interval = self.interval.unwrap_or(Duration::from_millis(if is_terminal { 100 } else { 1000 }));
        let mut screen = Screen::new(is_terminal);
        loop {
            let result = finished.recv_timeout(interval);
            let frame = screen.frame(&situation.lock().unwrap_or_else(PoisonError::into_inner));
            if !tool.print(frame) {
                return Ok(());
            }
            match result {
                Ok(result) => return result,
                Err(RecvTimeoutError::Disconnected) => bail!("the connection was lost"),
                Err(RecvTimeoutError::Timeout) => self.poll(stream),
            }
        }
    }

    /// Asks for what the next frame needs.
    fn poll(&self, stream: &TcpStream) {
        if self.lead.is_some() {
            send(stream, &json!({"op": "sync"}));
        }
        send(stream, &json!({"op": "status"}));
        if let Some(lp) = self.lp {
            send(stream, &json!({"op": "query", "lp": lp, "id": 0}));
        }
    }
}

fn connect(address: &str) -> io::Result<TcpStream> {
    // As for `--listen`, a port alone or with `localhost` is on loopback.
    let port = address.strip_prefix("localhost:").or(address.strip_prefix(':')).unwrap_or(address);
    let candidates = match port.parse::<u16>() {
        Ok(port) => vec![(Ipv4Addr::LOCALHOST, port).into()],
        Err(_) => address.to_socket_addrs()?.collect(),
    };
    let mut result = Err(io::Error::other("the name has no address"));
    for candidate in candidates {
        result = result.or_else(|_| TcpStream::connect_timeout(&candidate, Duration::from_secs(10)));
    }
    let stream = result?;
    stream.set_nodelay(true)?;
    stream.set_write_timeout(Some(Duration::from_secs(10)))?;
    Ok(stream)
}

/// A failure is the listener's to report, once it has read all that the server said before it.
fn send(mut stream: &TcpStream, request: &Value) {
    let _ = stream.write_all(format!("{request}\n").as_bytes());
}

/// Takes in messages until the run ends.
fn listen(stream: &TcpStream, situation: &Mutex<Situation>) -> anyhow::Result<()> {
    let (mut reader, mut line) = (BufReader::with_capacity(1 << 16, stream), Vec::new());
    loop {
        line.clear();
        reader.by_ref().take(MAX_LINE).read_until(b'\n', &mut line).context("the connection was lost")?;
        ensure!((line.len() as u64) < MAX_LINE, "the server sent a line of over {MAX_LINE} bytes");
        ensure!(line.ends_with(b"\n"), "the connection was closed before the run ended");
        let mut situation = situation.lock().unwrap_or_else(PoisonError::into_inner);
        if let Err(error) = situation.apply(&line) {
            bail!("{}", screen::printable(&error));
        }
        if situation.stop.is_some() {
            return Ok(());
        }
    }
}
