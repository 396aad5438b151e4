//! Takes a run from leg to leg, as the governor wishes.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::balancer::Survey;
use super::cancellation::Cancellation;
use super::crew::Crew;
use super::governor::{Governor, Wish};
use super::handover::{Handover, Leaving, Leg};
use super::meter::{self, Load, Meter};
use super::outcome::Finished;
use super::placement::Placement;
use super::profile::Migration;
use super::sequential::{self, Inspector};
use super::settings::Plan;
use super::shaker::Shaker;
use super::sink::Sink;
use super::{Error, Mode, Statistics, parallel};
use crate::comm::machine;
use crate::model::{Encoding, Model, Time};

const MOST_MIGRATIONS: usize = 256;
/// About what it takes to end one leg's threads and start the next one's.
const SETTLING: Duration = Duration::from_micros(400);

pub(super) fn run<'a, M: Model, C: Cancellation<M>>(
    plan: &'a Plan<'a, M>,
    sink: Sink<'a, M>,
) -> Result<Finished<M::State>, Error> {
    #[cfg(feature = "mpi")]
    if let Some(network) = plan.network {
        return super::cluster::run_leg::<M, C>(plan, network, sink);
    }
    let (settings, lps, started) = (plan.settings, plan.rules.lps, Instant::now());
    let may_fold = matches!(settings.mode, Mode::Auto | Mode::Sequential) && plan.live.is_none();
    let balances =
        settings.balance.unwrap_or(settings.mode == Mode::Auto) && plan.live.is_none() && plan.threads > 1;
    let size = u64::from(lps).saturating_add(plan.model.initial_events());
    let mut governor =
        balances.then(|| Governor::new(plan.threads, machine::default_threads, may_fold, size));
    let is_measured = balances || settings.dilate || settings.profile;
    let mut meters: Vec<_> =
        (0..plan.threads).filter(|_| is_measured).map(|_| Meter::new(settings.profile)).collect();
    let mut shaker = Shaker::new(settings, plan.threads);

    let mut workers = governor.as_ref().map_or(plan.threads, |governor| governor.workers);
    let mut placement = Placement::of(plan.model, lps, workers);
    // What this leg takes over, from how many workers, and on what wish.
    let mut start: Option<(Handover<M, C>, usize, Wish)> = None;
    let (mut statistics, mut migrations) =
        (Statistics { threads: plan.threads, ranks: 1, ..Statistics::default() }, VecDeque::new());
    // The last placement on each number of workers, so that a failed trial loses no migration.
    let mut earlier = HashMap::new();
    loop {
        let mut wish = None;
        let mut supervisor = |loads: &[Load]| {
            let has_room = loads.iter().map(|load| load.pending_bytes as u64).sum::<u64>() < plan.spare / 4;
            if let Some(governor) = governor.as_mut().filter(|_| wish.is_none() && has_room) {
                let now = started.elapsed();
                let shaken = shaker
                    .wants_workers(plan.threads)
                    .map(|any| Wish::Workers(if may_fold { any } else { workers }));
                wish = shaken.or_else(|| governor.observe(now.as_secs_f64(), loads));
            }
            wish.is_some()
        };
        let (measured, committed) = (meters.len().min(workers), statistics.executed - statistics.rolled_back);
        let wall = started.elapsed().as_secs_f64();
        let leg = Leg::<M, C> {
            plan,
            placement: &placement,
            workers,
            start: start.as_ref().map(|(handover, ..)| handover),
            meters: &mut meters[..measured],
            supervisor: Some(&mut supervisor),
            started,
            committed,
        };
        let is_alone = may_fold && workers == 1;
        let (leavings, mut counts) =
            if is_alone { sequential::run(leg, sink, ())? } else { parallel::run(leg, sink)? };
        let ended = Instant::now();
        counts.folded = if is_alone && plan.threads > 1 { counts.executed } else { 0 };
        statistics.append(counts.counts());
        if let Some((handover, before, wish)) = start.take() {
            let (moved, time) = (handover.moved(), M::Time::decode(handover.position.gvt.time).to_f64());
            if moved > 0 {
                statistics.migrated += if matches!(wish, Wish::Migration { .. }) { moved.into() } else { 0 };
                migrations.push_back(Migration { wall, time, lps: moved, workers });
                migrations.drain(..migrations.len().saturating_sub(MOST_MIGRATIONS));
            }
            earlier.insert(before, handover.old);
        }

        if let Leaving::Finished((_, time), _) = leavings[0] {
            statistics.gvt = (plan.threads > 1 || !may_fold).then_some(plan.gvt);
            statistics.profile = settings
                .profile
                .then(|| meter::profile(meters, migrations.into(), M::Time::decode(time).to_f64()));
            return Ok(Leaving::finish(leavings, placement, 0, statistics));
        }

        let halted = leavings.into_iter().filter_map(|leaving| match leaving {
            Leaving::Halted(position, cargo) => Some((position, cargo)),
            Leaving::Finished(..) => None,
        });
        let (positions, cargoes): (Vec<_>, Vec<_>) = halted.unzip();
        let (position, wish) = (positions[0], wish.expect("a leg halts only when its supervisor says so"));
        let before = workers;
        let next = match wish {
            Wish::Workers(count) => {
                workers = count;
                match shaker.scatter(lps, workers) {
                    scattered if !scattered.is_empty() => {
                        Placement::from_owners(Crew::new(lps, workers), workers, |lp| scattered[lp as usize])
                    }
                    _ => earlier.remove(&workers).unwrap_or_else(|| Placement::of(plan.model, lps, workers)),
                }
            }
            Wish::Migration { since } => {
                let mut owners: Vec<_> = (0..lps).map(|lp| placement.locate(lp).0 as u32).collect();
                Survey::of(&mut meters, Duration::from_secs_f64(since), lps).rebalance(&mut owners, workers);
                Placement::from_owners(Crew::new(lps, workers), workers, |lp| owners[lp as usize])
            }
        };
        // Dealing and unpacking each take about as long as packing did.
        let packing = cargoes.iter().map(|cargo| cargo.packing).max().unwrap_or_default();
        let seconds = (SETTLING + ended.elapsed() + 3 * packing).as_secs_f64();
        let old = std::mem::replace(&mut placement, next);
        start = Some((Handover::new(position, old, cargoes, workers), before, wish));
        governor.iter_mut().for_each(|governor| governor.handed_over(workers, seconds));
    }
}

/// One sequential leg, under an inspector.
pub(super) fn run_inspected<'a, M: Model, C: Cancellation<M>>(
    plan: &'a Plan<'a, M>,
    sink: Sink<'a, M>,
    inspector: impl Inspector<M, C>,
) -> Result<Finished<M::State>, Error> {
    let placement = Placement::blocks(plan.rules.lps, 1);
    let mut meters: Vec<_> = plan.settings.profile.then(|| Meter::new(true)).into_iter().collect();
    let (leavings, statistics) =
        sequential::run(Leg::only(plan, &placement, 1, &mut meters), sink, inspector)?;
    let mut finished =
        Leaving::finish(leavings, placement, 0, Statistics { threads: 1, ranks: 1, ..statistics });
    let time = M::Time::decode(finished.time).to_f64();
    finished.statistics.profile = plan.settings.profile.then(|| meter::profile(meters, Vec::new(), time));
    Ok(finished)
}
