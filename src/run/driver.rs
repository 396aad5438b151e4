//! Takes a run from phase to phase, as the controller decides.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::outcome::{FinalLps, Finished};
use super::threads;
use crate::balance::{self, Controller, Decision, Survey};
use crate::comm::{Team, machine};
use crate::executor::time_warp::{Cancellation, TimeWarp};
use crate::executor::{Check, Mode, Phase, Plan, Shaker, Statistics, sequential};
use crate::kernel::meter::{self, Load, Meter};
use crate::kernel::profile::Migration;
use crate::kernel::{Assignment, Cut, Error, Lps, Placement, Sink};
use crate::model::{Encoding, Model, Time};

const MOST_MIGRATIONS: usize = 256;
/// About what it takes to end one phase's threads and start the next one's.
const SETTLING: Duration = Duration::from_micros(400);

/// Across ranks, the `placement` is given, and stays.
pub(super) fn run<M: Model, C: Cancellation<M>>(
    plan: &Plan<M>,
    placement: Option<Placement>,
    sink: Sink<M>,
) -> Result<Finished<M::State>, Error>
where
    FinalLps<M::State>: From<Vec<Lps<M::State, C::Count>>>,
{
    let (settings, lps, started) = (plan.settings, plan.rules.lps, Instant::now());
    let is_fixed = plan.live.is_some() || plan.ranks.is_some();
    let may_fold = matches!(settings.mode, Mode::Auto | Mode::Sequential) && !is_fixed;
    let balances = settings.balance.unwrap_or(settings.mode == Mode::Auto) && !is_fixed && plan.threads > 1;
    let size = u64::from(lps).saturating_add(plan.model.initial_events());
    let mut controller =
        balances.then(|| Controller::new(plan.threads, machine::default_threads, may_fold, size));
    let is_measured = balances || settings.dilate || settings.profile;
    let mut meters: Vec<_> =
        (0..plan.threads).filter(|_| is_measured).map(|_| Meter::new(settings.profile)).collect();
    let mut shaker = Shaker::new(settings, plan.threads);

    let workers = controller.as_ref().map_or(plan.threads, |controller| controller.workers);
    let placement = placement.unwrap_or_else(|| Placement::new(&balance::assign(plan.model, lps, workers)));
    let mut cut = Cut::before_init(plan.model, plan.until, placement, plan.own_workers(workers))?;
    let (mut statistics, mut migrations) =
        (Statistics { threads: plan.threads, ranks: 1, ..Statistics::default() }, VecDeque::new());
    // The last assignment to each number of workers, so that a failed trial loses no migration.
    let mut earlier = HashMap::new();
    loop {
        let (workers, mut decision) = (cut.shards.len(), None);
        let mut should_end = |loads: &[Load]| {
            let has_room = loads.iter().map(|load| load.pending_bytes as u64).sum::<u64>() < plan.spare / 4;
            if let Some(controller) = controller.as_mut().filter(|_| decision.is_none() && has_room) {
                let shaken = shaker
                    .wants_workers(plan.threads)
                    .map(|any| Decision::Workers(if may_fold { any } else { workers }));
                decision = shaken.or_else(|| controller.observe(started.elapsed().as_secs_f64(), loads));
            }
            decision.is_some()
        };
        let (measured, committed) = (meters.len().min(workers), statistics.executed - statistics.rolled_back);
        let phase =
            Phase { meters: &mut meters[..measured], should_end: &mut should_end, started, committed };
        let counts = if may_fold && workers == 1 {
            let counts = sequential::advance(&mut cut, plan, phase, sink, ())?;
            Statistics { folded: if plan.threads > 1 { counts.executed } else { 0 }, ..counts }
        } else {
            let team = Team::new(workers);
            threads::advance(&mut cut, &TimeWarp::<C>::new(plan, &team), team, plan, phase, sink)?
        };
        statistics.append(counts.counts());
        if let Some((_, time)) = cut.position.ending {
            statistics.gvt = (plan.threads > 1 || !may_fold).then_some(plan.gvt);
            statistics.profile = settings
                .profile
                .then(|| meter::profile(meters, migrations.into(), M::Time::decode(time).to_f64()));
            return Ok(Finished::new(cut, statistics));
        }

        let (ended, current) = (Instant::now(), cut.placement.assignment());
        let decision = decision.expect("a phase ends early only when it is told to");
        let wanted = match decision {
            Decision::Workers(count) => match shaker.scatter(lps, count) {
                scattered if !scattered.is_empty() => Assignment::from_owners(count, scattered),
                _ => earlier.remove(&count).unwrap_or_else(|| balance::assign(plan.model, lps, count)),
            },
            Decision::Migration { since } => {
                let mut owners: Vec<_> =
                    current.runs().flat_map(|(lps, worker)| lps.map(move |_| worker)).collect();
                Survey::of(&mut meters, Duration::from_secs_f64(since), lps).rebalance(&mut owners, workers);
                Assignment::from_owners(workers, owners)
            }
        };
        earlier.insert(workers, current);
        let moved = cut.rearrange(plan.model, &wanted)?;
        if moved > 0 {
            statistics.migrated +=
                if matches!(decision, Decision::Migration { .. }) { moved.into() } else { 0 };
            let (wall, time) =
                (started.elapsed().as_secs_f64(), M::Time::decode(cut.position.gvt.time).to_f64());
            migrations.push_back(Migration { wall, time, lps: moved, workers: wanted.workers() });
            migrations.drain(..migrations.len().saturating_sub(MOST_MIGRATIONS));
        }
        let seconds = (SETTLING + ended.elapsed()).as_secs_f64();
        controller.iter_mut().for_each(|controller| controller.handed_over(wanted.workers(), seconds));
    }
}

/// One sequential phase, in which each event is checked.
pub(super) fn run_checked<M>(
    plan: &Plan<M>,
    _: Option<Placement>,
    sink: Sink<M>,
) -> Result<Finished<M::State>, Error>
where
    M: Model<State: std::fmt::Debug, Event: std::fmt::Debug, Output: std::fmt::Debug>,
{
    let placement = Placement::new(&Assignment::blocks(plan.rules.lps, 1));
    let mut cut = Cut::before_init(plan.model, plan.until, placement, 0..1)?;
    let mut meters: Vec<_> = plan.settings.profile.then(|| Meter::new(true)).into_iter().collect();
    let phase =
        Phase { meters: &mut meters, should_end: &mut |_| false, started: Instant::now(), committed: 0 };
    let counts = sequential::advance(&mut cut, plan, phase, sink, Check::new(plan))?;
    let time = cut.position.ending.map_or(0.0, |(_, time)| M::Time::decode(time).to_f64());
    let profile = plan.settings.profile.then(|| meter::profile(meters, Vec::new(), time));
    Ok(Finished::new(cut, Statistics { threads: 1, ranks: 1, profile, ..counts }))
}
