//! The handle to an event that can be cancelled.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

use super::Time;

/// A handle to an event that an LP addressed to itself, from [`Context::set_timer`](crate::Context::set_timer).
///
/// Keep it in the LP's state, so that it rolls back with the rest. Handles compare and hash by their owner,
/// due time and depth. Their serde form is for checkpoints and other ranks, and means nothing outside its run.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(bound = ""))]
pub struct Timer<T> {
    pub(crate) time: u64,
    pub(crate) rank: u64,
    pub(crate) origin: Origin,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) clock: PhantomData<T>,
}

/// When an event was sent, in the detail that either way of counting sends needs.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Origin {
    /// The time of its cause.
    pub time: u64,
    /// The depth of its cause.
    pub depth: u32,
    /// The sender's send count.
    pub count: u64,
}

impl<T: Time> Default for Timer<T> {
    fn default() -> Self {
        Self::UNSET
    }
}

impl<T: Time> Timer<T> {
    /// A timer that is not set, which is the default. It is never due, and any LP can cancel or reschedule it.
    pub const UNSET: Self = Self {
        time: T::NEVER,
        rank: u64::MAX,
        origin: Origin { time: 0, depth: 0, count: 0 },
        clock: PhantomData,
    };

    /// When the event is, or was, due.
    pub fn due(&self) -> T {
        T::decode(self.time)
    }
}

// The origin stays out of these three: lazy cancellation counts sends differently, and states must not show it.

impl<T> PartialEq for Timer<T> {
    fn eq(&self, other: &Self) -> bool {
        (self.time, self.rank) == (other.time, other.rank)
    }
}

impl<T> Eq for Timer<T> {}

impl<T> Hash for Timer<T> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.time, self.rank).hash(hasher);
    }
}

impl<T: Time> fmt::Debug for Timer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timer").field("due", &self.due()).finish()
    }
}
