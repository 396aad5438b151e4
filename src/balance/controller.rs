//! Decides how a run goes on: with which executor, on how many workers, and when LPs move.
//!
//! It goes by committed events a second. Another [`Strategy`] gets a *trial* of a few milliseconds, and is kept only if
//! it is faster. Trials may cost a small share of the run, and one that has failed waits ever longer.

use std::collections::{HashMap, VecDeque};

use super::sample::Sample;
use super::strategy::{Choices, Method, Strategy};
use crate::kernel::meter::Load;

/// The shortest stretch over which a rate is measured, in seconds.
const STRETCH: f64 = 0.7e-3;
/// A rate is the median of up to so many stretches.
const STRETCHES: usize = 7;
/// A rival must be this much faster.
const MARGIN: f64 = 1.04;
/// The share of a run that failed trials may take.
const BUDGET: f64 = 0.025;
/// A run is taken to last at least this many seconds, unless its end time says otherwise.
const USUAL_RUN: f64 = 0.3;
/// Imbalance is judged over no more than this many seconds, so that a hot spot can move.
const HORIZON: f64 = 0.4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Decision {
    Change(Strategy),
    /// Even out the load that has been measured since this many seconds into the run.
    Migrate {
        since: f64,
    },
}

struct Trial {
    from: Strategy,
    rate_to_beat: f64,
    started: f64,
}

/// How a strategy last fared.
#[derive(Clone, Copy)]
struct Record {
    /// When it lost, its rate then, and the winner's.
    at: f64,
    rate: f64,
    winner: f64,
    /// What a trial of it costs, in seconds.
    cost: f64,
    losses: i32,
}

pub(crate) struct Controller {
    choices: Choices,
    current: Strategy,
    /// The least delay seen between two LPs, and the lookahead that this phase assumes if it is optimistic.
    least_delay: f64,
    assumed: f64,
    /// The workers' totals, and the time, when the current stretch began; likewise for the one that judges imbalance.
    stretch: Option<(f64, Vec<Load>)>,
    long_stretch: Option<(f64, Vec<Load>)>,
    /// The latest stretches' rates, and the totals at their starts.
    rates: VecDeque<(f64, Vec<Load>)>,
    trial: Option<Trial>,
    records: HashMap<Strategy, Record>,
    /// When the last phase was told to end, and whether LPs were to move.
    changed_at: Option<(f64, bool)>,
    /// What a change has cost over what was guessed, without and with moving LPs; and the events that are pending.
    misjudged: [f64; 2],
    pending: usize,
    /// What trials have cost.
    spent: f64,
    /// Doubles with each migration that does not end the trouble.
    reluctance: f64,
}

impl Controller {
    pub fn new(choices: Choices) -> Self {
        Self {
            choices,
            current: choices.first(),
            least_delay: f64::INFINITY,
            assumed: 0.0,
            stretch: None,
            long_stretch: None,
            rates: VecDeque::new(),
            trial: None,
            records: HashMap::new(),
            changed_at: None,
            misjudged: [1.0; 2],
            pending: 0,
            spent: 0.0,
            reluctance: 1.0,
        }
    }

    pub fn strategy(&self) -> Strategy {
        self.current
    }

    /// The lookahead that optimistic windows assume. It leaves room for a delay that is a little less than any so far.
    pub fn assumed_lookahead(&self) -> f64 {
        self.assumed
    }

    /// A phase has ended, in which this was the least delay between two LPs.
    pub fn note_delay(&mut self, delay: f64) {
        self.least_delay = self.least_delay.min(delay);
        self.assumed = self.least_delay * (15.0 / 16.0);
    }

    /// Whether it wants to see the workers' totals as often as it can.
    pub fn is_in_trial(&self) -> bool {
        self.trial.is_some()
    }

    pub fn least_delay(&self) -> f64 {
        self.least_delay
    }

    /// Carries out a decision that is not its own.
    pub fn impose(&mut self, now: f64, decision: Decision) -> Decision {
        self.trial = None;
        self.decide(now, decision)
    }

    /// Ends the phase for a pause whose length says nothing of what a change costs. A trial is called off.
    pub fn pause(&mut self, now: f64) -> Decision {
        let next = self.trial.take().map_or(self.current, |trial| trial.from);
        let decision = self.decide(now, Decision::Change(next));
        self.changed_at = None;
        decision
    }

    fn decide(&mut self, now: f64, decision: Decision) -> Decision {
        let next = if let Decision::Change(next) = decision { next } else { self.current };
        self.changed_at = Some((now, next == self.current || self.moves_lps(next)));
        (self.current, self.stretch, self.long_stretch) = (next, None, None);
        self.rates.clear();
        decision
    }

