//! Virtual time as the protocol writes it.

use std::any::Any;

use serde::Serialize;

use crate::Time;

/// A virtual time, written as the number that its clock uses. All those of one run are of one kind.
#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize)]
#[serde(untagged)]
pub(super) enum Timestamp {
    Real(f64),
    Ticks(u64),
}

impl Timestamp {
    pub fn of<T: Time>(time: T) -> Self {
        // The sum turns -0.0 into 0.0.
        (&time as &dyn Any)
            .downcast_ref()
            .map_or(Self::Real(time.to_f64() + 0.0), |&ticks| Self::Ticks(ticks))
    }

    pub fn time<T: Time>(self) -> T {
        let number: &dyn Any = match &self {
            Self::Real(time) => time,
            Self::Ticks(time) => time,
        };
        *number.downcast_ref().expect("a run has one kind of clock")
    }

    /// Whether an event can have this time.
    pub fn is_finite(self) -> bool {
        match self {
            Self::Real(time) => time.is_finite(),
            Self::Ticks(time) => time < u64::MAX,
        }
    }

    /// The time `span` later, or else the last that an event can have.
    pub fn saturating_add<T: Time>(self, span: T) -> Self {
        match self {
            Self::Real(time) => Self::Real((time + span.to_f64()).min(f64::MAX)),
            Self::Ticks(time) => Self::Ticks(time.saturating_add(Self::of(span).time()).min(u64::MAX - 1)),
        }
    }
}
