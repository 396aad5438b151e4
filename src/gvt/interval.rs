//! Overlapping intervals of real time, the basis of every algorithm in Bellenot's paper.
//!
//! Each worker watches what it sends from its START to its STOP. If all the intervals share a moment, then
//! every message in transit at that moment, and every side effect of an event run since, was seen by someone.

use super::{Control, Orders, Status, Tag};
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

    pub fn sent(&mut self, key: Key) -> Tag {
        self.mvt = self.mvt.min(key);
        self.unacknowledged.insert(key)
    }

    pub fn acknowledge(from: usize, tag: Tag, orders: &mut Orders) {
        orders.send(from, Control::Acknowledgement { tag, mark: None });
    }

    pub fn acknowledged(&mut self, tag: Tag) {
        self.unacknowledged.remove(tag);
    }

    pub fn start(&mut self) {
        self.mvt = self.unacknowledged.min();
    }

    /// The worker's LVT: the lesser of its MVT and its PVT.
    pub fn stop(&self, status: &Status) -> Key {
        self.mvt.min(status.local_min)
    }
}