    fn moves_lps(&self, next: Strategy) -> bool {
        (next.workers, next.layout) != (self.current.workers, self.current.layout)
    }

    /// The seconds that a change of phase takes: it files every event afresh, and may have to move every LP.
    fn change_cost(&self, moves_lps: bool) -> f64 {
        let items = self.pending as f64
            + if moves_lps { (self.pending as u64 + self.choices.size) as f64 } else { 0.0 };
        (200e-6 + 20e-9 * items) * self.misjudged[usize::from(moves_lps)]
    }

    /// Optimistic windows have ended by themselves, having seen this delay. They go on narrower if that was the cause and
    /// leaves them half their width.
    pub fn recover(&mut self, now: f64, least_delay: f64) -> Decision {
        let is_narrower = (0.5..1.0).contains(&(least_delay / self.assumed));
        if is_narrower {
            return self.decide(now, Decision::Change(self.current));
        }
        let (rate, cost) = (self.rate(), now / 8.0);
        self.note_loss(self.current, Record { at: now, rate: 0.0, winner: rate, cost, losses: 0 });
        let back = self.trial.take().map(|trial| trial.from).filter(|from| !from.is_optimistic());
        self.decide(now, Decision::Change(back.unwrap_or(self.choices.first())))
    }

    /// Takes in the workers' totals, `now` seconds into the run.
    pub fn observe(&mut self, now: f64, loads: &[Load]) -> Option<Decision> {
        self.least_delay = loads.iter().filter_map(|load| load.least_delay).fold(self.least_delay, f64::min);
        self.pending = loads.iter().map(|load| load.pending).sum();
        let Some((began, then)) = &self.stretch else {
            // What came before, `init` or a change, says nothing of the rate.
            if loads.iter().all(|load| load.at > 0.0) {
                self.begin_phase(now, loads);
            }
            return None;
        };
        let (seconds, sample) = (now - began, Sample::between(then, loads));
        if sample.has_paused() {
            self.stretch = Some((now, loads.to_vec()));
            return self.consider_migration(now, loads);
        }
        // Events commit in rounds, so a rate takes several to tell; but the old strategy's pace says how long to wait.
        let least_events = 32.0 * self.current.workers as f64;
        let is_overdue = match &self.trial {
            Some(trial) => {
                seconds > 2.0 * STRETCH
                    && 2.0 * sample.events().max(4.0 * least_events) < seconds * trial.rate_to_beat
                    && sample.waiting() > 0.0
            }
            None => seconds > 20.0 * STRETCH && sample.events() > 0.0,
        };
        let has_rounds = self.current.workers == 1 || sample.rounds() >= 4 || seconds > 20.0 * STRETCH;
        if !is_overdue && (seconds < STRETCH || sample.events() < least_events || !has_rounds) {
            return None;
        }
        let then = self.stretch.replace((now, loads.to_vec()))?.1;
        self.rates.truncate(STRETCHES - 1);
        self.rates.push_front((sample.rate(), then));
        let seen = Sample::between(&self.rates.back()?.1, loads);
        if self.trial.is_some() {
            return self.judge_trial(now, &seen);
        }
        self.consider_migration(now, loads).or_else(|| self.begin_trial(now, &seen, loads))
    }

    fn begin_phase(&mut self, now: f64, loads: &[Load]) {
        self.stretch = Some((now, loads.to_vec()));
        self.long_stretch = self.stretch.clone();
        if let Some((at, has_moved)) = self.changed_at.take() {
            let resumed = loads.iter().map(|load| load.resumed_at).fold(at, f64::max);
            self.misjudged[usize::from(has_moved)] *= ((resumed - at) / self.change_cost(has_moved)).max(0.5);
        }
    }

    fn rate(&self) -> f64 {
        let mut rates: Vec<_> = self.rates.iter().map(|&(rate, _)| rate).collect();
        rates.sort_by(f64::total_cmp);
        // The upper one of two, since noise only ever lowers a rate.
        rates.get(rates.len() / 2).copied().unwrap_or(0.0)
    }

