//! Ties virtual time to the wall clock.

use std::time::{Duration, Instant};

use super::holds::Holds;
use crate::model::Clock;

/// How often a paced run moves. Each move wakes every worker, which is most of what such a run costs.
pub(super) const TICK: Duration = Duration::from_millis(40);

pub(super) struct Pacer {
    clock: Clock,
    /// Virtual time per second.
    rate: f64,
    origin: u64,
    started: Instant,
    pub next_tick: Instant,
}

impl Pacer {
    pub fn new(clock: Clock, rate: f64, origin: u64) -> Self {
        let started = Instant::now();
        Self { clock, rate, origin, started, next_tick: started }
    }

    /// Moves the hold up to the wall clock. Time spent paused is not made up for; time at a barrier is.
    pub fn tick(&mut self, holds: &mut Holds) {
        let now = Instant::now();
        let time = self.clock.shifted(self.origin, self.rate * (now - self.started).as_secs_f64());
        if time >= holds.pause {
            (self.origin, self.started) = (holds.pause.max(holds.pace), now);
        }
        holds.pace = holds.pace.max(time.min(holds.pause));
        self.next_tick = now + TICK;
    }
}
