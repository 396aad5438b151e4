//! Plans a run's phases: it shows the controller what each measures, and turns its decisions into placements.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::choices::choices;
use super::saving::Schedule;
use crate::balance::{self, Choices, Controller, Decision, Layout, Strategy, Survey};
use crate::comm::ThreadPool;
use crate::executor::{Oversight, Plan, Shaker, Statistics, Supervision};
use crate::kernel::meter::{self, Load, Meter};
use crate::kernel::profile::Migration;
use crate::kernel::{Assignment, Error, Placement};

/// A profile lists this many of the latest changes of placement.
const MOST_MIGRATIONS: usize = 256;
/// Adding this much of a tick, and then cutting off the fraction, rounds up.
const JUST_UNDER_ONE: f64 = 0.99;

pub(super) struct PhasePlanner<'a> {
    plan: &'a Plan<'a>,
    choices: Choices,
    controller: Controller,
    /// Whether the strategy may change. Not across ranks, which have no way to agree on it.
    may_change: bool,
    /// The strategy of the last phase, and what was decided at its end, until that has been carried out.
    decided: Option<(Strategy, Decision)>,
    /// `None` unless this process decides when the run is saved.
    schedule: Option<Schedule>,
    is_save_due: bool,
    /// One for each worker, or none if there is nothing to measure for.
    meters: Vec<Meter>,
    shaker: Shaker,
    started: Instant,
    /// Of all phases so far.
    statistics: Statistics,
    migrations: VecDeque<Migration>,
    /// The last assignment for each number of workers and layout, so that a failed trial loses no migration.
    earlier_assignments: HashMap<(usize, Layout), Assignment>,
}

impl<'a> PhasePlanner<'a> {
    pub fn new(plan: &'a Plan<'a>, is_across_ranks: bool) -> Self {
        let (settings, choices) = (plan.settings, choices(plan, is_across_ranks));
        let may_choose =
            !is_across_ranks && (choices.may_migrate || choices.windows || choices.optimistic_windows);
        let meters = if may_choose || settings.dilate || settings.profile { plan.threads } else { 0 };
        let gvt = (plan.threads > 1 || !choices.sequential).then_some(plan.gvt);
        Self {
            plan,
            choices,
            controller: Controller::new(choices),
            may_change: !is_across_ranks,
            decided: None,
            schedule: None,
            is_save_due: false,
            meters: (0..meters).map(|_| Meter::new(settings.profile, plan.rules.senders)).collect(),
            shaker: Shaker::new(settings, plan.threads),
            started: Instant::now(),
            statistics: Statistics { threads: plan.threads, ranks: 1, gvt, ..Statistics::default() },
            migrations: VecDeque::new(),
            earlier_assignments: HashMap::new(),
        }
    }

    /// How the next phase is to run.
    pub fn strategy(&self) -> Strategy {
        self.controller.strategy()
    }

    /// The bits of the lookahead that the next phase assumes, if it has optimistic windows.
    pub fn assumed_lookahead(&self) -> Option<u64> {
        // Ticks are whole, so rounding up keeps a lookahead of one or two.
        let clock = self.plan.rules.clock;
        let rounded_up = self.controller.assumed_lookahead() + JUST_UNDER_ONE * clock.grain();
        self.strategy().is_optimistic().then(|| clock.shifted(0, rounded_up))
    }

    /// The most workers that any phase will have.
    pub fn most_workers(&self) -> usize {
        if self.shaker.is_on() { self.choices.threads } else { self.choices.most_workers() }
    }

    /// The system has refused the threads. Plans the rest of the run for one worker, and returns whether that is a change
    /// which the settings allow.
    pub fn keep_to_one_worker(&mut self) -> bool {
        if !self.choices.may_use_fewer_workers || self.choices.cores == 1 {
            return false;
        }
        self.choices.cores = 1;
        self.controller = Controller::new(self.choices);
        if let Some((_, decision)) = &mut self.decided {
            *decision = Decision::Change(self.controller.strategy());
        }
        true
    }

    /// When the run began.
    pub fn started(&self) -> Instant {
        self.started
    }

    /// From now on, a phase ends when `schedule` says that a save is due.
    pub fn schedule_save(&mut self, schedule: Schedule) {
        (self.schedule, self.is_save_due) = (Some(schedule), false);
    }

    /// Whether the last phase was ended for a save.
    pub fn is_save_due(&self) -> bool {
        self.is_save_due
    }

    /// Has `advance` run one phase, which the controller may end. `committed` is what came before the phase.
    pub fn run_phase<E>(
        &mut self,
        committed: u64,
        advance: impl FnOnce(Oversight) -> Result<Statistics, E>,
    ) -> Result<(), E> {
        let (strategy, started, mut decision) = (self.strategy(), self.started, None);
        let mut meters = std::mem::take(&mut self.meters);
        let measured = meters.len().min(strategy.workers);
        let supervise = &mut |loads: &[Load]| {
            decision = decision.or_else(|| self.decide(loads));
            match decision {
                Some(_) => Supervision::EndPhase,
                None if self.controller.is_in_trial() => Supervision::Closely,
                None => Supervision::AtLeisure,
            }
        };
        let counts = advance(Oversight { meters: &mut meters[..measured], supervise, started, committed });
        self.meters = meters;
        self.end_phase(strategy, decision, counts?);
        Ok(())
    }

