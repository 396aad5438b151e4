//! A worker's part in finding GVT, and the safe bound that follows from it.

use std::mem;
use std::sync::PoisonError;
use std::time::Duration;

use crate::comm::sync::Mutex;
use crate::executor::worker::Phase;
use crate::gvt::{
    self, Algorithm, Control, Estimate, Flow, Gvt, Orders, Status, Tag, Transit, Tuning, fujimoto,
};
use crate::model::Clock;
use crate::model::order::Key;

/// The period of the algorithms that work by messages, unless Tgvt is given.
const DEFAULT_INTERVAL: Duration = Duration::from_millis(1);
/// A run can neither end nor be interrupted before a quantum does.
const LONGEST_INTERVAL: Duration = Duration::from_secs(1);

/// Deals out the parts of a fresh GVT algorithm, as often as the workers need one.
#[derive(Default)]
pub(super) struct Algorithms(Mutex<Vec<Option<Box<dyn Algorithm>>>>);

impl Algorithms {
    /// The part of the worker `id`. Every worker must take one, and attend a sync, before any takes another.
    pub fn take(&self, phase: &Phase, id: usize) -> Box<dyn Algorithm> {
        let (plan, number) = (phase.plan, phase.first_worker + id);
        let interval = plan.settings.tgvt.filter(|&tgvt| tgvt < Duration::MAX).unwrap_or(DEFAULT_INTERVAL);
        let tuning = Tuning {
            interval: interval.min(LONGEST_INTERVAL),
            fan_in: plan.settings.fan_in,
            report_length: plan.settings.report_length,
        };
        // The parts of an algorithm that works by messages share nothing, so each worker makes its own, in its own memory.
        if let Some(mut own) =
            gvt::by_messages(plan.gvt, number..number + 1, phase.placement.workers(), &tuning)
        {
            return own.remove(0);
        }
        let mut parts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if parts.get(id).is_none_or(Option::is_none) {
            // This worker is the first to come for the new one.
            *parts = match plan.gvt {
                Gvt::Speedes => phase.ranks.speedes(&phase.team).into_iter().map(Some).collect(),
                _ => fujimoto::team(&phase.team).into_iter().map(|part| Some(Box::new(part) as _)).collect(),
            };
        }
        parts[id].take().expect("it has just been made")
    }
}

/// Invariant: no message with a time below the safe bound will arrive any more, so events below it need no history.
pub(super) struct GvtRounds {
    algorithm: Box<dyn Algorithm>,
    /// Control messages that have arrived.
    control: Vec<(usize, Control)>,
    orders: Orders,
    /// The least key that the last round did not prove delivered.
    undelivered: Key,
    safe_bound: u64,
}

impl GvtRounds {
    /// Nothing is in transit.
    pub fn new(algorithm: Box<dyn Algorithm>) -> Self {
        Self {
            algorithm,
            control: Vec::new(),
            orders: Orders::default(),
            undelivered: Key::MAX,
            safe_bound: 0,
        }
    }

    /// Goes on with a fresh algorithm. Unless the workers hold a cut, some may hold messages back.
    pub fn restart(&mut self, algorithm: Box<dyn Algorithm>, is_cut: bool) {
        let undelivered = if is_cut { Key::MAX } else { Key::MIN };
        *self = Self { undelivered, safe_bound: self.safe_bound, ..Self::new(algorithm) };
    }

    pub fn flow(&self) -> Flow {
        self.algorithm.flow()
    }

    pub fn tags_messages(&self) -> bool {
        self.algorithm.tags_messages()
    }

    pub fn on_send(&mut self, to: usize, key: Key) -> Tag {
        self.algorithm.on_send(to, key)
    }

    pub fn published(&mut self, least: Key) {
        self.algorithm.published(least);
    }

    pub fn on_receive(&mut self, from: usize, key: Key, tag: Tag) {
        self.algorithm.on_receive(from, key, tag, &mut self.orders);
    }

    pub fn on_control(&mut self, from: usize, control: Control) {
        self.control.push((from, control));
    }

    /// Lets the algorithm take a step. Returns whether it may have another at once, and the result of a round that ended.
    pub fn step(&mut self, status: &Status) -> (bool, Option<Estimate>) {
        self.orders.alarm = None;
        for (from, control) in self.control.drain(..) {
            self.algorithm.on_control(from, control, status, &mut self.orders);
        }
        self.algorithm.tick(status, &mut self.orders);
        let estimate = self.orders.estimate.take();
        self.undelivered = match estimate.map(|estimate| estimate.transit) {
            None => self.undelivered,
            Some(Transit::Unknown) => Key::MIN,
            Some(Transit::DeliveredBelow(undelivered)) => undelivered,
            Some(Transit::Flushed { .. }) => Key::MAX,
        };
        (mem::take(&mut self.orders.stepped), estimate)
    }

    /// The control messages that the algorithm wants sent.
    pub fn take_control(&mut self) -> impl Iterator<Item = (usize, Control)> {
        self.orders.control.drain(..)
    }

    /// When the algorithm wants its next step, even if nothing arrives.
    pub fn alarm(&self) -> Option<Duration> {
        self.orders.alarm
    }

    pub fn safe_bound(&self) -> u64 {
        self.safe_bound
    }

    /// Nothing can arrive below GVT + lookahead any more, save what is undelivered.
    pub fn widen_safe_window(&mut self, clock: Clock, gvt: Key, lookahead: u64) {
        let reach = clock.after(gvt.time.min(clock.never()), lookahead);
        self.safe_bound = self.safe_bound.max(reach.min(self.undelivered.time));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gvt::Demand;

    /// Each tick ends a round with the next of these.
    struct Scripted(Vec<Transit>);

    impl Algorithm for Scripted {
        fn tick(&mut self, status: &Status, orders: &mut Orders) {
            orders.estimate = Some(Estimate { gvt: status.local_min, transit: self.0.remove(0) });
        }
    }

    #[test]
    fn safe_bound_reaches_one_lookahead_beyond_gvt_but_not_past_an_undelivered_message() {
        let transits =
            vec![Transit::DeliveredBelow(Key::at(13)), Transit::Unknown, Transit::Flushed { held: false }];
        let mut rounds = GvtRounds::new(Box::new(Scripted(transits)));
        let bounds = [10, 20, 30].map(|time| {
            let status = Status {
                now: Duration::ZERO,
                local_min: Key::at(time),
                held_min: Key::MAX,
                balance: 0,
                demand: Demand::Due,
            };
            let gvt = rounds.step(&status).1.unwrap().gvt;
            rounds.widen_safe_window(Clock::Ticks, gvt, 5);
            rounds.safe_bound()
        });
        assert_eq!(bounds, [13, 13, 35]);
    }
}
