//! A worker's dealings with a live run's handle: the limit, queries and events' barriers.

use std::thread;

use super::progress::Progress;
use super::{Links, Phase, Uncommitted};
use crate::executor::{LiveHost, Query};
use crate::kernel::Home;
use crate::model::order::Key;

/// Every worker has one. In a run that is not live, it has no host, and nothing to do or to wait for.
pub(crate) struct LiveLink<'a> {
    host: Option<&'a dyn LiveHost>,
    home: Home<'a>,
    /// The first time that no event can have.
    never: u64,
    /// Across ranks, the limit falls only in a sync.
    is_across_ranks: bool,
    /// Every sync discards the GVT round in progress, so requests wait until one has ended since the last.
    owes_round: bool,
    /// Somebody is waiting for GVT to reach this time.
    hurry_until: u64,
}

impl<'a> LiveLink<'a> {
    pub fn new(phase: &'a Phase<'a>, worker: usize) -> Self {
        Self {
            host: phase.plan.live,
            home: phase.placement.home(worker),
            never: phase.plan.rules.clock.never(),
            is_across_ranks: phase.ranks.ranks() > 1,
            owes_round: false,
            hurry_until: 0,
        }
    }

    pub fn host(&self) -> Option<&'a dyn LiveHost> {
        self.host
    }

    /// Whether the run is live. Somebody outside may then be waiting for each step, so output is worth handing on at once.
    pub fn is_live(&self) -> bool {
        self.host.is_some()
    }

    /// Raises GVT to the estimate, as far as the limit allows. Returns whether it rose.
    ///
    /// It reads the limit afresh, which must follow the estimate.
    pub fn advance_gvt(&self, progress: &mut Progress) -> bool {
        if let Some(host) = self.host {
            progress.set_limit(host.limit());
        }
        !self.is_idle(progress) && progress.advance()
    }

    /// Whether no event is left, nothing holds the run, and it is to wait for injections rather than end.
    pub fn is_idle(&self, progress: &Progress) -> bool {
        let Some(host) = self.host else { return false };
        let is_free = progress.limit() >= self.never && progress.ends().first() == progress.ends().until;
        progress.estimate() == Key::MAX && is_free && !host.ends_when_idle()
    }

    pub fn has_requests(&self) -> bool {
        self.host.is_some_and(LiveHost::has_requests)
    }

    /// Whether somebody outside is waiting for the next GVT. `front` is this worker's next event.
    pub fn is_hurried(&self, gvt: Key, front: Key) -> bool {
        self.has_requests() || (gvt.time < self.hurry_until && self.hurry_until <= front.time)
    }

    pub fn hurry_until(&self) -> u64 {
        self.hurry_until
    }

    pub fn wants_sync(&self, progress: &Progress, uncommitted: &Uncommitted) -> bool {
        // Requests do not wait for a GVT round that nothing would bring about.
        let may_serve = || !self.owes_round || progress.has_reached_limit() || uncommitted.is_backed_up();
        (self.has_requests() && may_serve())
            || self.is_idle(progress)
            || uncommitted.has_committed_barrier(progress.gvt())
    }

    pub fn note_gvt_round(&mut self) {
        self.owes_round = false;
    }

    /// A sync has served the requests, and found that somebody waits for GVT to reach `hurry_until`.
    pub fn note_grant(&mut self, hurry_until: u64) {
        (self.hurry_until, self.owes_round) = (hurry_until, true);
    }

    /// Raises the barriers of committed events. Each held GVT until now, so nobody has passed it. Across ranks they
    /// wait for a sync.
    pub fn raise_barriers(&self, progress: &mut Progress, uncommitted: &mut Uncommitted) {
        let Some(host) = self.host.filter(|_| !self.is_across_ranks) else { return };
        while let Some((time, lp)) = uncommitted.take_committed_barrier(progress.gvt()) {
            host.raise_barrier(time, lp);
            progress.set_limit(progress.limit().min(time));
        }
    }

    /// Answers the queries about this worker's LPs. For each, `hand_over` takes the LP and the query's serial number. It
    /// hands over the LP's state before some key of at most `key`, which is final, and returns that key.
    pub fn answer_queries(
        &self,
        progress: &mut Progress,
        uncommitted: &Uncommitted,
        key: Key,
        hand_over: &mut dyn FnMut(u32, u64) -> Key,
    ) {
        // At the very end, the outcome answers.
        let Some(host) = self.host.filter(|_| !progress.has_reached_end()) else { return };
        for Query { lp, serial, reply } in host.take_queries(&|lp| self.home.holds(lp)) {
            if uncommitted.fault_of(lp).is_some_and(|fault| fault < key) {
                // A handler that has failed for good has left half a state. Dropping the reply tells the asker that the run
                // is ending. It must not wait for the end, since the end may be waiting for the subscriber that asks.
                continue;
            }
            let key = hand_over(lp, serial);
            progress.promise(key.next_whole_time());
            // The asker may have given up.
            let _ = reply.send(key.time);
            thread::yield_now();
        }
    }

    /// Across ranks, passes on limits, queries and barriers. Returns whether there were any.
    pub fn relay(&mut self, links: &mut Links, uncommitted: &Uncommitted) -> bool {
        let Some((host, network)) = self.host.zip(links.network()) else { return false };
        network.relay_live(host, &mut self.owes_round, uncommitted.is_backed_up())
    }
}
