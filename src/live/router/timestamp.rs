//! Virtual time as JSON has it, without the model's type.

use std::any::Any;
use std::fmt;

use serde::Serialize;

use crate::Time;

/// A virtual time, written as the number that its clock uses. All those of one run are of one kind.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize)]
#[serde(untagged)]
pub(crate) enum Timestamp {
    Real(f64),
    Ticks(u64),
}

impl Timestamp {
    pub fn of<T: Time>(time: T) -> Self {
        match (&time as &dyn Any).downcast_ref() {
            Some(&ticks) => Self::Ticks(ticks),
            // The sum turns -0.0 into 0.0.
            None => Self::Real(time.to_f64() + 0.0),
        }
    }

    /// The reverse of [`of`](Self::of).
    pub fn time<T: Time>(self) -> T {
        let number: &dyn Any = match &self {
            Self::Real(time) => time,
            Self::Ticks(time) => time,
        };
        *number.downcast_ref().expect("a run has one kind of clock")
    }

    pub fn to_f64(self) -> f64 {
        match self {
            Self::Real(time) => time,
            Self::Ticks(time) => time as f64,
        }
    }

    /// Whether an event can have this time.
    pub fn is_finite(self) -> bool {
        match self {
            Self::Real(time) => time.is_finite(),
            Self::Ticks(time) => time < u64::MAX,
        }
    }

    /// The time `span` later, or else the last that an event can have.
    pub fn saturating_add(self, span: Self) -> Self {
        match self {
            Self::Real(time) => Self::Real((time + span.to_f64()).min(f64::MAX)),
            Self::Ticks(time) => Self::Ticks(time.saturating_add(span.time()).min(u64::MAX - 1)),
        }
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Real(time) => time.fmt(f),
            Self::Ticks(time) => time.fmt(f),
        }
    }
}
