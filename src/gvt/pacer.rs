//! When an initiator starts its next round.

use std::time::Duration;

use super::{Demand, Orders, Status};
use crate::model::order::Key;

/// How long a stuck initiator waits after the first round that did not raise GVT.
const FIRST_BACKOFF: Duration = Duration::from_micros(10);

/// The papers rest for a fixed interval from the end of one round to the start of the next. A host that wants
/// a new GVT cuts the rest short, but a stuck one backs off while its rounds achieve nothing.
#[derive(Debug)]
pub(super) struct Pacer {
    interval: Duration,
    backoff: Duration,
    gvt: Key,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Running,
    /// The host has not yet seen the last estimate, so its demand is out of date.
    Finished,
    Resting {
        since: Duration,
    },
}

impl Pacer {
    pub fn new(interval: Duration) -> Self {
        Self { interval, backoff: Duration::ZERO, gvt: Key::MIN, state: State::Finished }
    }

    /// Whether to start a round now. After a yes, the answer is no until [`finish`](Self::finish).
    pub fn fires(&mut self, status: &Status, orders: &mut Orders) -> bool {
        match self.state {
            State::Running => false,
            State::Finished => {
                self.state = State::Resting { since: status.now };
                orders.stepped = true;
                false
            }
            State::Resting { since } => {
                let due = since.saturating_add(match status.demand {
                    Demand::None => self.interval,
                    Demand::Due => Duration::ZERO,
                    Demand::Stuck => self.backoff,
                });
                if status.now < due {
                    orders.alarm = Some(due);
                    return false;
                }
                self.state = State::Running;
                true
            }
        }
    }

    /// Ends a round and hands its estimate to the host.
    pub fn finish(&mut self, gvt: Key, orders: &mut Orders) {
        self.backoff = if gvt > self.gvt {
            Duration::ZERO
        } else {
            self.backoff.saturating_mul(2).max(FIRST_BACKOFF).min(self.interval)
        };
        self.gvt = gvt;
        self.state = State::Finished;
        orders.announce(gvt);
        orders.stepped = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The microseconds that a host with this demand rests after each of these estimates.
    fn rests(demand: Demand, estimates: &[u64]) -> Vec<u128> {
        let mut pacer = Pacer::new(Duration::from_micros(50));
        let mut status =
            Status { now: Duration::ZERO, local_min: Key::MAX, held_min: Key::MAX, balance: 0, demand };
        let rest = |&gvt: &u64| {
            let (start, mut orders) = (status.now, Orders::default());
            pacer.finish(Key::at(gvt), &mut orders);
            assert!(!pacer.fires(&status, &mut orders), "the host has not seen the estimate");
            if !pacer.fires(&status, &mut orders) {
                status.now = orders.alarm.expect("a resting host must be woken");
                assert!(pacer.fires(&status, &mut orders));
            }
            assert!(!pacer.fires(&status, &mut orders), "a round is running");
            (status.now - start).as_micros()
        };
        estimates.iter().map(rest).collect()
    }

    #[test]
    fn a_busy_host_rests_for_the_interval_unless_a_trigger_fires() {
        assert_eq!(rests(Demand::None, &[1, 1, 2]), [50, 50, 50]);
        assert_eq!(rests(Demand::Due, &[1, 1, 2]), [0, 0, 0]);
    }

    #[test]
    fn a_stuck_host_backs_off_until_gvt_rises() {
        assert_eq!(rests(Demand::Stuck, &[1, 1, 1, 1, 1, 1, 2, 2]), [0, 10, 20, 40, 50, 50, 0, 10]);
    }
}
