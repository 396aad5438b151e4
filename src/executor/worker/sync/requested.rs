//! Syncs that a worker requests in the middle of a phase.

use std::collections::BTreeSet;

use super::agreement::{agree, reason_to_leave, summary};
use crate::executor::summary::{HaltReason, SyncSummary};
use crate::executor::worker::{Failure, Phase, Shard, Worker};
use crate::kernel::lock;
use crate::kernel::standstill::{self, Standstill};

/// In a shaken run, one sync in so many looks for a loop, which is otherwise too rare to be tested.
const SHAKEN_SEARCH_ODDS: usize = 8;

/// One worker's side of them.
pub(crate) struct Syncs {
    /// How many it has attended.
    attended: u64,
    /// What the memory bound counted at the last.
    used_at_last: usize,
    standstill: Standstill,
}

impl Syncs {
    pub fn new(phase: &Phase) -> Self {
        Self { attended: 0, used_at_last: 0, standstill: phase.plan.standstill(phase.placement.workers()) }
    }

    /// A reason to halt that all workers have yet to agree on. `own` is the executor's, if it has one.
    pub fn reason_to_halt(worker: &mut Worker, own: Option<HaltReason>) -> Option<HaltReason> {
        let is_held = worker.progress.is_held();
        let memory = (worker.memory.is_exceeded() && !is_held).then_some(HaltReason::Memory);
        let shaken = worker.shaker.wants_halt().then_some(HaltReason::Housekeeping);
        let reason = own.max(memory).max(shaken).max(reason_to_leave(worker.phase));
        let agreed = worker.progress.halt().map(|halt| halt.reason);
        // A halt that a live run's limit has come to stand before must be moved back.
        if reason > agreed { reason } else { agreed.filter(|_| is_held) }
    }

    /// Requests a sync if this worker has a reason, such as a `halt`. Returns whether anyone has requested one.
    pub fn request_if_needed(&mut self, worker: &Worker, halt: Option<HaltReason>) -> bool {
        let Worker { phase, progress, uncommitted, memory, live, .. } = worker;
        let has_stop = uncommitted.committed_stop(progress.gvt()).is_some();
        let stands_still = self.standstill.observe(progress.gvt().time, worker.measurements.not_undone());
        let keeps_growing = progress.memory_halt().is_some() && memory.is_due_for_recount(self.used_at_last);
        if halt.is_some()
            || has_stop
            || stands_still
            || keeps_growing
            || progress.has_reached_end()
            || live.wants_sync(progress, uncommitted)
        {
            phase.sync_request.call(self.attended);
        }
        phase.sync_request.is_called(self.attended)
    }

    /// Whether another worker, or a live run's handle, waits for this one.
    pub fn is_awaited(&self, worker: &Worker) -> bool {
        worker.phase.sync_request.is_called(self.attended) || worker.live.has_requests()
    }

    /// Attends the sync that has been requested, and adopts a stop or a halt that any worker has.
    ///
    /// `surplus`, if it is known, is the most by which this worker's `pending_bytes` can exceed its part of the sequential
    /// run's. So a run that does not fit the bound can fail without waiting for a halt.
    pub fn attend(
        &mut self,
        worker: &mut Worker,
        shard: &mut dyn Shard,
        halt: Option<HaltReason>,
        pending_bytes: usize,
        surplus: Option<usize>,
    ) -> Result<SyncSummary, Failure> {
        let plan = worker.phase.plan;
        self.attended += 1;
        if worker.live.is_live() {
            // Granting its requests delivers all messages, whatever the GVT algorithm was doing.
            worker.links.publish(shard);
        }
        let is_shaken =
            plan.settings.depth_limit.is_none() && worker.shaker.choose(SHAKEN_SEARCH_ODDS) == Some(0);
        let own = SyncSummary {
            halt,
            tied: if is_shaken { u64::MAX } else { self.standstill.tell() },
            searched: self.standstill.searched(),
            surplus: surplus.unwrap_or(usize::MAX),
            ..summary(worker, pending_bytes)
        };
        let all = agree(worker, own)?;
        let needed = all.pending_bytes.saturating_sub(all.surplus);
        if needed > plan.memory.bound() {
            return Err(plan.memory.shortage(needed, all.gvt).into());
        }
        self.used_at_last = all.used;
        if let Some(reason) = all.halt {
            worker.progress.adopt_halt(reason, &all);
        }
        Ok(all)
    }

    /// Whether the sync that gave `all` has found that the clock has stood still for long.
    pub fn suspects_loop(all: &SyncSummary) -> bool {
        standstill::is_suspicious(all.tied, all.searched)
    }

    /// Looks for a [zero-delay loop](standstill). The chain may pass through any LP, so all workers lend theirs to the one
    /// that follows it. Those of other ranks are not at hand, nor those that are `ahead` at a later time.
    #[cold]
    pub fn search_for_loop(
        &mut self,
        worker: &mut Worker,
        shard: &mut dyn Shard,
        all: &SyncSummary,
        ahead: BTreeSet<u32>,
    ) -> Result<(), Failure> {
        let lps_ahead = &worker.phase.lps_ahead;
        self.standstill.note_search(all.tied);
        lock(lps_ahead).extend(&ahead);
        shard.lend_lps()?;
        let first = shard.first_by_lp(all.gvt.time);
        let own = SyncSummary { suspect: first.map_or(u32::MAX, |(lp, _)| lp), ..SyncSummary::NOTHING };
        let suspect = worker.links.reduce(own)?.suspect;
        if let Some(first) = first.filter(|&(lp, _)| lp == suspect) {
            let lps_ahead = lock(lps_ahead);
            shard.search_for_loop(first, &|lp| !lps_ahead.contains(&lp))?;
        }
        worker.links.reduce(SyncSummary::NOTHING)?;
        shard.take_back_lps();
        lock(lps_ahead).retain(|lp| !ahead.contains(lp));
        Ok(())
    }
}
