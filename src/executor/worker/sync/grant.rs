//! The rest of a sync in a live run, which serves the handle's requests.

use std::thread;

use super::agreement::{agree, summary};
use crate::executor::LiveHost;
use crate::executor::summary::SyncSummary;
use crate::executor::worker::{Failure, Shard, Worker};

/// Requests have been served. An injection may fall below what a GVT round had already heard, so all messages have been
/// delivered and the estimate is forgotten. The GVT algorithm must start afresh, but no speculation is lost.
pub(crate) struct Granted {
    /// Whether somebody now waits for GVT.
    pub is_hurried: bool,
}

/// Follows the reduction that gave `all`. It does nothing in a run that is not live.
pub(crate) fn grant_requests(
    worker: &mut Worker,
    shard: &mut dyn Shard,
    mut all: SyncSummary,
) -> Result<Option<Granted>, Failure> {
    let Some(host) = worker.live.host() else { return Ok(None) };
    worker.links.complete_routing(all.routes, shard)?;
    while let Some(network) = worker.links.network()
        && let Some((time, lp)) = worker.uncommitted.take_committed_barrier(worker.progress.gvt())
    {
        network.send_barrier(time, lp);
    }
    worker.links.drain_network(shard)?;
    worker.links.receive_messages(shard);
    if all.is_idle {
        // Every event that has run is final now, which moves the first open time.
        let own = summary(worker, shard.queued().bytes);
        all = SyncSummary { is_idle: true, ..agree(worker, own)? };
    }
    let hurry_until = if worker.number() == 0 { serve(worker, shard, host, &all) } else { 0 };
    worker.links.drain_network(shard)?;
    if worker.number() > 0 {
        worker.live.relay(&mut worker.links, &worker.uncommitted);
    }

    let own = summary(worker, 0);
    let hurry_until =
        agree(worker, SyncSummary { hurry_until: hurry_until.max(own.hurry_until), ..own })?.hurry_until;
    worker.live.note_grant(hurry_until);
    worker.measurements.note_pause();
    shard.take_injections();
    worker.progress.restart_from(all.gvt, None);
    worker.progress.set_limit(host.limit());
    worker.links.reset_balance();
    // The asker has been woken, and may have no core but this one.
    thread::yield_now();
    Ok(Some(Granted { is_hurried: hurry_until > worker.progress.gvt().time }))
}

/// Worker 0's part. Returns the time that GVT must reach for an injection "now" to take effect, or 0.
#[cfg_attr(not(feature = "mpi"), expect(unused_variables))]
fn serve(worker: &mut Worker, shard: &mut dyn Shard, host: &dyn LiveHost, all: &SyncSummary) -> u64 {
    let (plan, now, mut earliest) = (worker.phase.plan, all.first_open_time(), u64::MAX);
    worker.live.relay(&mut worker.links, &worker.uncommitted);
    let is_full = !plan.memory.has_room_for_injections(all.pending_bytes);
    host.grant(now, all.is_idle, is_full, &mut |time| {
        earliest = earliest.min(time);
        plan.number_injection()
    });
    #[cfg(feature = "mpi")]
    shard.forward_injections();
    worker.live.relay(&mut worker.links, &worker.uncommitted);
    if earliest <= now { earliest + 1 } else { 0 }
}
