//! The syncs in which the workers hold a cut: at the start of a phase, and once GVT has reached a halt or the end.

use super::agreement::{agree, reason_to_leave, summary};
use crate::executor::summary::SyncSummary;
use crate::executor::worker::{Failure, Shard, Worker};
use crate::kernel::Position;
use crate::kernel::memory::Usage;
use crate::kernel::meter::Load;

/// While it makes its LPs, a worker looks at the memory bound after at most so many.
const INITS_BETWEEN_LOOKS: usize = 64;

/// Returns once every worker holds its part of the cut. In the first phase, each makes its own LPs, so that their memory is
/// near its core.
pub(crate) fn begin(worker: &mut Worker, shard: &mut dyn Shard) -> Result<(), Failure> {
    let mut has_failed = false;
    if !worker.phase.start.has_begun() {
        has_failed = !init_lps(worker, shard)?;
        shard.take_injections();
        worker.progress.pass_init();
        worker.raise_barriers();
    }
    worker.post(shard, Load::default());
    if deliver_all(worker, shard, has_failed)?.has_failed {
        // The collector has the fault.
        return Err(Failure::Elsewhere);
    }
    audit(worker, shard)?;
    Ok(())
}

/// Makes this worker's LPs, up to the first whose `init` fails. Returns whether all succeeded.
fn init_lps(worker: &mut Worker, shard: &mut dyn Shard) -> Result<bool, Failure> {
    let (mut lps, slack) =
        (worker.phase.placement.members(worker.number()).peekable(), worker.memory.slack());
    while lps.peek().is_some() {
        let most_bytes = (shard.queued().bytes + slack) as isize + shard.bytes_in_transit();
        if !shard.init(&mut lps.by_ref().take(INITS_BETWEEN_LOOKS), most_bytes, &mut worker.uncommitted) {
            return Ok(false);
        }
        if shard.may_hide(slack) {
            shard.purge();
        }
        account_queue(worker, shard);
        worker.phase.check_abort()?;
        worker.memory.check_growth(0, worker.progress.gvt())?;
    }
    Ok(true)
}

/// All before the end is committed, and all after it undone: makes that a cut. Returns its position, unless the phase goes on.
pub(crate) fn settle(worker: &mut Worker, shard: &mut dyn Shard) -> Result<Option<Position>, Failure> {
    deliver_all(worker, shard, false)?;
    if worker.progress.halt().is_some() {
        shard.purge();
    }
    let all = audit(worker, shard)?;
    Ok(worker.progress.conclude(&all, worker.live.is_live()))
}

/// Leaves no message in transit. Nobody may send again before the next reduction.
fn deliver_all(worker: &mut Worker, shard: &mut dyn Shard, has_failed: bool) -> Result<SyncSummary, Failure> {
    worker.links.publish(shard);
    let all = agree(worker, SyncSummary { has_failed, ..summary(worker, 0) })?;
    worker.links.drain_network(shard)?;
    worker.links.receive_messages(shard);
    Ok(all)
}

/// With no speculation and nothing in transit, the pending events are the sequential run's, and must fit the bound.
fn audit(worker: &mut Worker, shard: &mut dyn Shard) -> Result<SyncSummary, Failure> {
    let (memory, halt) = (&worker.phase.plan.memory, reason_to_leave(worker.phase));
    let next_time = if shard.has_events() { shard.queue_front().time } else { u64::MAX };
    let pending_bytes = account_queue(worker, shard);
    let mut all = agree(worker, SyncSummary { next_time, halt, ..summary(worker, pending_bytes) })?;
    if all.pending_bytes > memory.bound() {
        // Cancelled timers do not count.
        shard.purge();
        let pending_bytes = account_queue(worker, shard);
        all.pending_bytes = agree(worker, summary(worker, pending_bytes))?.pending_bytes;
    }
    if all.pending_bytes > memory.bound() {
        return Err(memory.shortage(all.pending_bytes, worker.progress.gvt()).into());
    }
    worker.progress.restart_from(worker.progress.gvt(), Some(all.next_time).filter(|&time| time < u64::MAX));
    worker.links.reset_balance();
    Ok(all)
}

/// The worker holds nothing but its queue. Returns the bytes of that.
fn account_queue(worker: &mut Worker, shard: &mut dyn Shard) -> usize {
    let pending = shard.queued().bytes;
    worker.account(shard, Usage { pending, ..Usage::default() });
    pending
}
