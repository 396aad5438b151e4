//! What a finished run leaves.

use std::fmt;

use super::Statistics;
use super::lp::Lp;
use super::placement::Placement;
use super::slab::Slab;
use crate::model::order::Key;
use crate::model::{Encoding, Model};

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
pub(super) struct Ends {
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

/// One worker's final states. They stay where they ran, whichever way the run counted sends.
pub(super) enum States<S> {
    Aggressive(Slab<Lp<S, u64>>),
    Lazy(Slab<Lp<S, super::cancellation::StableCount>>),
}

/// All of an outcome but the model.
pub(super) struct Finished<S> {
    /// Of this rank's workers, from the one with the number `first_worker`.
    pub states: Vec<States<S>>,
    pub first_worker: usize,
    pub placement: Placement,
    pub stop: Stop,
    pub time: u64,
    pub statistics: Statistics,
}

/// The result of a run.
pub struct Outcome<M: Model> {
    pub(super) model: M,
    pub(super) finished: Finished<M::State>,
}

impl<M: Model> Outcome<M> {
    /// The model that ran.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The final state of `lp`, if there is such an LP. After a run across ranks, only its own rank has it.
    #[inline]
    pub fn state(&self, lp: u32) -> Option<&M::State> {
        let placement = &self.finished.placement;
        let (worker, index) = (lp < placement.lps()).then(|| placement.locate(lp))?;
        Some(match self.finished.states.get(worker.checked_sub(self.finished.first_worker)?)? {
            States::Aggressive(lps) => &lps[index].state,
            States::Lazy(lps) => &lps[index].state,
        })
    }

    /// Each LP and its final state, in order.
    pub fn states(&self) -> impl Iterator<Item = (u32, &M::State)> {
        (0..self.finished.placement.lps()).filter_map(|lp| Some((lp, self.state(lp)?)))
    }

    /// Why the run stopped.
    pub fn stop(&self) -> Stop {
        self.finished.stop
    }

    /// The time at which the run stopped; with [`Stop::NoEvents`], the time of the last event.
    pub fn time(&self) -> M::Time {
        M::Time::decode(self.finished.time)
    }

    /// What the run cost.
    pub fn statistics(&self) -> &Statistics {
        &self.finished.statistics
    }
}

impl<M: Model> fmt::Debug for Outcome<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome")
            .field("stop", &self.stop())
            .field("time", &self.time())
            .field("statistics", self.statistics())
            .finish_non_exhaustive()
    }
}
