//! Overlapping intervals of real time, the basis of every algorithm in Bellenot's paper.
//!
//! Each worker watches what it sends from its START to its STOP. If all the intervals share a moment, then
//! every message in transit at that moment, and every side effect of an event run since, was seen by someone.

use super::{Algorithm, Control, Orders, Status, Tag};
use crate::model::order::Key;

/// The messages that a worker has sent and that may still be in transit. A message's tag is its slot.
#[derive(Debug, Default)]
pub(super) struct Unacknowledged {
    /// [`Key::MAX`] in a free slot.
    keys: Vec<Key>,
    free: Vec<usize>,
}

impl Unacknowledged {
    pub fn insert(&mut self, key: Key) -> Tag {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.keys.push(Key::MAX);
            self.keys.len() - 1
        });
        self.keys[slot] = key;
        slot as Tag
    }

    pub fn remove(&mut self, tag: Tag) -> Key {
        let key = std::mem::replace(&mut self.keys[tag as usize], Key::MAX);
        self.free.push(tag as usize);
        if self.free.len() == self.keys.len() {
            // Otherwise one burst would slow every later `min`.
            self.keys.clear();
            self.free.clear();
        }
        key
    }

    pub fn min(&self) -> Key {
        self.keys.iter().copied().min().unwrap_or(Key::MAX)
    }
}

/// One worker's interval.
#[derive(Debug)]
pub(super) struct Interval {
    unacknowledged: Unacknowledged,
    /// The least key among the messages that were in transit at START or have been sent since.
    mvt: Key,
}

impl Interval {
    /// An interval that starts with the run.
    pub fn new() -> Self {
        Self { unacknowledged: Unacknowledged::default(), mvt: Key::MAX }
    }

    pub fn start(&mut self) {
        self.mvt = self.unacknowledged.min();
    }

    /// The worker's LVT: the lesser of its MVT and its PVT.
    pub fn stop(&self, status: &Status) -> Key {
        self.mvt.min(status.local_min)
    }
}

/// An algorithm that only decides when intervals start and stop, and how their LVTs are combined. All such
/// algorithms follow messages in transit in the same way: each is acknowledged.
pub(super) trait Phases: Send {
    /// This worker's interval.
    fn interval(&mut self) -> &mut Interval;

    /// A control message of a round arrived.
    fn on_phase(&mut self, message: Control, status: &Status, orders: &mut Orders);

    /// Begins a round, if this worker is the initiator and one is due.
    fn initiate(&mut self, status: &Status, orders: &mut Orders);
}

impl<P: Phases> Algorithm for P {
    fn tags_messages(&self) -> bool {
        true
    }

    fn on_send(&mut self, _to: usize, key: Key) -> Tag {
        let interval = self.interval();
        interval.mvt = interval.mvt.min(key);
        interval.unacknowledged.insert(key)
    }

    fn on_receive(&mut self, from: usize, _key: Key, tag: Tag, orders: &mut Orders) {
        orders.send(from, Control::Acknowledgement { tag, mark: None });
    }

    fn on_control(&mut self, _from: usize, message: Control, status: &Status, orders: &mut Orders) {
        match message {
            Control::Acknowledgement { tag, .. } => _ = self.interval().unacknowledged.remove(tag),
            phase => self.on_phase(phase, status, orders),
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        self.initiate(status, orders);
    }
}
