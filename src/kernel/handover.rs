//! The model's values on their way between the host and the workers: events from outside, and states that it asked for.

use std::sync::Mutex;
use std::{fmt, mem};

use super::{SendCount, lock};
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

    /// Takes apart the injection with this serial number.
    pub(crate) fn split(self, serial: u64) -> (InjectionHeader, M::Event) {
        (InjectionHeader { serial, time: self.time.encode(), lp: self.lp }, self.event)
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

/// All of an injection but its event.
#[derive(Clone, Copy)]
pub(crate) struct InjectionHeader {
    /// How many injections the simulation had before this one.
    pub serial: u64,
    pub time: u64,
    pub lp: u32,
}

impl InjectionHeader {
    /// The message for the injection. No LP has its sender's number.
    pub fn message<T, E, N: SendCount>(self, event: E) -> Message<T, E, N> {
        let rank = order::rank(u32::from(self.time == 0), 0, u32::MAX);
        let count = N::of(Origin { time: 0, depth: 0, count: self.serial });
        Message::event(Header::new(self.time, rank, count, self.lp, Incarnation::FIRST), event)
    }
}

/// States `S` and events `E` wait here, so that the requests which speak of them need not know their types.
pub(crate) struct Handover<S, E> {
    /// Until the workers of their LPs take them.
    injections: Mutex<Vec<(InjectionHeader, E)>>,
    /// Each with the serial number of its query, until the asker takes it.
    states: Mutex<Vec<(u64, S)>>,
}

pub(crate) type HandoverOf<M> = Handover<<M as Model>::State, <M as Model>::Event>;

impl<S, E> Handover<S, E> {
    pub fn new() -> Self {
        Self { injections: Mutex::new(Vec::new()), states: Mutex::new(Vec::new()) }
    }

    pub fn put_injection(&self, injection: (InjectionHeader, E)) {
        lock(&self.injections).push(injection);
    }

    /// Offers each injection to `take`, in order, and keeps those whose events it hands back. It may change their headers.
    #[inline(never)]
    pub fn offer_injections(&self, take: &mut dyn FnMut(&mut InjectionHeader, E) -> Option<E>) {
        let mut waiting = lock(&self.injections);
        for (mut header, event) in mem::take(&mut *waiting) {
            if let Some(event) = take(&mut header, event) {
                waiting.push((header, event));
            }
        }
    }

    #[inline(never)]
    pub fn put_state(&self, query: u64, state: S) {
        lock(&self.states).push((query, state));
    }

    /// The query must have been answered.
    pub fn take_state(&self, query: u64) -> S {
        let mut states = lock(&self.states);
        let place = states.iter().position(|&(serial, _)| serial == query);
        states.swap_remove(place.expect("a state comes before its answer")).1
    }
}
