//! Events that come from outside the model.

use std::fmt;

use super::SendCount;
use crate::model::{Encoding, Model, Origin, order};
use crate::queue::{Header, Incarnation, Message};

/// An event from outside. Among events of its time and depth, it sorts as if sent with priority 0 by an LP after
/// the last, and injections keep the order in which they were made.
#[non_exhaustive]
pub struct Injection<M: Model> {
    /// When it runs.
    pub time: M::Time,
    /// Who receives it.
    pub lp: u32,
    /// What it says.
    pub event: M::Event,
}

impl<M: Model> Injection<M> {
    /// `event`, for `lp` at `time`.
    pub fn new(time: M::Time, lp: u32, event: M::Event) -> Self {
        Self { time, lp, event }
    }

    /// The message for the injection with this serial number. No LP has its sender's number.
    pub(crate) fn into_message<N: SendCount>(self, serial: u64) -> Message<M, N> {
        let time = self.time.encode();
        let rank = order::rank(u32::from(time == 0), 0, u32::MAX);
        let count = N::of(Origin { time: 0, depth: 0, count: serial });
        Message::event(Header::new(time, rank, count, self.lp, Incarnation::FIRST), self.event)
    }
}

impl<M: Model<Event: Clone>> Clone for Injection<M> {
    fn clone(&self) -> Self {
        Self::new(self.time, self.lp, self.event.clone())
    }
}

impl<M: Model<Event: fmt::Debug>> fmt::Debug for Injection<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Injection")
            .field("time", &self.time)
            .field("lp", &self.lp)
            .field("event", &self.event)
            .finish()
    }
}