    fn begin_trial(&mut self, now: f64, seen: &Sample, loads: &[Load]) -> Option<Decision> {
        let rate = Some(self.rate()).filter(|_| self.rates.len() >= 2)?;
        let time_left = (self.choices.until - loads[0].time) / seen.velocity();
        let length = if time_left.is_finite() {
            // A model that begins with few events seems to be nearly done.
            (now + time_left.min(20.0 * now + 1.0)).max(USUAL_RUN.min(4.0 * now))
        } else {
            USUAL_RUN.max(2.0 * now)
        };
        let is_due = |rival: &Strategy| {
            let expected = 2.0 * self.change_cost(self.moves_lps(*rival)) + STRETCH;
            // More workers have the most to give, so they are worth more of a risk.
            let budget = if rival.workers > self.current.workers || seen.waiting() > 0.5 {
                2.0 * BUDGET
            } else {
                BUDGET
            };
            let Some(record) = self.records.get(rival) else {
                return self.spent + expected <= budget * length;
            };
            let is_new_phase = !(0.5..2.0).contains(&(rate / record.winner)) || record.rate > 1.1 * rate;
            let is_near = record.rate > 0.75 * record.winner;
            let patience = if is_new_phase {
                8.0
            } else if is_near {
                30.0
            } else {
                100.0
            };
            now > record.at
                + patience
                    * record.cost
                    * 2f64.powi(if is_new_phase { record.losses / 2 } else { record.losses })
                && self.spent + record.cost.max(expected) <= budget * length
        };
        let rival = self.choices.rivals(self.current, seen, self.least_delay).into_iter().find(is_due)?;
        self.trial = Some(Trial { from: self.current, rate_to_beat: rate, started: now });
        Some(self.decide(now, Decision::Change(rival)))
    }

    fn judge_trial(&mut self, now: f64, seen: &Sample) -> Option<Decision> {
        let (rate, trial) = (self.rate(), self.trial.as_ref()?);
        // Slow events that only need evening out get the credit for that, until migration has failed at it.
        let is_hopeful = seen.is_coarse()
            && self.choices.may_migrate
            && self.reluctance < 8.0
            && self.current.workers > trial.from.workers;
        let ratio = rate / trial.rate_to_beat * if is_hopeful { seen.imbalance() } else { 1.0 };
        // The first moments of a phase are its slowest, so a rival that comes near gets longer.
        let stretches = match ratio {
            ..0.2 => 1,
            ..0.6 | 1.3.. => 2,
            ..0.85 => 4,
            _ => STRETCHES,
        };
        // They last as long as the change did, which with many events is far more than a stretch.
        let change = self.change_cost(self.moves_lps(trial.from));
        let is_warming_up = (0.2..MARGIN).contains(&ratio) && now - trial.started < 2.0 * change;
        if self.rates.len() < stretches || is_warming_up {
            return None;
        }
        let Trial { from, rate_to_beat, started } = self.trial.take()?;
        if ratio >= MARGIN {
            let cost = 2.0 * change + 2.0 * STRETCH * (1.0 - 1.0 / ratio);
            // A model that speeds up by itself makes every rival look good, so only a clear win is free.
            self.spent += if ratio < 1.5 { change } else { 0.0 };
            self.records.remove(&self.current);
            self.note_loss(from, Record { at: now, rate: rate_to_beat, winner: rate, cost, losses: 0 });
            return None;
        }
        let cost = 2.0 * change + (now - started - change).max(0.0) * (1.0 - ratio).max(0.0);
        self.spent += cost;
        self.note_loss(self.current, Record { at: now, rate, winner: rate_to_beat, cost, losses: 0 });
        Some(self.decide(now, Decision::Change(from)))
    }

    fn note_loss(&mut self, loser: Strategy, record: Record) {
        let losses = self.records.get(&loser).map_or(0, |earlier| earlier.losses + 1);
        self.records.insert(loser, Record { losses, ..record });
    }

    /// LPs move once imbalance, or work that is undone, has cost several times what moving them does.
    fn consider_migration(&mut self, now: f64, loads: &[Load]) -> Option<Decision> {
        let (began, then) =
            self.long_stretch.as_ref().filter(|_| self.current.workers > 1 && self.choices.may_migrate)?;
        let (began, seen) = (*began, Sample::between(then, loads));
        let uneven = 1.0 - 1.0 / seen.imbalance();
        let tolerance = match self.current.method {
            _ if seen.is_coarse() => 0.03,
            Method::TimeWarp => 0.15,
            _ => 0.08,
        };
        let (loss, price) = (
            uneven.max(seen.wasted()) - seen.noise() - tolerance,
            6.0 * self.change_cost(true) * self.reluctance,
        );
        if loss * (now - began) > price {
            self.reluctance *= 2.0;
            return Some(self.decide(now, Decision::Migrate { since: began }));
        }
        if now - began > HORIZON.max(10.0 * price) || (loss < 0.0 && seen.noise() < 0.03) {
            self.long_stretch = Some((now, loads.to_vec()));
            self.reluctance = if loss < 0.0 { 1.0 } else { self.reluctance };
        }
        None
    }
}
