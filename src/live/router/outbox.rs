//! What is waiting to go to one client.

use std::io::{self, Write};
use std::net::TcpStream;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::lines::is_transient;
use super::lock::lock;
use super::message::Message;
use super::timestamp::Timestamp;

/// With this many bytes waiting, whoever has more to send waits too.
const BACKLOG: usize = 1 << 20;
/// The least gap before a `time` message that travels alone, unless the run may be waiting for the client.
const TIME_GAP: Duration = Duration::from_millis(10);
/// How often a client that has closed its side is sent the time again. Only a write shows whether it is gone.
const PROBE_GAP: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Outbox {
    queue: Mutex<Queue>,
    filled: Condvar,
    emptied: Condvar,
}

#[derive(Default)]
struct Queue {
    bytes: Vec<u8>,
    /// The client's GVT. It is sent after `bytes`, which hold all earlier output, so only the latest matters.
    time: Option<Timestamp>,
    time_is_new: bool,
    urgent: bool,
    probing: bool,
    closed: bool,
    /// Whether the client has shown the token, or needs none.
    authorised: bool,
}

impl Outbox {
    /// Waits for room. [`Self::deliver`] makes some, or closes the outbox, within its patience.
    pub fn send(&self, line: &[u8]) {
        let is_full = |queue: &mut Queue| queue.bytes.len() >= BACKLOG && !queue.closed;
        let mut queue =
            self.emptied.wait_while(lock(&self.queue), is_full).unwrap_or_else(PoisonError::into_inner);
        if !queue.closed {
            if queue.bytes.is_empty() {
                self.filled.notify_one();
            }
            queue.bytes.extend_from_slice(line);
        }
    }

    pub fn set_time(&self, time: Timestamp) {
        let mut queue = lock(&self.queue);
        if !queue.closed
            && queue.time.replace(time) != Some(time)
            && !std::mem::replace(&mut queue.time_is_new, true)
        {
            self.filled.notify_one();
        }
    }

    /// Whether each new time goes out at once.
    pub fn set_urgent(&self, urgent: bool) {
        lock(&self.queue).urgent = urgent;
    }

    /// The client will send no more. A subscriber may still be reading; any other has had all its replies.
    pub fn end_of_input(&self) {
        let mut queue = lock(&self.queue);
        queue.probing = true;
        queue.closed |= queue.time.is_none();
        self.filled.notify_one();
    }

    /// Makes `line` the last that the client gets.
    pub fn close(&self, line: &[u8]) {
        let mut queue = lock(&self.queue);
        if !std::mem::replace(&mut queue.closed, true) {
            queue.append_time();
            queue.bytes.extend_from_slice(line);
        }
        self.filled.notify_one();
        self.emptied.notify_all();
    }

    pub fn authorise(&self) {
        lock(&self.queue).authorised = true;
    }

    pub fn is_authorised(&self) -> bool {
        lock(&self.queue).authorised
    }

    pub fn is_closed(&self) -> bool {
        lock(&self.queue).closed
    }

    /// Writes to `stream` until the outbox is closed and empty. Fails with `TimedOut` if the client takes longer
    /// than `patience` over one backlog.
    pub fn deliver(&self, stream: &TcpStream, patience: Duration) -> io::Result<()> {
        let mut batch = Vec::new();
        loop {
            let mut queue = self.await_batch();
            queue.append_time();
            batch.clear();
            std::mem::swap(&mut batch, &mut queue.bytes);
            let is_last = queue.closed;
            drop(queue);
            self.emptied.notify_all();
            let written = write_before(stream, &batch, Instant::now() + patience);
            if is_last || written.is_err() {
                self.close(&[]);
                return written;
            }
        }
    }

    fn await_batch(&self) -> MutexGuard<'_, Queue> {
        let (start, mut queue) = (Instant::now(), lock(&self.queue));
        while queue.bytes.is_empty() && !queue.closed {
            let gap = match (queue.time_is_new, queue.urgent, queue.probing) {
                (true, true, _) => Duration::ZERO,
                (true, false, _) => TIME_GAP,
                (false, _, true) => PROBE_GAP,
                (false, _, false) => Duration::MAX,
            };
            let Some(left) = gap.checked_sub(start.elapsed()) else {
                queue.time_is_new = true;
                break;
            };
            queue = self.filled.wait_timeout(queue, left).unwrap_or_else(PoisonError::into_inner).0;
        }
        queue
    }
}

impl Queue {
    fn append_time(&mut self) {
        if std::mem::take(&mut self.time_is_new)
            && let Some(time) = self.time
        {
            Message::Time { time }.write(None, &mut self.bytes);
        }
    }
}

fn write_before(mut stream: &TcpStream, mut bytes: &[u8], deadline: Instant) -> io::Result<()> {
    while !bytes.is_empty() {
        // A write comes before each look at the deadline, so that our own delays are not held against the client.
        let left = deadline.saturating_duration_since(Instant::now());
        stream.set_write_timeout(Some(left.max(Duration::from_millis(1))))?;
        match stream.write(bytes) {
            Ok(written) => bytes = &bytes[written..],
            Err(error) if is_transient(&error) => {}
            Err(error) => return Err(error),
        }
        if !bytes.is_empty() && Instant::now() >= deadline {
            return Err(io::ErrorKind::TimedOut.into());
        }
    }
    Ok(())
}
