//! How far a run has got, and where it is to end.

use std::fmt;

use crate::model::order::{self, Key};

/// Where an LP's `init` stands in the order of events: before all of them, since those at time 0 have a depth.
#[inline]
pub(crate) fn init_key(lp: u32) -> Key {
    Key { time: 0, rank: order::rank(0, 0, lp), count: 0 }
}

/// Why a run stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stop {
    /// Events are left, all at or after the end time.
    EndTime,
    /// No event is left.
    NoEvents,
    /// A handler called [`Context::stop`](crate::Context::stop).
    Model,
    /// [`Monitor::interrupt`](crate::Monitor::interrupt) was called.
    Interrupted,
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::EndTime => "end-time",
            Self::NoEvents => "no-events",
            Self::Model => "model",
            Self::Interrupted => "interrupted",
        })
    }
}

/// The places at which a run has reason to end. No event at or after the first of them runs.
#[derive(Clone, Copy)]
pub(crate) struct Ends {
    pub until: Key,
    /// Where the model's stop takes effect.
    pub stop: Option<Key>,
    /// Where the run is to halt, for an interrupt or for housekeeping.
    pub halt: Option<Key>,
}

impl Ends {
    pub fn at(until: Key) -> Self {
        Self { until, stop: None, halt: None }
    }

    #[inline]
    pub fn first(&self) -> Key {
        self.until.min(self.stop.unwrap_or(Key::MAX)).min(self.halt.unwrap_or(Key::MAX))
    }

    /// Whether a halt comes before every other end.
    pub fn is_mere_halt(&self) -> bool {
        self.halt.is_some_and(|halt| halt < Self { halt: None, ..*self }.first())
    }

    /// Why and when a run ended that has reached the first of them. `last` is the time of its last event.
    pub fn reached(&self, has_events: bool, last: u64) -> (Stop, u64) {
        // With no events left a halt changes nothing, and the run goes on to the next end.
        let first = Self { halt: self.halt.filter(|_| has_events), ..*self }.first();
        if self.stop == Some(first) {
            (Stop::Model, first.time)
        } else if !has_events {
            (Stop::NoEvents, last)
        } else if first == self.until {
            (Stop::EndTime, first.time)
        } else {
            (Stop::Interrupted, first.time)
        }
    }
}

/// Where a cut stands.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub ends: Ends,
    /// Every event before it has run, and none after it. It is [`Key::MIN`] until every `init` has run.
    pub gvt: Key,
    /// The time of the last event that ran.
    pub last_final: u64,
    /// Why and when the run ended, once it has.
    pub ending: Option<(Stop, u64)>,
    /// An interrupt that could not wait has ended the run after some events at or beyond that time, so this is no cut.
    pub is_mid_time: bool,
}

impl Position {
    pub fn before_init(until: Key) -> Self {
        Self { ends: Ends::at(until), gvt: Key::MIN, last_final: 0, ending: None, is_mid_time: false }
    }

    pub fn has_begun(&self) -> bool {
        self.gvt > Key::MIN
    }
}
