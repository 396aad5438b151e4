//! The one reduction that every step of a sync is.

use crate::executor::summary::{HaltReason, SyncSummary};
use crate::executor::worker::{Failure, Phase, Worker};
use crate::model::order::Key;

/// What a worker brings to every reduction. Its pending events take `pending_bytes`, where that matters.
pub(super) fn summary(worker: &Worker, pending_bytes: usize) -> SyncSummary {
    SyncSummary {
        stop: worker.uncommitted.committed_stop(worker.progress.gvt()).unwrap_or(Key::MAX),
        routes: worker.links.routes(),
        hurry_until: worker.live.hurry_until(),
        is_idle: worker.live.is_idle(&worker.progress),
        used: worker.memory.used(),
        pending_bytes,
        ..worker.progress.summary()
    }
}

/// Waits for all workers, and adopts a stop that any has committed. Returns the merge of their summaries.
pub(super) fn agree(worker: &mut Worker, own: SyncSummary) -> Result<SyncSummary, Failure> {
    worker.shaker.stall();
    let all = worker.links.reduce(own)?;
    if all.stop < Key::MAX {
        worker.progress.adopt_stop(all.stop);
        worker.uncommitted.forget_stops();
    }
    Ok(all)
}

/// Why the phase is to end before the run's end, if it is.
pub(super) fn reason_to_leave(phase: &Phase) -> Option<HaltReason> {
    phase.plan.interrupt().or(phase.should_end().then_some(HaltReason::NextPhase))
}
