//! The values of one worker's outputs, from the event that emits them until the collector takes them.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::executor::worker::OutputSlots;
use crate::kernel::{Body, Notice, lock};

/// Values in numbered slots, which are used again.
pub(crate) struct Slots<V> {
    values: Vec<Option<V>>,
    vacant: Vec<u32>,
}

impl<V> Slots<V> {
    pub fn new() -> Self {
        Self { values: Vec::new(), vacant: Vec::new() }
    }

    /// Returns the number of the value's slot.
    #[inline]
    pub fn put(&mut self, value: V) -> u32 {
        if let Some(slot) = self.vacant.pop() {
            self.values[slot as usize] = Some(value);
            return slot;
        }
        self.values.push(Some(value));
        u32::try_from(self.values.len() - 1).expect("one worker cannot hold more than 2^32 values")
    }

    #[inline]
    pub fn take(&mut self, slot: u32) -> V {
        self.vacant.push(slot);
        self.values[slot as usize].take().expect("a slot is emptied once")
    }
}

pub(super) struct Outputs<'a, O> {
    /// Those that wait for GVT.
    pub waiting: Slots<O>,
    /// Those that have been posted, in order.
    pub posted: &'a Mutex<VecDeque<O>>,
}

impl<O> OutputSlots for Outputs<'_, O> {
    fn post(&mut self, notices: &[Notice]) {
        let mut posted = lock(self.posted);
        for notice in notices {
            if let Body::Output { slot } = notice.body {
                posted.push_back(self.waiting.take(slot));
            }
        }
    }

    fn discard(&mut self, slot: u32) {
        self.waiting.take(slot);
    }
}
