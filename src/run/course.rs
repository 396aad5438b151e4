//! What a run carries from phase to phase besides the cut: the controller, measurements and counts.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::schedule::Schedule;
use crate::balance::{Choices, Controller, Decision, Layout, Strategy, Survey};
use crate::comm::machine;
use crate::executor::{Mode, Phase, Plan, Shaker, Statistics, Supervision};
use crate::kernel::meter::{self, Load, Meter};
use crate::kernel::profile::Migration;
use crate::kernel::{Assignment, Error, Placement};
use crate::model::{Encoding, Model, Time};

const MOST_MIGRATIONS: usize = 256;

/// What the mode, the settings and the model leave open.
fn choices<M: Model>(plan: &Plan<M>) -> Choices {
    let (settings, lookahead, is_local) =
        (plan.settings, plan.rules.lookahead.to_f64(), plan.ranks.is_none());
    let (is_auto, is_plain) = (settings.mode == Mode::Auto, is_local && plan.live.is_none());
    let may_migrate = settings.balance.unwrap_or(is_auto) && is_local && plan.threads > 1;
    // Where a panic aborts the process, one on a speculative state would too.
    let may_speculate = cfg!(panic = "unwind");
    let is_free = is_auto && is_local && !(settings.tunes_time_warp() && may_speculate);
    let sequential = (is_auto || settings.mode == Mode::Sequential) && is_plain;
    let windows = lookahead > 0.0
        && (is_free || settings.mode == Mode::FixedTimeBuckets || (is_auto && !may_speculate));
    let time_warp = match settings.mode {
        Mode::Auto => (may_speculate && is_local) || !(windows || sequential),
        mode => mode != Mode::FixedTimeBuckets,
    };
    // A live run needs a worker, and one alone meets no straggler but an injection.
    let must_fold = is_auto && is_local && !may_speculate && !windows;
    let may_fold = must_fold || (is_auto && (may_migrate || !(windows || time_warp)));
    Choices {
        threads: plan.threads,
        cores: if must_fold {
            1
        } else if may_fold && plan.threads > 1 {
            plan.threads.min(machine::default_threads())
        } else {
            plan.threads
        },
        may_migrate,
        may_fold,
        sequential,
        windows,
        optimistic_windows: is_free && is_plain && may_speculate && plan.threads > 1,
        time_warp,
        lookahead,
        until: if plan.until.time < M::Time::NEVER {
            M::Time::decode(plan.until.time).to_f64()
        } else {
            f64::INFINITY
        },
        size: u64::from(plan.rules.lps).saturating_add(plan.model.initial_events()),
        events: plan.model.initial_events(),
    }
}

pub(super) struct Course {
    choices: Choices,
    pub controller: Controller,
    /// Ranks could not agree on a change.
    may_change: bool,
    /// What moving LPs may take.
    spare_bytes: u64,
    /// None unless this process decides when the run is saved. It is taken when that is due.
    pub schedule: Option<Schedule>,
    /// What earlier runs committed.
    resumed: u64,
    is_profiled: bool,
    meters: Vec<Meter>,
    shaker: Shaker,
    started: Instant,
    statistics: Statistics,
    migrations: VecDeque<Migration>,
    /// The last assignment for each number of workers and layout, so that a failed trial loses no migration.
    earlier: HashMap<(usize, Layout), Assignment>,
}

impl Course {
    pub fn new<M: Model>(plan: &Plan<M>, resumed: u64) -> Self {
        let (settings, choices) = (plan.settings, choices(plan));
        let may_choose =
            plan.ranks.is_none() && (choices.may_migrate || choices.windows || choices.optimistic_windows);
        let meters = if may_choose || settings.dilate || settings.profile { plan.threads } else { 0 };
        let gvt = (plan.threads > 1 || !choices.sequential).then_some(plan.gvt);
        Self {
            choices,
            controller: Controller::new(choices),
            may_change: plan.ranks.is_none(),
            spare_bytes: plan.spare.min((plan.memory as u64).max(4 << 20)),
            schedule: None,
            resumed,
            is_profiled: settings.profile,
            meters: (0..meters).map(|_| Meter::new(settings.profile, plan.rules.senders)).collect(),
            shaker: Shaker::new(settings, plan.threads),
            started: Instant::now(),
            statistics: Statistics { threads: plan.threads, ranks: 1, gvt, ..Statistics::default() },
            migrations: VecDeque::new(),
            earlier: HashMap::new(),
        }
    }

