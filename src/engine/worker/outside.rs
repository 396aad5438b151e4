//! A worker's dealings with a live handle: the limit, queries, events' barriers, and requests.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use super::meeting::Minutes;
use super::{Failure, Worker};
use crate::engine::cancellation::Cancellation;
use crate::engine::desk::{Desk, Grant};
use crate::engine::history::Before;
use crate::engine::holds::Owner;
use crate::engine::lp::{self, Lp};
use crate::model::order::Key;
use crate::model::{Encoding, Model, undo};

/// After an injection, another is expected for this long.
const RESPONSIVE: Duration = Duration::from_millis(100);

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// Follows the limit and answers queries. Returns whether there was anything to do.
    #[inline(never)]
    pub(super) fn serve(&mut self, desk: &Desk<M>) -> bool {
        let limit = self.limit;
        let has_advanced = !self.mail.is_routing && self.allowed_gvt() > self.gvt;
        if has_advanced {
            self.commit_allowed(false);
            self.widen_safe_window();
        }
        if desk.queries.has_items() {
            self.answer_queries(desk);
        }
        #[cfg(feature = "mpi")]
        let has_advanced = self.run_errands(desk) | has_advanced;
        // A new limit may change the demand for GVT, which the next pass must see.
        has_advanced || self.limit != limit
    }

    /// Whether requests are waiting, and may have their meeting now.
    pub(super) fn is_asked(&self) -> bool {
        self.desk.is_some_and(|desk| desk.requests.has_items())
            && (!self.owes_round
                || self.estimate.time >= self.limit
                || self.shared.post_office.is_backed_up(self.id))
    }

    /// Whether somebody outside is waiting for the next GVT.
    pub(super) fn is_hurried(&self, front: Key) -> bool {
        self.desk.is_some_and(|desk| {
            desk.requests.has_items() || (self.gvt.time < self.hurry_until && self.hurry_until <= front.time)
        })
    }

    /// The last estimate, as far as the limit allows. It reads the limit afresh, which must follow the estimate.
    pub(super) fn allowed_gvt(&mut self) -> Key {
        self.limit = self.desk.map_or(u64::MAX, |desk| desk.limit.time());
        if self.is_idle() { self.gvt } else { self.estimate.min(self.ends.first()).min(Key::at(self.limit)) }
    }

    /// Whether no event is left, nothing holds the run, and it is to wait for injections rather than end.
    pub(super) fn is_idle(&self) -> bool {
        self.desk.is_some_and(|desk| {
            let is_free = self.limit >= M::Time::NEVER && self.ends.first() == self.ends.until;
            self.estimate == Key::MAX && is_free && !desk.ends_when_idle.load(Relaxed)
        })
    }

    pub(super) fn has_committed_barrier(&self) -> bool {
        self.barriers.first_key_value().is_some_and(|(&(event, _), _)| event < self.gvt)
    }

    /// Its time, and the LP that raised it.
    pub(super) fn take_committed_barrier(&mut self) -> Option<(u64, u32)> {
        let ((_, lp), time) = self.has_committed_barrier().then(|| self.barriers.pop_first())??;
        Some((time, lp))
    }

    /// Raises the barriers of committed events. Each held GVT until now, so nobody has passed it. Across ranks they
    /// wait for a meeting.
    pub(super) fn raise_barriers(&mut self, desk: &Desk<M>) {
        while self.shared.plan.ranks() == 1
            && let Some((time, lp)) = self.take_committed_barrier()
        {
            desk.limit.change(|holds| holds.raise(time, Owner::Event { lp, is_announced: false }));
            self.limit = self.limit.min(time);
        }
    }

    fn answer_queries(&mut self, desk: &Desk<M>) {
        let final_before =
            self.pending.front().min(Key::at(self.safe_bound.min(self.end_time()))).max(self.gvt);
        // At the very end, the outcome answers.
        if self.gvt < self.ends.first() {
            // A handler that has failed for good has left half a state, and the run is about to end.
            let is_whole = |lp| self.suspended.get(&lp).is_none_or(|&fault| fault >= final_before);
            for query in desk.queries.take(|query| self.home.holds(query.lp) && is_whole(query.lp)) {
                self.promised = self.promised.max(final_before.next_whole_time());
                // The asker may have given up.
                let _ = query.reply.send((final_before.time, self.state_before(query.lp, final_before)));
                thread::yield_now();
            }
        }
    }

    /// A copy of an LP's state before all its events from `key` on.
    fn state_before(&mut self, lp: u32, key: Key) -> M::State {
        let index = self.home.index(lp);
        let (lp, mut earliest) = (&self.lps[index], None);
        let mut newest = lp.newest;
        while let Some(entry) =
            self.history.get(newest).filter(|entry| entry.message.as_ref().is_some_and(|m| m.key() >= key))
        {
            earliest = if matches!(entry.before, Before::Skipped) { earliest } else { Some(&entry.before) };
            newest = entry.previous;
        }
        match earliest {
            None => lp.state.clone(),
            Some(Before::Saved(state)) => state.clone(),
            Some(_) => {
                let mut copy = Lp { state: undo::save(&lp.state), counters: lp.counters, newest };
                self.checkpoints.rebuild(index, &mut copy, &self.history, &mut self.executor);
                copy.state.clone()
            }
        }
    }

    /// The rest of a meeting in a live run. An injection may fall below what a GVT round has already heard, so
    /// all messages are delivered and the algorithm starts afresh. No speculation is lost.
    pub(super) fn grant_requests(&mut self, desk: &Desk<M>, mut minutes: Minutes) -> Result<(), Failure> {
        self.complete_routing(minutes.routes)?;
        #[cfg(feature = "mpi")]
        self.hand_in_barriers(desk)?;
        self.receive(false);
        let is_idle = minutes.is_idle;
        if is_idle {
            self.last_final = self.history.events().fold(self.last_final, |last, key| last.max(key.time));
            minutes = self.meet(self.minutes())?;
        }
        if self.number == 0 {
            let mut injections = Vec::new();
            desk.limit.change(|holds| {
                let now = minutes.first_open_time().min(holds.limit());
                if is_idle && holds.limit() >= M::Time::NEVER && !desk.ends_when_idle.load(Relaxed) {
                    holds.idle = now;
                }
                let is_full = minutes.pending_bytes > self.shared.plan.memory / 16 * 15;
                let mut grant = Grant { now, is_full, holds, injections: &mut injections };
                desk.requests.take(|_| true).into_iter().for_each(|request| request(&mut grant));
            });
            let first = injections.iter().map(|injection| injection.time.encode() + 1).min();
            self.hurry_until = self
                .hurry_until
                .max(first.filter(|&time| time <= minutes.first_open_time() + 1).unwrap_or(0));
            injections.into_iter().for_each(|injection| self.shared.plan.inject(injection));
        }
        #[cfg(feature = "mpi")]
        self.hand_out_grants(desk)?;
        if self.id == 0 {
            self.shared.renew_algorithm();
        }
        self.hurry_until = self.meet(self.minutes())?.hurry_until;
        if self.hurry_until > self.gvt.time {
            self.responsive_until = self.now + RESPONSIVE;
        }
        self.algorithm = self.shared.take_algorithm(self.id);
        self.take_injections();
        // An injection may have come before that event.
        self.resumed_at = 0;
        self.start_afresh(minutes.gvt);
        (self.limit, self.owes_round) = (desk.limit.time(), true);
        // The asker has been woken, and may have no core but this one.
        thread::yield_now();
        Ok(())
    }

    pub(super) fn take_injections(&mut self) {
        for (serial, injection) in
            self.shared.plan.injections.take(|(_, injection)| self.home.holds(injection.lp))
        {
            self.pending.push(lp::injected(serial, injection));
        }
    }
}
