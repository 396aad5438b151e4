//! Where a live handle and the workers leave things for each other.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::holds::{Holds, Owner};
use super::limit::Limit;
use crate::comm::{Inbox, Team};
use crate::executor::{LiveHost, Query};
use crate::model::Clock;

pub(crate) struct LiveRequests {
    pub clock: Clock,
    pub limit: Limit,
    /// They run in the next sync, while all workers stand still.
    pub requests: Inbox<Request>,
    /// Each is answered by the worker that holds its LP.
    pub queries: Inbox<Query>,
    /// Relaxed: it stands alone, only ever becomes true, and is followed by a wake-up.
    pub ends_when_idle: AtomicBool,
    /// Relaxed, for the same reasons.
    pub is_interrupted: AtomicBool,
}

pub(crate) type Request = Box<dyn FnOnce(&mut Grant) + Send>;

/// What a request may do.
pub(crate) struct Grant<'a> {
    /// The earliest time at which nothing is final yet. Holds and injections must be no earlier.
    pub now: u64,
    /// Whether the pending events are about to exceed the memory bound.
    pub is_full: bool,
    pub holds: &'a mut Holds,
    /// Takes the time of an injection, and gives the serial number with which that must be handed over.
    pub number_injection: &'a mut dyn FnMut(u64) -> u64,
}

impl LiveRequests {
    pub fn paused_at(clock: Clock, time: u64) -> Self {
        let limit = Limit::at_zero();
        limit.change(|holds| holds.pause = time);
        Self {
            clock,
            limit,
            requests: Inbox::new(Vec::new()),
            queries: Inbox::new(Vec::new()),
            ends_when_idle: AtomicBool::new(false),
            is_interrupted: AtomicBool::new(false),
        }
    }

    /// Those who wait for a reply learn of the end when its sender is dropped.
    pub fn close(&self) {
        drop((self.requests.close(), self.queries.close()));
    }
}

/// A run's requests, as the engine sees them.
pub(crate) struct Host<'a> {
    pub requests: &'a LiveRequests,
    pub on_progress: &'a (dyn Fn(u64, u64) -> Duration + Sync),
}

impl LiveHost for Host<'_> {
    fn attach(&self, team: &Team) {
        self.requests.limit.apply_to(team);
    }

    fn close(&self) {
        self.requests.close();
    }

    fn limit(&self) -> u64 {
        self.requests.limit.time()
    }

    fn ends_when_idle(&self) -> bool {
        self.requests.ends_when_idle.load(Relaxed)
    }

    fn is_interrupted(&self) -> bool {
        self.requests.is_interrupted.load(Relaxed)
    }

    fn has_requests(&self) -> bool {
        self.requests.requests.has_items()
    }

    fn grant(
        &self,
        first_open_time: u64,
        is_idle: bool,
        is_full: bool,
        number_injection: &mut dyn FnMut(u64) -> u64,
    ) {
        self.requests.limit.change(|holds| {
            let now = first_open_time.min(holds.limit());
            if is_idle && holds.limit() >= self.requests.clock.never() && !self.ends_when_idle() {
                holds.idle = now;
            }
            let mut grant = Grant { now, is_full, holds, number_injection };
            for request in self.requests.requests.take(|_| true) {
                request(&mut grant);
            }
        });
    }

    fn raise_barrier(&self, time: u64, lp: u32) {
        self.requests.limit.change(|holds| holds.raise(time, Owner::Event { lp, is_announced: false }));
    }

    fn take_queries(&self, mine: &dyn Fn(u32) -> bool) -> Vec<Query> {
        self.requests.queries.take(|query| mine(query.lp))
    }

    fn on_progress(&self, time: u64, committed: u64) -> Duration {
        (self.on_progress)(time, committed)
    }
}
