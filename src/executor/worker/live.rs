//! A worker's dealings with a live run's handle: the limit, queries, events' barriers, and requests.

use std::thread;

use super::{Failure, Worker};
use crate::executor::Query;
use crate::executor::packet::Packet;
use crate::executor::summary::SyncSummary;
use crate::kernel::{Pending, SendCount};
use crate::model::order::Key;
use crate::model::{Encoding, Model};

impl<M: Model, N: SendCount> Worker<'_, M, N> {
    /// Raises GVT to the estimate, as far as the limit allows. Returns whether it rose.
    ///
    /// It reads the limit afresh, which must follow the estimate.
    pub fn advance_gvt(&mut self) -> bool {
        if let Some(live) = &self.live {
            self.progress.set_limit(live.host.limit());
        }
        !self.is_idle() && self.progress.advance()
    }

    /// Whether no event is left, nothing holds the run, and it is to wait for injections rather than end.
    pub fn is_idle(&self) -> bool {
        self.live.as_ref().is_some_and(|live| {
            let (progress, ends) = (&self.progress, self.progress.ends());
            let is_free = progress.limit() >= M::Time::NEVER && ends.first() == ends.until;
            progress.estimate() == Key::MAX && is_free && !live.host.ends_when_idle()
        })
    }

    /// Whether somebody outside is waiting for the next GVT. `front` is this worker's next event.
    pub fn is_hurried(&self, front: Key) -> bool {
        self.live.as_ref().is_some_and(|live| {
            live.host.has_requests()
                || (self.progress.gvt().time < live.hurry_until && live.hurry_until <= front.time)
        })
    }

    pub(super) fn has_live_reason_to_sync(&self) -> bool {
        self.live.as_ref().is_some_and(|live| {
            let may_serve = || {
                !live.owes_round
                    || self.progress.estimate().time >= self.progress.limit()
                    || self.uncommitted.is_backed_up()
            };
            (live.host.has_requests() && may_serve())
                || self.is_idle()
                || self.uncommitted.has_committed_barrier(self.progress.gvt())
        })
    }

    /// An event has raised a barrier for `time`.
    pub fn note_barrier(&mut self, event: Key, lp: u32, time: u64) {
        if self.live.is_some() {
            self.uncommitted.add_barrier(event, lp, time);
        }
    }

    /// Raises the barriers of committed events. Each held GVT until now, so nobody has passed it. Across ranks they
    /// wait for a sync.
    pub fn raise_barriers(&mut self) {
        while let Some(live) = self.live.as_ref().filter(|_| self.shared.plan.ranks.is_none())
            && let Some((time, lp)) = self.uncommitted.take_committed_barrier(self.progress.gvt())
        {
            live.host.raise_barrier(time, lp);
            self.progress.set_limit(self.progress.limit().min(time));
        }
    }

    /// Answers the queries about this worker's LPs with what `look` gives: a key of at most `key`, and the LP's state
    /// before it, which is final.
    pub fn answer_queries(&mut self, key: Key, mut look: impl FnMut(u32) -> (Key, M::State)) {
        // At the very end, the outcome answers.
        let Some(live) = self.live.as_ref().filter(|_| !self.progress.has_reached_end()) else { return };
        // A handler that has failed for good has left half a state, and the run is about to end.
        let is_whole = |lp| self.uncommitted.fault_of(lp).is_none_or(|fault| fault >= key);
        for Query { lp, reply } in live.host.take_queries(&|lp| self.home.holds(lp) && is_whole(lp)) {
            let (key, state) = look(lp);
            self.progress.promise(key.next_whole_time());
            // The asker may have given up.
            let _ = reply.send((key.time, state));
            thread::yield_now();
        }
    }

    /// Across ranks, passes on limits, queries and barriers. Returns whether there were any.
    pub fn relay_live(&mut self) -> bool {
        let Some((live, remote)) = self.live.as_mut().zip(self.links.remote()) else { return false };
        remote.relay_live(live.host, &mut live.owes_round, self.uncommitted.is_backed_up())
    }

    /// The rest of a sync in a live run, which gave `all`. An injection may fall below what a GVT round has already
    /// heard, so all messages are delivered and the estimate is forgotten. No speculation is lost.
    ///
    /// Returns whether somebody now waits for GVT.
    pub fn grant_requests(
        &mut self,
        mut all: SyncSummary,
        pending: &mut Pending<M, N>,
    ) -> Result<bool, Failure> {
        let Some(host) = self.shared.plan.live else { return Ok(false) };
        self.links.complete_routing(all.routes, pending)?;
        while let Some(remote) = self.links.remote()
            && let Some((time, lp)) = self.uncommitted.take_committed_barrier(self.progress.gvt())
        {
            remote.send_barrier(time, lp);
        }
        self.links.drain_network(pending)?;
        self.links.receive_into(pending);
        if all.is_idle {
            all = SyncSummary { is_idle: true, ..self.sync(self.summary(pending.bytes()))? };
        }
        let hurry_until = if self.number == 0 { self.serve_requests(&all) } else { 0 };
        self.links.drain_network(pending)?;
        if self.number > 0 {
            self.relay_live();
        }

        let own = self.summary(0);
        let hurry_until =
            self.sync(SyncSummary { hurry_until: hurry_until.max(own.hurry_until), ..own })?.hurry_until;
        self.live.iter_mut().for_each(|live| (live.hurry_until, live.owes_round) = (hurry_until, true));
        self.pauses += 1;
        self.take_injections(pending);
        self.progress.restart_from(all.gvt, None);
        self.progress.set_limit(host.limit());
        self.links.reset_balance();
        // The asker has been woken, and may have no core but this one.
        thread::yield_now();
        Ok(hurry_until > self.progress.gvt().time)
    }

    /// Worker 0's part. Returns the time that GVT must reach for an injection "now" to take effect, or 0.
    fn serve_requests(&mut self, all: &SyncSummary) -> u64 {
        let (plan, placement, now) = (self.shared.plan, self.shared.placement, all.first_open_time());
        self.relay_live();
        let is_full = all.pending_bytes > plan.memory / 16 * 15;
        let injections = plan.live.map_or_else(Vec::new, |host| host.grant(now, all.is_idle, is_full));
        let first = injections.iter().map(|injection| injection.time.encode() + 1).min();
        injections.into_iter().for_each(|injection| plan.injections.add(injection));
        for (serial, injection) in plan.injections.take(|lp| !self.links.is_local(placement.locate(lp).0)) {
            self.links
                .send(placement.locate(injection.lp).0, Packet::Message(injection.into_message(serial)));
        }
        self.relay_live();
        first.filter(|&time| time <= now + 1).unwrap_or(0)
    }

    pub(super) fn take_injections(&mut self, pending: &mut Pending<M, N>) {
        self.shared.plan.injections.deliver(|lp| self.home.holds(lp), pending, self.model);
    }
}
