//! Sizes batches of events, so that the work between batches is cheap and still frequent.

use std::time::Duration;

pub(crate) struct BatchSize {
    target: Duration,
    batch: usize,
}

impl BatchSize {
    /// Aims at batches that take `target`.
    pub fn new(target: Duration) -> Self {
        Self { target, batch: 1 }
    }

    pub fn events(&self) -> usize {
        self.batch
    }

    /// Learns from a batch of `events`, which may have been cut short.
    pub fn observe(&mut self, events: usize, took: Duration) {
        if took > self.target {
            // No faster than by halves: the thread may only have been descheduled.
            self.batch -= if took > 2 * self.target { self.batch / 2 } else { self.batch / 8 };
        } else if events >= self.batch {
            self.batch += 1 + self.batch / 8;
        }
    }
}
