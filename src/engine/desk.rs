//! Where a live handle and the workers leave things for each other.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use super::Injection;
use super::holds::Holds;
use super::inbox::Inbox;
use super::limit::Limit;
use crate::model::Model;

pub(crate) struct Desk<M: Model> {
    pub limit: Limit,
    /// They run in the next meeting, while all workers stand still.
    pub requests: Inbox<Request<M>>,
    /// Each is answered by the worker that holds its LP.
    pub queries: Inbox<Query<M>>,
    /// Relaxed, as is the next: each stands alone, only ever becomes true, and is followed by a wake-up.
    pub ends_when_idle: AtomicBool,
    pub is_interrupted: AtomicBool,
}

pub(crate) type Request<M> = Box<dyn FnOnce(&mut Grant<M>) + Send>;

/// What a request may do.
pub(crate) struct Grant<'a, M: Model> {
    /// The earliest time at which nothing is final yet. Holds and injections must be no earlier.
    pub now: u64,
    /// Whether the pending events are about to exceed the memory bound.
    pub is_full: bool,
    pub holds: &'a mut Holds,
    pub injections: &'a mut Vec<Injection<M>>,
}

pub(crate) struct Query<M: Model> {
    pub lp: u32,
    /// Takes a time and the state then.
    pub reply: SyncSender<(u64, M::State)>,
}

/// What a run needs to be live.
pub(crate) struct Attendance<'a, M: Model> {
    pub desk: &'a Desk<M>,
    /// Hears the time below which all output has been delivered, and the events committed. It answers how long
    /// the collector may sleep.
    pub on_progress: &'a (dyn Fn(u64, u64) -> Duration + Sync),
}

impl<M: Model> Desk<M> {
    /// Those who wait for a reply learn of the end when its sender is dropped.
    pub fn close(&self) {
        drop((self.requests.close(), self.queries.close()));
    }

    pub fn new() -> Self {
        Self {
            limit: Limit::at_zero(),
            requests: Inbox::new(Vec::new()),
            queries: Inbox::new(Vec::new()),
            ends_when_idle: AtomicBool::new(false),
            is_interrupted: AtomicBool::new(false),
        }
    }
}
