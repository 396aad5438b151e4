//! Syncs: the rare moments at which all workers stand still and agree on something.
//!
//! They start a phase, move its end for a stop or a halt, and settle it there.

use super::{Failure, Worker};
use crate::executor::summary::{HaltReason, SyncSummary};
use crate::kernel::{Error, Pending, Position, SendCount};
use crate::model::Model;
use crate::model::order::Key;

impl<M: Model, N: SendCount> Worker<'_, M, N> {
    /// An event has asked to end the run at `end`. Once one stop is agreed, no later one matters.
    pub fn note_stop(&mut self, event: Key, lp: u32, end: Key) {
        if self.progress.ends().stop.is_none() {
            self.uncommitted.add_stop(event, lp, end);
        }
    }

    pub fn summary(&self, pending_bytes: usize) -> SyncSummary {
        SyncSummary {
            stop: self.uncommitted.committed_stop(self.progress.gvt()).unwrap_or(Key::MAX),
            routes: self.links.routes(),
            hurry_until: self.live.as_ref().map_or(0, |live| live.hurry_until),
            is_idle: self.is_idle(),
            used: self.budget.used(),
            pending_bytes,
            ..self.progress.summary()
        }
    }

    /// Waits for all, and adopts a stop that any has committed.
    pub fn sync(&mut self, own: SyncSummary) -> Result<SyncSummary, Failure> {
        self.shaker.stall();
        let all = self.links.reduce(own)?;
        if all.stop < Key::MAX {
            self.progress.adopt_stop(all.stop);
            self.uncommitted.forget_stops();
        }
        Ok(all)
    }

    /// A reason to halt that needs a sync.
    pub fn reason_to_halt(&mut self, needs_housekeeping: bool) -> Option<HaltReason> {
        let memory = (self.budget.is_exceeded() && !self.progress.is_held()).then_some(HaltReason::Memory);
        let housekeeping =
            (needs_housekeeping || self.shaker.wants_halt()).then_some(HaltReason::Housekeeping);
        let reason = memory.max(housekeeping).max(self.reason_to_leave());
        let halting = self.progress.halt().map(|halt| halt.reason);
        // A halt that the limit has come to stand before must be moved back.
        if reason > halting { reason } else { halting.filter(|_| self.progress.is_held()) }
    }

    fn reason_to_leave(&self) -> Option<HaltReason> {
        let next_phase = self.shared.should_end().then_some(HaltReason::NextPhase);
        self.shared.plan.interrupt().or(next_phase)
    }

    /// Requests a sync if this worker has a reason, such as a `halt`. Returns whether anyone has requested one.
    pub fn is_sync_requested(&mut self, halt: Option<HaltReason>) -> bool {
        let has_stop = self.uncommitted.committed_stop(self.progress.gvt()).is_some();
        let events = self.statistics.executed - self.statistics.rolled_back;
        let stands_still = self.standstill.observe(self.progress.gvt().time, events);
        let step = (self.shared.plan.memory / 32).max(64 << 10);
        let keeps_growing = self.memory_halt().is_some() && self.budget.used() > self.used_at_sync + step;
        if halt.is_some()
            || has_stop
            || stands_still
            || keeps_growing
            || self.progress.has_reached_end()
            || self.has_live_reason_to_sync()
        {
            self.shared.sync_request.call(self.syncs_attended);
        }
        self.shared.sync_request.is_called(self.syncs_attended)
    }

    /// Whether another worker, or a live run's handle, waits for this one.
    pub fn is_called(&self) -> bool {
        self.shared.sync_request.is_called(self.syncs_attended)
            || self.live.as_ref().is_some_and(|live| live.host.has_requests())
    }

    /// The bytes that were in use when a halt for memory was agreed, while it lasts.
    pub fn memory_halt(&self) -> Option<usize> {
        self.progress.halt().filter(|halt| halt.reason == HaltReason::Memory).map(|halt| halt.used)
    }

    /// The next [`settle`](Self::settle) ends the phase at GVT, beyond which nothing has run. All workers call it.
    pub fn end_phase_at_gvt(&mut self) {
        self.progress.halt_at_gvt();
        self.shared.end_phase();
    }

    /// Attends the sync that has been requested, and adopts a halt that any worker wants.
    ///
    /// `surplus`, if it is known, is the most by which its pending events can exceed their part of the sequential run's.
    /// So a run that does not fit the bound can fail without waiting for a halt.
    pub fn attend_sync(
        &mut self,
        halt: Option<HaltReason>,
        pending_bytes: usize,
        surplus: Option<usize>,
    ) -> Result<SyncSummary, Failure> {
        self.syncs_attended += 1;
        if self.live.is_some() {
            // Whatever the GVT algorithm was doing, it will not go on.
            self.links.publish();
        }
        // A search is otherwise too rare to be tested.
        let is_shaken = self.shared.plan.settings.depth_limit.is_none() && self.shaker.choose(8) == Some(0);
        let (tied, searched) =
            (if is_shaken { u64::MAX } else { self.standstill.tell() }, self.standstill.searched);
        let surplus = surplus.unwrap_or(usize::MAX);
        let all = self.sync(SyncSummary { halt, tied, searched, surplus, ..self.summary(pending_bytes) })?;
        let (needed, bound) = (all.pending_bytes.saturating_sub(all.surplus), self.shared.plan.memory);
        if needed > bound {
            return Err(Error::memory::<M::Time>(needed, bound, all.gvt).into());
        }
        self.used_at_sync = all.used;
        all.halt.into_iter().for_each(|reason| self.progress.adopt_halt(reason, &all));
        Ok(all)
    }

    /// All before the end is committed, and all after it undone: makes that a cut. Returns its position, unless the
    /// phase goes on.
    pub fn settle(&mut self, pending: &mut Pending<M, N>) -> Result<Option<Position>, Failure> {
        self.deliver_all(self.summary(0), pending)?;
        if self.progress.halt().is_some() {
            pending.purge(self.model, |_| true);
        }
        let all = self.audit(pending)?;
        Ok(self.progress.conclude(&all, self.live.is_some()))
    }

    /// Leaves no message in transit. Nobody may send again before the next sync.
    pub(super) fn deliver_all(
        &mut self,
        own: SyncSummary,
        pending: &mut Pending<M, N>,
    ) -> Result<SyncSummary, Failure> {
        self.links.publish();
        let all = self.sync(own)?;
        self.links.drain_network(pending)?;
        self.links.receive_into(pending);
        Ok(all)
    }

    /// With no speculation and nothing in transit, the pending events are the sequential run's, and must fit.
    pub(super) fn audit(&mut self, pending: &mut Pending<M, N>) -> Result<SyncSummary, Failure> {
        let next_time = if pending.has_events(self.model) { pending.front().time } else { u64::MAX };
        let (halt, bound) = (self.reason_to_leave(), self.shared.plan.memory);
        self.account(pending.bytes(), 0, 0);
        let mut all = self.sync(SyncSummary { next_time, halt, ..self.summary(pending.bytes()) })?;
        if all.pending_bytes > bound {
            pending.purge(self.model, |_| true);
            self.account(pending.bytes(), 0, 0);
            all.pending_bytes = self.sync(self.summary(pending.bytes()))?.pending_bytes;
        }
        if all.pending_bytes > bound {
            return Err(Error::memory::<M::Time>(all.pending_bytes, bound, self.progress.gvt()).into());
        }
        self.progress.restart_from(self.progress.gvt(), Some(all.next_time).filter(|&time| time < u64::MAX));
        self.links.reset_balance();
        Ok(all)
    }
}
