//! When a strategy may have a trial, and how a trial is judged.
//!
//! Trials may cost a small share of the run, and a strategy that has lost waits ever longer for its next.

use std::collections::HashMap;
use std::ops::Range;

use super::rates::{INTERVAL, MOST_INTERVALS};
use super::strategy::Strategy;

/// A rival must be this many times as fast, so that noise does not make strategies take turns.
const MARGIN: f64 = 1.04;
/// The share of a run that trials may take.
const BUDGET: f64 = 0.025;
/// The same for a rival that has much to give, and so is worth more of a risk.
const BUDGET_IF_PROMISING: f64 = 0.05;
/// A model that speeds up by itself makes every rival look good. So a smaller win than this is charged to the budget.
const CLEAR_WIN: f64 = 1.5;
/// Under this ratio, a rival has lost after one interval.
const HOPELESS: f64 = 0.2;
/// Outside these ratios, two intervals settle it.
const UNCLEAR: Range<f64> = 0.6..1.3;
/// Under this ratio, four do. A rival that is nearer gets them all.
const NEAR: f64 = 0.85;

/// While the run's rate stays within these factors of the winner's, the model behaves as it did when a strategy lost.
const SAME_BEHAVIOUR: Range<f64> = 0.5..2.0;
/// The behaviour has also changed if the loser's rate then was so many times the run's rate now.
const OVERTAKEN: f64 = 1.1;
/// A strategy has lost narrowly if it reached this share of the winner's rate.
const NARROW_LOSS: f64 = 0.75;
// A loser waits so many times what its trial cost, and twice as long after each further loss.
const WAIT_IF_BEHAVIOUR_CHANGED: f64 = 8.0;
const WAIT_AFTER_NARROW_LOSS: f64 = 30.0;
const WAIT_AFTER_CLEAR_LOSS: f64 = 100.0;

/// A trial that is under way.
#[derive(Clone, Copy)]
pub(super) struct Trial {
    /// The strategy before it, to which the run goes back if it fails.
    pub incumbent: Strategy,
    /// The incumbent's rate.
    pub rate_to_beat: f64,
    pub started: f64,
}

/// How a trial stands.
pub(super) struct Standing {
    /// The rival's rate.
    pub rate: f64,
    /// That over the rate to beat, with any credit that the rival gets.
    pub ratio: f64,
    /// How many intervals the rate rests on.
    pub intervals: usize,
    /// The seconds that a change between the two strategies takes.
    pub change_seconds: f64,
}

pub(super) enum Verdict {
    Won,
    Lost,
}

/// How a strategy last lost.
#[derive(Clone, Copy)]
pub(super) struct Loss {
    pub at: f64,
    pub own_rate: f64,
    pub winners_rate: f64,
    /// What a trial of it costs, in seconds.
    pub cost: f64,
}

/// What [`Trials::may_try`] needs to know about a rival and the run.
pub(super) struct Prospect {
    /// The run's rate with the current strategy.
    pub current_rate: f64,
    /// The seconds that the whole run is expected to take.
    pub run_seconds: f64,
    /// The seconds that a change to the rival takes.
    pub change_seconds: f64,
    pub is_promising: bool,
}

/// The record of all trials so far.
#[derive(Default)]
pub(super) struct Trials {
    /// Each loser's last loss, and how many it had in a row before that.
    losses: HashMap<Strategy, (Loss, i32)>,
    /// What trials have cost, in seconds.
    spent: f64,
}

impl Trials {
    /// Whether `rival` may have a trial `now`.
    pub fn may_try(&self, now: f64, rival: Strategy, prospect: &Prospect) -> bool {
        let budget = prospect.run_seconds * if prospect.is_promising { BUDGET_IF_PROMISING } else { BUDGET };
        // The way there, one interval, and the way back.
        let least_cost = 2.0 * prospect.change_seconds + INTERVAL;
        let Some(&(loss, earlier_losses)) = self.losses.get(&rival) else {
            return self.spent + least_cost <= budget;
        };

        let rate = prospect.current_rate;
        let has_changed =
            !SAME_BEHAVIOUR.contains(&(rate / loss.winners_rate)) || loss.own_rate > OVERTAKEN * rate;
        let (wait, doublings) = if has_changed {
            // Losses under another behaviour count half.
            (WAIT_IF_BEHAVIOUR_CHANGED, earlier_losses / 2)
        } else if loss.own_rate > NARROW_LOSS * loss.winners_rate {
            (WAIT_AFTER_NARROW_LOSS, earlier_losses)
        } else {
            (WAIT_AFTER_CLEAR_LOSS, earlier_losses)
        };
        now > loss.at + wait * loss.cost * 2f64.powi(doublings)
            && self.spent + loss.cost.max(least_cost) <= budget
    }

    /// The verdict on the `trial` of `rival`, unless it needs longer.
    pub fn judge(&mut self, now: f64, rival: Strategy, trial: Trial, standing: Standing) -> Option<Verdict> {
        let Standing { rate, ratio, intervals, change_seconds } = standing;
        // The first moments of a phase are its slowest, so a rival that comes near gets longer.
        let intervals_needed = match ratio {
            ..HOPELESS => 1,
            _ if !UNCLEAR.contains(&ratio) => 2,
            ..NEAR => 4,
            _ => MOST_INTERVALS,
        };
        // Those moments last as long as the change did, which with many events is far more than an interval.
        let is_warming_up = (HOPELESS..MARGIN).contains(&ratio) && now - trial.started < 2.0 * change_seconds;
        if intervals < intervals_needed || is_warming_up {
            return None;
        }
        let there_and_back = 2.0 * change_seconds;
        if ratio >= MARGIN {
            self.spent += if ratio < CLEAR_WIN { change_seconds } else { 0.0 };
            self.losses.remove(&rival);
            // Trying the incumbent again would take two intervals at its lower rate.
            let cost = there_and_back + 2.0 * INTERVAL * (1.0 - 1.0 / ratio);
            self.note_loss(
                trial.incumbent,
                Loss { at: now, own_rate: trial.rate_to_beat, winners_rate: rate, cost },
            );
            return Some(Verdict::Won);
        }
        let time_at_lower_rate = (now - trial.started - change_seconds).max(0.0);
        let cost = there_and_back + time_at_lower_rate * (1.0 - ratio).max(0.0);
        self.spent += cost;
        self.note_loss(rival, Loss { at: now, own_rate: rate, winners_rate: trial.rate_to_beat, cost });
        Some(Verdict::Lost)
    }

    pub fn note_loss(&mut self, loser: Strategy, loss: Loss) {
        let earlier_losses = self.losses.get(&loser).map_or(0, |&(_, earlier)| earlier + 1);
        self.losses.insert(loser, (loss, earlier_losses));
    }
}
