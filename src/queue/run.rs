//! The bucket whose turn has come, sorted.

use std::mem;

use super::Item;
use super::pool::{Bucket, Pool};
use super::sort::Sorter;

/// How many items ahead of the front the engine prefetches.
const AHEAD: usize = 12;

/// It owns the items in the slots of `handles[next..]`, which are distinct, and always gets the same pool.
#[derive(Default)]
pub(super) struct Run {
    handles: Vec<u64>,
    next: usize,
    /// The chunks in which those slots lie.
    storage: Bucket,
    sorter: Sorter,
}

impl Run {
    pub fn len(&self) -> usize {
        self.handles.len() - self.next
    }

    /// Replaces a run that is used up.
    pub fn load<T: Item>(&mut self, pool: &mut Pool<T>, bucket: Bucket) {
        debug_assert_eq!(self.len(), 0);
        pool.release(mem::replace(&mut self.storage, bucket));
        self.handles.clear();
        self.next = 0;
        for slots in pool.chunks(&self.storage) {
            pool.prefetch(slots.clone());
            self.handles.extend(slots.map(u64::from));
        }
        let pool = &*pool;
        // SAFETY: the sorter asks only for the slots in the handles, and the bucket filled each.
        self.sorter.sort(&mut self.handles, |slot| unsafe { pool.get(slot) });
    }

    #[inline(always)]
    pub fn front<'a, T>(&self, pool: &'a Pool<T>) -> Option<&'a T> {
        // SAFETY: the run owns an item in this slot.
        self.handles.get(self.next).map(|&handle| unsafe { pool.get(handle as u32) })
    }

    /// An item that is due soon.
    #[inline(always)]
    pub fn upcoming<'a, T>(&self, pool: &'a Pool<T>) -> Option<&'a T> {
        let rest = self.handles.get(self.next..)?;
        // SAFETY: the run owns an item in this slot.
        rest.get(AHEAD.min(rest.len().wrapping_sub(1))).map(|&handle| unsafe { pool.get(handle as u32) })
    }

    /// Gives up the front's slot, whose item the caller must take before the next `load`.
    #[inline(always)]
    pub fn advance(&mut self) -> u32 {
        let slot = self.handles[self.next] as u32;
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
