//! Decides how a run goes on: with which executor, on how many workers, and when LPs move.
//!
//! It goes by committed events a second (`rates`). Another [`Strategy`] that could be faster, a *rival*, gets a *trial* of a
//! few milliseconds, and is kept only if it is (`trials`). Apart from that, LPs move when the load is uneven (`imbalance`).
//! Both weigh what they could gain against what a change of phase costs (`change_cost`).
//!
//! All times here are seconds into the run.

use std::ops::Range;

use super::change_cost::ChangeCost;
use super::imbalance::Imbalance;
use super::rates::{Measured, Rates, Snapshot};
use super::sample::Sample;
use super::strategy::{Choices, Strategy};
use super::trials::{Loss, Prospect, Standing, Trial, Trials, Verdict};
use crate::kernel::meter::Load;

/// Optimistic windows assume this share of the least delay seen, which leaves room for one that is a little less.
const ASSUMED_SHARE: f64 = 15.0 / 16.0;
/// If a delay within these shares of the assumed lookahead breaks it, windows of that delay are still worth having.
const NEAR_MISS: Range<f64> = 0.5..1.0;
/// Optimistic windows that fail in another way are charged this share of the run so far, which keeps them from being tried
/// again soon.
const FAILED_OPTIMISM_SHARE: f64 = 1.0 / 8.0;
/// A rate is to rest on so many intervals before a rival is held against it.
const LEAST_INTERVALS: usize = 2;
/// Where workers wait for more than this share of their time, any rival has much to give.
const WAITING_IF_PROMISING: f64 = 0.5;
/// A run is taken to last at least this many seconds, unless its end time says otherwise.
const USUAL_RUN: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Decision {
    /// Go on with this strategy.
    Change(Strategy),
    /// Keep the strategy, but even out the load that has been measured since this time.
    Migrate { since: f64 },
}

pub(crate) struct Controller {
    choices: Choices,
    current: Strategy,
    /// `None` until every worker of the phase has run events.
    rates: Option<Rates>,
    /// Set while `current` is on trial.
    trial: Option<Trial>,
    trials: Trials,
    imbalance: Imbalance,
    change_cost: ChangeCost,
    /// The least delay seen between two LPs.
    least_delay: f64,
    /// The lookahead that this phase assumes, if it has optimistic windows.
    assumed_lookahead: f64,
}

impl Controller {
    pub fn new(choices: Choices) -> Self {
        Self {
            choices,
            current: choices.first(),
            rates: None,
            trial: None,
            trials: Trials::default(),
            imbalance: Imbalance::new(),
            change_cost: ChangeCost::new(choices.lps_and_first_events),
            least_delay: f64::INFINITY,
            assumed_lookahead: 0.0,
        }
    }

    pub fn strategy(&self) -> Strategy {
        self.current
    }

    pub fn assumed_lookahead(&self) -> f64 {
        self.assumed_lookahead
    }

    pub fn least_delay(&self) -> f64 {
        self.least_delay
    }

    /// Whether it wants to see the workers' totals as often as it can.
    pub fn is_in_trial(&self) -> bool {
        self.trial.is_some()
    }

    /// Takes in the workers' totals, and says whether the phase is to end.
    ///
    /// `has_room` tells whether memory allows a change that the run can do without. Going back from a trial is always allowed.
    pub fn observe(&mut self, now: f64, loads: &[Load], has_room: &dyn Fn() -> bool) -> Option<Decision> {
        self.least_delay = loads.iter().filter_map(|load| load.least_delay).fold(self.least_delay, f64::min);
        self.change_cost.set_pending_events(loads.iter().map(|load| load.pending).sum());
        let Some(rates) = &mut self.rates else {
            self.begin_measuring(now, loads);
            return None;
        };
        match (rates.observe(now, loads, self.trial.map(|trial| trial.rate_to_beat)), self.trial) {
            (Measured::TooShort, _) => None,
            // A live run that is stepped has no rate, but its load can be uneven all the same.
            (Measured::Paused, _) => self.consider_migration(now, loads, has_room),
            (Measured::Ended(seen), Some(trial)) => self.judge_trial(now, trial, &seen),
            (Measured::Ended(seen), None) => self
                .consider_migration(now, loads, has_room)
                .or_else(|| self.consider_trial(now, loads, &seen, has_room)),
        }
    }

    /// Measuring begins once every worker has run events. What came before, `init` or a change, says nothing of the rate.
    fn begin_measuring(&mut self, now: f64, loads: &[Load]) {
        if loads.iter().all(|load| load.at > 0.0) {
            self.rates = Some(Rates::starting_at(Snapshot::new(now, loads)));
            self.imbalance.begin_phase(Snapshot::new(now, loads));
            self.change_cost.finish(loads.iter().map(|load| load.resumed_at).fold(0.0, f64::max));
        }
    }

    /// The median rate of this phase, and how many intervals that rests on.
    fn rate(&self) -> (f64, usize) {
        self.rates.as_ref().map_or((0.0, 0), |rates| (rates.median(), rates.intervals()))
    }

    fn consider_migration(
        &mut self,
        now: f64,
        loads: &[Load],
        has_room: &dyn Fn() -> bool,
    ) -> Option<Decision> {
        if self.current.workers == 1 || !self.choices.may_migrate {
            return None;
        }
        let since =
            self.imbalance.observe(now, loads, self.current.method, self.change_cost.seconds(true))?;
        if !has_room() {
            return None;
        }
        self.imbalance.note_migration();
        Some(self.record(now, Decision::Migrate { since }))
    }

