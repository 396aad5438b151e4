//! How far a live run has got, and waiting for it to get further.

use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::comm::Snapshot;
use crate::kernel::lock;
use crate::model::Encoding;

/// After a step, both its caller and the host yield this long before they sleep, so that the next one is quick.
pub(super) const YIELDING: Duration = Duration::from_micros(100);

/// How far a run has got.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress<T> {
    /// All before this time is committed, and its output delivered.
    pub time: T,
    /// The events committed: exact while the run stands still, and close otherwise.
    pub committed: u64,
    /// Whether the run has ended.
    pub has_ended: bool,
}

impl Progress<u64> {
    /// From the bits of a time to the model's type.
    pub(super) fn decode<T: Encoding>(self) -> Progress<T> {
        Progress { time: T::decode(self.time), committed: self.committed, has_ended: self.has_ended }
    }
}

/// The latest progress, with its time in bits. Only the host publishes it.
pub(super) struct SharedProgress {
    latest: Snapshot<Progress<u64>>,
    sleepers: Mutex<()>,
    changed: Condvar,
}

impl SharedProgress {
    pub fn new(time: u64, committed: u64) -> Self {
        let latest = Snapshot::new(Progress { time, committed, has_ended: false });
        Self { latest, sleepers: Mutex::new(()), changed: Condvar::new() }
    }

    pub fn read(&self) -> Progress<u64> {
        self.latest.read()
    }

    pub fn publish(&self, progress: Progress<u64>) {
        self.latest.publish(progress);
        self.wake_sleepers();
    }

    /// Has `wait_until` look again.
    pub fn wake_sleepers(&self) {
        // Once we have held the lock, a sleeper is either waiting or yet to look.
        drop(lock(&self.sleepers));
        self.changed.notify_all();
    }

    /// Waits until the run has ended, or has reached a time for which it `is_done`. Returns the time reached.
    pub fn wait_until(&self, is_done: &dyn Fn(u64) -> bool) -> u64 {
        let done = || Some(self.read()).filter(|progress| progress.has_ended || is_done(progress.time));
        let started = Instant::now();
        while started.elapsed() < YIELDING {
            match done() {
                Some(progress) => return progress.time,
                None => thread::yield_now(),
            }
        }
        let mut sleepers = lock(&self.sleepers);
        loop {
            match done() {
                Some(progress) => return progress.time,
                None => sleepers = self.changed.wait(sleepers).unwrap_or_else(PoisonError::into_inner),
            }
        }
    }
}
