//! The life of a connection: one thread reads and answers its requests, and another writes.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use socket2::{SockRef, TcpKeepalive};
use subtle::ConstantTimeEq;

use super::hub::{Hub, Registration, Rejection};
use super::lines::{self, Input, Lines, MAX_LINE};
use super::message;
use super::request::Fields;
use super::session::Session;
use super::shared_run::SharedRun;

/// After the last message, a connection stays open until the client closes it or has been silent this long.
/// Closing it under a client that is still sending would reset it, and could lose that message.
const LINGER: Duration = Duration::from_millis(500);

const NOT_JSON: &str = "the first line must be a JSON object: this port does not speak HTTP or TLS";

/// Takes connections until one comes after the end of the run.
pub(super) fn accept(socket: &TcpListener, hub: &Arc<Hub>, run: &Arc<SharedRun>) {
    loop {
        match (socket.accept(), hub.register()) {
            (Ok((stream, peer)), Ok(registration)) => {
                let run = Arc::clone(run);
                let serve = move || Connection { stream, peer, registration }.serve(&run);
                if thread::Builder::new().name("router-reader".into()).spawn(serve).is_err() {
                    (hub.settings.on_drop)(peer, "the system has no thread for it");
                }
            }
            (Ok((stream, _)), Err(Rejection::Full)) => {
                let reason = format!("too many connections: the limit is {}", hub.settings.max_clients);
                reject(stream, &message::error(None, &reason));
            }
            (stream, Err(Rejection::Ended(end))) => {
                let line: &[u8] = if hub.settings.token.is_none() { &end } else { &[] };
                return stream.map_or((), |(stream, _)| reject(stream, line));
            }
            // Most likely the process is out of descriptors, until a client leaves.
            (Err(_), registration) => {
                drop(registration);
                thread::sleep(Duration::from_millis(50));
            }
        }
    }
}

/// Says why, without ever waiting for the client.
fn reject(mut stream: TcpStream, line: &[u8]) {
    if stream.set_nonblocking(true).is_ok() {
        let _ = stream.write_all(line);
        let _ = stream.shutdown(Shutdown::Write);
        let _ = stream.read(&mut [0; 4096]);
    }
}

/// Has the system close the connection a minute after the client's machine has vanished.
fn keep_alive(stream: &TcpStream) -> io::Result<()> {
    let probes = TcpKeepalive::new().with_time(Duration::from_secs(30));
    #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd", windows))]
    let probes = probes.with_interval(Duration::from_secs(10)).with_retries(3);
    SockRef::from(stream).set_tcp_keepalive(&probes)
}

struct Connection {
    stream: TcpStream,
    peer: SocketAddr,
    registration: Registration,
}

impl Connection {
    fn serve(self, run: &SharedRun) {
        let _ = self.stream.set_nodelay(true);
        let _ = keep_alive(&self.stream);
        let (this, (input_seen, late_input)) = (&self, mpsc::sync_channel(1));
        thread::scope(|scope| {
            let writer = thread::Builder::new().name("router-writer".into());
            if writer.spawn_scoped(scope, move || this.write(&late_input)).is_err() {
                return (self.registration.hub.settings.on_drop)(
                    self.peer,
                    "the system has no thread for it",
                );
            }
            // The session, and with it the client's barriers, is gone as soon as `read` is.
            let read = catch_unwind(AssertUnwindSafe(|| self.read(Session::new(run, &self.registration))));
            if let Err(reason) = read.unwrap_or_else(|_| Err("the model panicked over its request".into())) {
                self.registration.outbox.close(&message::error(None, &format!("dropped: {reason}")));
                (self.registration.hub.settings.on_drop)(self.peer, &reason);
            }
            self.registration.outbox.end_of_input();
            let _ = self.stream.set_read_timeout(None);
            while (&self.stream).read(&mut [0; 4096]).is_ok_and(|length| length > 0) {
                let _ = input_seen.try_send(());
            }
            drop(input_seen);
        });
    }

    /// Answers requests until the client or the run is done. An error is the reason to drop the client.
    fn read(&self, mut session: Session) -> Result<(), String> {
        let (settings, outbox) = (&self.registration.hub.settings, &self.registration.outbox);
        let (patience, mut lines) = (settings.patience, Lines::new(&self.stream));
        let (mut token, mut is_first, mut was_timed) = (settings.token.as_deref(), true, false);
        let mut waiting_since = Instant::now();
        while !outbox.is_closed() {
            let is_timed = token.is_some() || session.has_barriers();
            if is_timed != std::mem::replace(&mut was_timed, is_timed) {
                self.stream
                    .set_read_timeout(is_timed.then(|| patience / 8))
                    .map_err(|error| error.to_string())?;
                outbox.set_urgent(is_timed);
            }
            let was_blocking = session.is_blocking();
            let fields = match lines.poll() {
                Input::Closed => break,
                // A binary protocol may never send a line feed.
                Input::Pending if is_first && !lines::may_be_object(lines.unfinished()) => {
                    return Err(NOT_JSON.into());
                }
                Input::Line(line) if line.trim_ascii().is_empty() => None,
                Input::Line(line) => Some(Fields::parse(&line)),
                Input::Oversized => Some(Err(format!("the line is longer than {MAX_LINE} bytes"))),
                Input::Pending => None,
            };
            let Some(mut fields) = fields else {
                if token.is_none() && !was_blocking {
                    waiting_since = Instant::now();
                } else if waiting_since.elapsed() >= patience {
                    let fault =
                        if token.is_some() { "presented no token" } else { "held the run in silence" };
                    return Err(format!("the client {fault} for {patience:?}"));
                }
                continue;
            };
            // A web page can make a browser send lines of its choice, but only after those of another protocol.
            if is_first && let Err(reason) = &fields {
                return Err(format!("{NOT_JSON} ({reason})"));
            }
            let presented = fields.as_mut().ok().and_then(|fields| fields.take("token"));
            if token.take().is_some_and(|token| !is_token(presented, token)) {
                return Err("the first request must carry the right `token`".into());
            }
            if is_first {
                outbox.authorise();
            }
            match fields {
                Ok(fields) => session.answer(fields),
                Err(reason) => outbox.send(&message::error(None, &reason)),
            }
            (is_first, waiting_since) = (false, Instant::now());
        }
        Ok(())
    }

    /// `late_input` tells of input that came too late to be answered, and closes with the client's side.
    fn write(&self, late_input: &Receiver<()>) {
        let settings = &self.registration.hub.settings;
        match self.registration.outbox.deliver(&self.stream, settings.patience) {
            Ok(()) => {
                let _ = self.stream.shutdown(Shutdown::Write);
                let start = Instant::now();
                while late_input.recv_timeout(LINGER).is_ok() && start.elapsed() < settings.patience {}
            }
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                let reason = format!("the client left its backlog unread for {:?}", settings.patience);
                (settings.on_drop)(self.peer, &reason);
            }
            Err(_) => {}
        }
        // This also wakes the reader.
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

fn is_token(presented: Option<Value>, token: &str) -> bool {
    matches!(presented, Some(Value::String(presented)) if presented.as_bytes().ct_eq(token.as_bytes()).into())
}
