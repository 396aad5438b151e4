//! What is done to all shards of a cut between two phases. Each shard's part is done by the thread that is to run it, so that
//! its memory is near that thread's core.

use super::core::Core;
use crate::comm::ThreadPool;
use crate::executor::Plan;
use crate::kernel::relocation::Relocation;
use crate::kernel::{Assignment, Cut, Error, fork_join};
use crate::model::Random;

/// Makes the shards of a cut before every `init`, with room for what they will hold.
pub(super) fn create(core: &dyn Core, cut: &Cut, plan: &Plan, pool: &mut ThreadPool) -> Result<(), Error> {
    let events_per_lp = plan.model.expected_initial_events() as f64 / f64::from(plan.rules.lps.max(1));
    fork_join(pool, cut.own_workers.len(), &|shard| {
        let lps = cut.placement.size(cut.own_workers.start + shard);
        core.create_shard(shard, lps, (events_per_lp * lps as f64) as usize)
    })
}

/// Drops all antimessages and tombstones, with the events that they cancel.
pub(super) fn purge(core: &dyn Core, cut: &Cut, pool: &mut ThreadPool) -> Result<(), Error> {
    fork_join(pool, cut.own_workers.len(), &|shard| {
        core.purge(shard);
        Ok(())
    })
}

/// Queues the injections that a continued run has from its start.
pub(super) fn take_injections(core: &dyn Core, cut: &Cut) {
    for (shard, worker) in cut.own_workers.clone().enumerate() {
        core.take_injections(shard, cut.placement.home(worker));
    }
}

/// Gives every LP a new random stream, for a branch with this seed.
pub(super) fn reseed(core: &dyn Core, cut: &Cut, seed: u64) {
    // The old position is mixed in, so that branching twice with one seed repeats no numbers.
    let reseed = |position, lp| Random::start(seed ^ Random::start(position, lp), lp);
    for (shard, worker) in cut.own_workers.clone().enumerate() {
        core.reseed(shard, &mut cut.placement.indexed_members(worker), &reseed);
    }
}

/// Moves LPs, with their events, to the workers that `wanted` names. The cut must be whole. Returns how many moved.
pub(super) fn relocate(
    core: &dyn Core,
    cut: &mut Cut,
    wanted: &Assignment,
    pool: &mut ThreadPool,
) -> Result<u32, Error> {
    let (before, after) = (cut.placement.workers(), wanted.workers());
    if before == after && cut.placement.assignment() == *wanted {
        return Ok(0);
    }
    let slots: Vec<_> = (0..before).map(|shard| core.lp_slots(shard)).collect();
    let Relocation { placement, arrivals, has_lost, moved } =
        Relocation::plan(&cut.placement, &slots, wanted);
    fork_join(pool, before.max(after), &|shard| {
        if shard >= before {
            core.create_shard(shard, 0, 0)?;
        } else if has_lost[shard] {
            core.send_events_away(shard, &placement);
        }
        arrivals.get(shard).map_or(Ok(()), |arrivals| core.fetch_lps(shard, arrivals))
    })?;
    fork_join(pool, before.max(after), &|shard| match arrivals.get(shard) {
        Some(arrivals) => core.settle_arrivals(shard, arrivals),
        None => {
            core.drop_shard(shard);
            Ok(())
        }
    })?;
    (cut.placement, cut.own_workers) = (placement, 0..after);
    Ok(moved)
}