    /// Returns how the run is to go on, if it does.
    pub fn run_phase(
        &mut self,
        advance: &mut dyn FnMut(Phase) -> Result<Statistics, Error>,
    ) -> Result<Option<Decision>, Error> {
        let Self { choices, controller, shaker, started, statistics, .. } = self;
        let (strategy, mut decision) = (controller.strategy(), None);
        let mut supervise = |loads: &[Load]| {
            let has_room =
                loads.iter().map(|load| load.pending_bytes as u64).sum::<u64>() < self.spare_bytes / 4;
            let has_begun = || loads.iter().take(strategy.workers).all(|load| load.at > 0.0);
            if decision.is_none()
                && self.schedule.take_if(|next| has_begun() && next.is_due(loads[0].time)).is_some()
            {
                decision = Some(controller.pause(started.elapsed().as_secs_f64()));
            }
            if decision.is_none() && has_room && self.may_change {
                let now = started.elapsed().as_secs_f64();
                decision = controller.observe(now, loads).or_else(|| {
                    let shaken = choices.any(controller.least_delay(), &mut |bound| shaker.choose(bound))?;
                    Some(controller.impose(now, Decision::Change(shaken)))
                });
            }
            match decision {
                Some(_) => Supervision::EndPhase,
                None if controller.is_in_trial() => Supervision::Closely,
                None => Supervision::AtLeisure,
            }
        };
        let (measured, committed) = (
            self.meters.len().min(strategy.workers),
            self.resumed + statistics.executed - statistics.rolled_back,
        );
        let counts = advance(Phase {
            meters: &mut self.meters[..measured],
            supervise: &mut supervise,
            started: *started,
            committed,
        })?;

        let folded = if strategy.workers == 1 && choices.threads > 1 { counts.executed } else { 0 };
        let least_delay = counts.least_delay.unwrap_or(f64::INFINITY);
        statistics.append(Statistics { folded, ..counts }.counts());
        let has_ended_by_itself = decision.is_none() && strategy.is_optimistic();
        let decision = decision.or_else(|| {
            has_ended_by_itself.then(|| controller.recover(started.elapsed().as_secs_f64(), least_delay))
        });
        controller.note_delay(least_delay);
        Ok(decision)
    }

    /// Where LPs are to go after a phase of `before`, unless they stay.
    pub fn reassign(
        &mut self,
        before: Strategy,
        decision: Option<Decision>,
        placement: &Placement,
        assign: &dyn Fn(usize, Layout) -> Assignment,
    ) -> Option<Assignment> {
        match decision.expect("a phase ends early only for a reason") {
            Decision::Change(Strategy { workers, layout, .. }) => {
                let scattered =
                    self.choices.may_migrate.then(|| self.shaker.scatter(placement.lps(), workers));
                if let Some(owners) = scattered.filter(|owners| !owners.is_empty()) {
                    return Some(Assignment::from_owners(workers, owners));
                }
                if (workers, layout) == (before.workers, before.layout) {
                    return None;
                }
                self.earlier.insert((before.workers, before.layout), placement.assignment());
                Some(self.earlier.remove(&(workers, layout)).unwrap_or_else(|| assign(workers, layout)))
            }
            Decision::Migrate { since } => {
                let survey = Survey::of(&mut self.meters, Duration::from_secs_f64(since), placement.lps());
                let mut owners: Vec<_> = placement
                    .assignment()
                    .runs()
                    .flat_map(|(lps, worker)| lps.map(move |_| worker))
                    .collect();
                survey.rebalance(&mut owners, before.workers);
                Some(Assignment::from_owners(before.workers, owners))
            }
        }
    }

    pub fn note_move(&mut self, decision: Option<Decision>, lps: u32, time: f64) {
        if lps > 0 {
            self.statistics.migrated +=
                if matches!(decision, Some(Decision::Migrate { .. })) { lps.into() } else { 0 };
            let (wall, workers) = (self.started.elapsed().as_secs_f64(), self.controller.strategy().workers);
            self.migrations.push_back(Migration { wall, time, lps, workers });
            self.migrations.drain(..self.migrations.len().saturating_sub(MOST_MIGRATIONS));
        }
    }

    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    /// The run has ended at this virtual time.
    pub fn finish(self, time: f64) -> Statistics {
        let profile = self.is_profiled.then(|| meter::profile(self.meters, self.migrations.into(), time));
        Statistics { profile, ..self.statistics }
    }
}