    /// Whether the phase is to end, given the workers' totals.
    fn decide(&mut self, loads: &[Load]) -> Option<Decision> {
        let now = self.started.elapsed().as_secs_f64();
        if self.schedule.as_mut().is_some_and(|schedule| schedule.is_due(loads)) {
            self.is_save_due = true;
            return Some(self.controller.end_phase_for_save(now));
        }
        if !self.may_change {
            return None;
        }
        let has_room =
            || self.plan.memory.has_room_for_a_copy(loads.iter().map(|load| load.pending_bytes).sum());
        self.controller.observe(now, loads, &has_room).or_else(|| {
            let shaken = self
                .choices
                .random_strategy(self.controller.least_delay(), &mut |bound| self.shaker.choose(bound))?;
            Some(self.controller.impose(now, Decision::Change(shaken)))
        })
    }

    fn end_phase(&mut self, strategy: Strategy, mut decision: Option<Decision>, counts: Statistics) {
        let least_delay = counts.least_delay.unwrap_or(f64::INFINITY);
        let folded = if strategy.workers == 1 && self.choices.threads > 1 { counts.executed } else { 0 };
        // Optimistic windows that nobody ended have failed, unless the run is over. They can also fail on the way to an end
        // that was asked for, and would then fail at the same place in the next phase.
        let may_have_failed = strategy.is_optimistic() && (decision.is_none() || counts.rolled_back > 0);
        self.statistics.append(Statistics { folded, ..counts }.counts());
        if may_have_failed && self.strategy().is_optimistic() {
            decision = Some(self.controller.recover(self.started.elapsed().as_secs_f64(), least_delay));
        }
        // After `recover`, which needs the lookahead that this phase assumed.
        self.controller.note_delay(least_delay);
        self.decided = decision.map(|decision| (strategy, decision));
    }

    /// Where the LPs go for the next phase, by the model's hints alone.
    pub fn fresh_assignment(&self, pool: &mut ThreadPool) -> Result<Assignment, Error> {
        let Strategy { workers, layout, .. } = self.strategy();
        balance::assign(self.plan.model, self.plan.rules.lps, workers, layout, pool)
    }

    /// Where the LPs go for a later phase, unless they stay as they are in `placement`.
    pub fn next_assignment(
        &mut self,
        placement: &Placement,
        pool: &mut ThreadPool,
    ) -> Result<Option<Assignment>, Error> {
        let (before, decision) = self.decided.expect("a phase ends early only for a reason");
        let next = match decision {
            Decision::Change(next) => next,
            Decision::Migrate { since } => return Ok(Some(self.rebalance(placement, since))),
        };
        if self.choices.may_migrate && self.shaker.is_on() {
            return Ok(Some(Assignment::from_owners(
                next.workers,
                self.shaker.scatter(placement.lps(), next.workers),
            )));
        }
        if !next.differs_in_placement(before) {
            return Ok(None);
        }
        self.earlier_assignments.insert((before.workers, before.layout), placement.assignment());
        match self.earlier_assignments.remove(&(next.workers, next.layout)) {
            Some(earlier) => Ok(Some(earlier)),
            None => self.fresh_assignment(pool).map(Some),
        }
    }

    /// Evens out the load that has been measured since so many seconds into the run.
    fn rebalance(&mut self, placement: &Placement, since: f64) -> Assignment {
        let survey = Survey::of(&mut self.meters, Duration::from_secs_f64(since), placement.lps());
        let mut owners: Vec<_> =
            placement.assignment().runs().flat_map(|(lps, worker)| lps.map(move |_| worker)).collect();
        survey.rebalance(&mut owners, placement.workers());
        Assignment::from_owners(placement.workers(), owners)
    }

    /// So many `lps` have changed worker for the next phase, at this virtual `time`.
    pub fn note_move(&mut self, lps: u32, time: f64) {
        if lps == 0 {
            return;
        }
        if let Some((_, Decision::Migrate { .. })) = self.decided {
            self.statistics.migrated += u64::from(lps);
        }
        if self.migrations.len() == MOST_MIGRATIONS {
            self.migrations.pop_front();
        }
        let (wall, workers) = (self.started.elapsed().as_secs_f64(), self.strategy().workers);
        self.migrations.push_back(Migration { wall, time, lps, workers });
    }

    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    /// The run has ended at this virtual time.
    pub fn finish(self, time: f64) -> Statistics {
        let profile =
            self.plan.settings.profile.then(|| meter::profile(self.meters, self.migrations.into(), time));
        Statistics { profile, ..self.statistics }
    }
}
