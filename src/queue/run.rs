//! The bucket whose turn has come, sorted.

use std::mem;

use super::Item;
use super::pool::{Bucket, Pool};
use super::sort::Sorter;

/// How many items ahead of the front the engine prefetches.
const AHEAD: usize = 12;

/// It owns the items in the slots `slots[next..end]`, which are distinct, and always gets the same pool.
/// `AHEAD` copies of the last slot follow.
#[derive(Default)]
pub(super) struct Run {
    slots: Vec<u32>,
    next: usize,
    end: usize,
    /// The chunks in which those slots lie.
    storage: Bucket,
    sorter: Sorter,
}

impl Run {
    pub fn len(&self) -> usize {
        self.end - self.next
    }

    /// Replaces a run that is used up.
    pub fn load<T: Item>(&mut self, pool: &mut Pool<T>, bucket: Bucket) {
        debug_assert_eq!(self.len(), 0);
        pool.release(mem::replace(&mut self.storage, bucket));
        let pool = &*pool;
        let len = pool
            .chunks(&self.storage)
            .inspect(|slots| pool.prefetch(slots.clone()))
            .map(|slots| slots.len())
            .sum();
        if self.slots.len() < len + AHEAD {
            self.slots.resize(len + AHEAD, 0);
        }
        let (sorted, padding) = self.slots.split_at_mut(len);
        // SAFETY: the sorter asks only for the slots that it is given, and the bucket filled each.
        self.sorter.sort_into(sorted, pool.items(&self.storage), |slot| unsafe { pool.get(slot) });
        padding[..AHEAD].fill(sorted.last().copied().unwrap_or_default());
        (self.next, self.end) = (0, len);
    }

    #[inline(always)]
    pub fn front<'a, T>(&self, pool: &'a Pool<T>) -> Option<&'a T> {
        // SAFETY: the run owns an item in this slot.
        (self.next < self.end).then(|| unsafe { pool.get(*self.slots.get_unchecked(self.next)) })
    }

    /// An item that is due soon.
    #[inline(always)]
    pub fn upcoming<'a, T>(&self, pool: &'a Pool<T>) -> Option<&'a T> {
        // SAFETY: this is the slot of an item that the run still owns, or a copy of the last one's.
        (self.next < self.end).then(|| unsafe { pool.get(*self.slots.get_unchecked(self.next + AHEAD)) })
    }

    /// Gives up the front's slot, whose item the caller must take before the next `load`.
    #[inline(always)]
    pub fn advance(&mut self) -> u32 {
        assert!(self.next < self.end);
        // SAFETY: `end` is inside `slots`.
        let slot = unsafe { *self.slots.get_unchecked(self.next) };
        self.next += 1;
        slot
    }

    pub fn drain<T>(&mut self, pool: &mut Pool<T>, mut each: impl FnMut(&mut Pool<T>, T)) {
        while self.len() > 0 {
            // SAFETY: `advance` gives up a filled slot.
            let item = unsafe { pool.take(self.advance()) };
            each(pool, item);
        }
    }
}