    /// Begins a trial of the most promising rival that may have one.
    fn consider_trial(
        &mut self,
        now: f64,
        loads: &[Load],
        seen: &Sample,
        has_room: &dyn Fn() -> bool,
    ) -> Option<Decision> {
        let (current_rate, intervals) = self.rate();
        if intervals < LEAST_INTERVALS {
            return None;
        }
        let seconds_left = (self.choices.until - loads[0].time) / seen.velocity();
        let run_seconds = expected_length(now, seconds_left);
        let may_try = |&rival: &Strategy| {
            let moves_lps = rival.differs_in_placement(self.current);
            // A model whose events multiply can afford to leave the calendar only while they are few.
            let leaves_short_turns =
                self.current.runs_by_lp() && !rival.runs_by_lp() && !moves_lps && seen.has_short_turns();
            let prospect = Prospect {
                current_rate,
                run_seconds,
                change_seconds: self.change_cost.seconds(moves_lps),
                is_promising: rival.workers > self.current.workers
                    || seen.waiting() > WAITING_IF_PROMISING
                    || leaves_short_turns,
            };
            let takes_memory = moves_lps || rival.speculates();
            self.trials.may_try(now, rival, &prospect) && (!takes_memory || has_room())
        };
        let rival = self.choices.rivals(self.current, seen, self.least_delay).into_iter().find(may_try)?;
        self.trial = Some(Trial { incumbent: self.current, rate_to_beat: current_rate, started: now });
        Some(self.record(now, Decision::Change(rival)))
    }

    /// A rival that wins simply stays, so only a loss ends the phase.
    fn judge_trial(&mut self, now: f64, trial: Trial, seen: &Sample) -> Option<Decision> {
        let (rate, intervals) = self.rate();
        // More workers with slow events may only need their load evened out, so they are judged as if it were.
        let may_even_out = seen.is_coarse()
            && self.choices.may_migrate
            && self.imbalance.migration_may_help()
            && self.current.workers > trial.incumbent.workers;
        let ratio = rate / trial.rate_to_beat * if may_even_out { seen.imbalance() } else { 1.0 };
        let change_seconds = self.change_cost.seconds(trial.incumbent.differs_in_placement(self.current));
        let verdict = self.trials.judge(
            now,
            self.current,
            trial,
            Standing { rate, ratio, intervals, change_seconds },
        )?;
        self.trial = None;
        match verdict {
            Verdict::Won => None,
            Verdict::Lost => Some(self.record(now, Decision::Change(trial.incumbent))),
        }
    }

    /// Optimistic windows have ended by themselves, having seen this `least_delay`. Returns how the run goes on.
    pub fn recover(&mut self, now: f64, least_delay: f64) -> Decision {
        if NEAR_MISS.contains(&(least_delay / self.assumed_lookahead)) {
            // The next phase assumes less.
            return self.record(now, Decision::Change(self.current));
        }
        let loss =
            Loss { at: now, own_rate: 0.0, winners_rate: self.rate().0, cost: FAILED_OPTIMISM_SHARE * now };
        self.trials.note_loss(self.current, loss);
        let incumbent =
            self.trial.take().map(|trial| trial.incumbent).filter(|strategy| !strategy.is_optimistic());
        self.record(now, Decision::Change(incumbent.unwrap_or(self.choices.first())))
    }

    /// Ends the phase so that the run can be saved. A trial is called off.
    pub fn end_phase_for_save(&mut self, now: f64) -> Decision {
        let next = self.trial.take().map_or(self.current, |trial| trial.incumbent);
        let decision = self.record(now, Decision::Change(next));
        self.change_cost.disregard();
        decision
    }

    /// Carries out a decision that is not its own, as a shaken run makes them.
    pub fn impose(&mut self, now: f64, decision: Decision) -> Decision {
        self.trial = None;
        self.record(now, decision)
    }

    /// A phase has ended, in which this was the least delay between two LPs.
    pub fn note_delay(&mut self, delay: f64) {
        self.least_delay = self.least_delay.min(delay);
        self.assumed_lookahead = ASSUMED_SHARE * self.least_delay;
    }

    /// Every decision goes through here, since each ends the phase.
    fn record(&mut self, now: f64, decision: Decision) -> Decision {
        let (next, moves_lps) = match decision {
            Decision::Change(next) => (next, next.differs_in_placement(self.current)),
            Decision::Migrate { .. } => (self.current, true),
        };
        self.change_cost.begin(now, moves_lps);
        (self.current, self.rates) = (next, None);
        decision
    }
}

/// The seconds that the whole run will take, if it has taken `so_far`, and its pace and end time say that `left` more remain.
fn expected_length(so_far: f64, left: f64) -> f64 {
    /// A run is not believed to go on for more than so many times its age, plus a second: its pace may well rise.
    const MOST_LEFT_IN_AGES: f64 = 20.0;
    /// A model that begins with few events seems to be nearly done. So a young run is taken to last so many times its age.
    const LEAST_LENGTH_IN_AGES: f64 = 4.0;
    if left.is_finite() {
        (so_far + left.min(MOST_LEFT_IN_AGES * so_far + 1.0))
            .max(USUAL_RUN.min(LEAST_LENGTH_IN_AGES * so_far))
    } else {
        // With no end time, the best guess is that it is half done.
        USUAL_RUN.max(2.0 * so_far)
    }
}
