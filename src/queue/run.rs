//! The bucket whose turn has come, sorted.

use std::mem;

use super::Item;
use super::pool::{Bucket, Pool};
use super::sort::Sorter;

/// How many items ahead of the front the engine prefetches.
const AHEAD: usize = 12;

/// Up to this far from the front, a place is found faster by walking than by halving.
const WALK: usize = 8;

/// It owns the items in `slots[next..end]`, and the empty `slots[..next]`. They are distinct, and it always gets the
/// same pool.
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
        (self.next, self.end) = (0, 0);
        pool.release(mem::replace(&mut self.storage, bucket));
        let pool = &*pool;
        let len = pool
            .chunks(&self.storage)
            .inspect(|slots| pool.prefetch(slots.clone()))
            .map(|slots| slots.len())
            .sum();
        if self.slots.len() < len {
            self.slots.resize(len, 0);
        }
        let sorted = &mut self.slots[..len];
        // SAFETY: the sorter asks only for the slots that it is given, and the bucket filled each.
        self.sorter.sort_into(sorted, pool.items(&self.storage), |slot| unsafe { pool.get(slot) });
        (self.next, self.end) = (0, len);
    }

    #[inline(always)]
    pub fn front<'a, T>(&self, pool: &'a Pool<T>) -> Option<&'a T> {
        // SAFETY: the run owns an item in this slot.
        (self.next < self.end).then(|| unsafe { pool.get(*self.slots.get_unchecked(self.next)) })
    }

    pub fn iter<'a, T>(&self, pool: &'a Pool<T>) -> impl Iterator<Item = &'a T> {
        // SAFETY: the run owns an item in each of these slots.
        self.slots[self.next..self.end].iter().map(|&slot| unsafe { pool.get(slot) })
    }

    /// An item that is due soon.
    #[inline(always)]
    pub fn upcoming<'a, T>(&self, pool: &'a Pool<T>) -> Option<&'a T> {
        // SAFETY: the run owns an item in this slot.
        (self.next < self.end)
            .then(|| unsafe { pool.get(*self.slots.get_unchecked((self.next + AHEAD).min(self.end - 1))) })
    }

    /// Whether an item has left, so that another can take its slot.
    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.next > 0
    }

    /// Whether an item that the run holds comes after `item`.
    #[inline(always)]
    pub fn reaches_beyond<T: Item>(&self, pool: &Pool<T>, item: &T) -> bool {
        // SAFETY: the run owns an item in this slot.
        self.next < self.end && unsafe { pool.get(self.slots[self.end - 1]) }.prefix() > item.prefix()
    }

    /// Puts `item` in the slot that was given up last, and moves the earlier ones forward to make its place.
    #[inline(always)]
    pub fn insert<T: Item>(&mut self, pool: &mut Pool<T>, item: T) {
        let slots = &mut self.slots[self.next - 1..self.end];
        let (vacant, time) = (slots[0], item.time());
        // SAFETY: the slot is the run's, and its item has been taken.
        unsafe { pool.put(vacant, item) };
        let is_earlier = |slot: u32| {
            // SAFETY: the run owns an item in every slot that this sees, and in `vacant`.
            let (other, item) = unsafe { (pool.get(slot), pool.get(vacant)) };
            if other.time() == time { other < item } else { other.time() < time }
        };
        let mut at = 0;
        if slots.len() > WALK && is_earlier(slots[slots.len() - 1]) {
            at = slots.len() - 1;
            slots.copy_within(1.., 0);
        } else if slots.len() > 2 * WALK && is_earlier(slots[WALK]) {
            at = slots[1..].partition_point(|&slot| is_earlier(slot));
            slots.copy_within(1..=at, 0);
        } else {
            while let Some(&slot) = slots.get(at + 1).filter(|&&slot| is_earlier(slot)) {
                slots[at] = slot;
                at += 1;
            }
        }
        slots[at] = vacant;
        self.next -= 1;
    }

    /// Gives up the front's slot, whose item the caller must take before the next `load` or `insert`.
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
