//! The colouring that the two-cut algorithms share.
//!
//! A round's first cut turns each worker, and all that it sends from then on, from white to black. Once every
//! white message has arrived, GVT is the least of the workers' LVTs and of the black messages sent. One round's
//! black is the next one's white, so the colours alternate and only two are ever in transit.

use super::Tag;
use crate::model::order::Key;

#[derive(Debug)]
pub(super) struct Colour {
    /// How many first cuts the worker has passed.
    round: u64,
    least_black: Key,
}

impl Colour {
    pub fn new() -> Self {
        Self { round: 0, least_black: Key::MAX }
    }

    pub fn round(&self) -> u64 {
        self.round
    }

    /// Passes the first cut of `round`, unless that has been done.
    pub fn turn_black(&mut self, round: u64) {
        if round > self.round {
            *self = Self { round, least_black: Key::MAX };
        }
    }

    /// The colour, 0 or 1, of a message that is being sent.
    pub fn paint(&mut self, key: Key) -> Tag {
        self.least_black = self.least_black.min(key);
        self.round % 2
    }

    /// The colour of the messages sent before the latest first cut.
    pub fn white(&self) -> usize {
        usize::from(self.round.is_multiple_of(2))
    }

    /// The least key sent since the latest first cut.
    pub fn least_black(&self) -> Key {
        self.least_black
    }
}
