//! When a run is next to be saved.

use std::time::{Duration, Instant};

pub(super) struct Schedule {
    /// In wall-clock time, and in virtual time.
    period: (Duration, f64),
    saved_at: Instant,
    next_time: f64,
}

impl Schedule {
    /// The run has just started, or been saved, at this virtual time.
    pub fn new(period: (Duration, f64), time: f64) -> Self {
        let next_time = if period.1 > 0.0 { ((time / period.1).floor() + 1.0) * period.1 } else { time };
        Self { period, saved_at: Instant::now(), next_time }
    }

    pub fn is_due(&self, time: f64) -> bool {
        (time >= self.next_time && time.is_finite()) || self.saved_at.elapsed() >= self.period.0
    }
}
