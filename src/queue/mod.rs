//! The containers of the hot path: the pending-event set and its messages, a numbered log, and an array on huge pages.
//! Each has a safe interface.

mod calendar;
mod grouping;
mod item;
mod ladder;
mod message;
mod pool;
mod ring;
mod run;
mod rung;
mod slab;
mod sort;
mod stash;
#[cfg(test)]
mod tests;

pub(crate) use calendar::Calendar;
pub(crate) use item::Item;
pub(crate) use ladder::Queue;
pub(crate) use message::{Header, Incarnation, Kind, Message, MessageOf};
pub(crate) use ring::Ring;
pub(crate) use slab::Slab;
pub(crate) use stash::Stash;
