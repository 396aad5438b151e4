//! An array on huge pages. With millions of LPs, misses in the TLB cost as much as those in the cache.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::{io, ptr, slice};

use crate::comm::{Segment, prefetch};

/// A vector of fixed capacity. The first `len` slots of the segment are filled.
pub(super) struct Slab<T> {
    segment: Segment,
    len: usize,
    items: PhantomData<T>,
}

impl<T> Slab<T> {
    pub fn with_capacity(capacity: usize) -> io::Result<Self> {
        const { assert!(align_of::<T>() <= 4096, "states cannot be aligned to more than a page") };
        Ok(Self { segment: Segment::new((capacity * size_of::<T>()).max(1))?, len: 0, items: PhantomData })
    }

    #[inline(always)]
    fn start(&self) -> *mut T {
        self.segment.as_mut_ptr().cast()
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        assert!((self.len + 1) * size_of::<T>() <= self.segment.len());
        // SAFETY: the slot is empty and, by the assertion, inside the page-aligned segment.
        unsafe { self.start().add(self.len).write(item) };
        self.len += 1;
    }

    pub fn into_vec(mut self) -> Vec<T> {
        let mut items = Vec::with_capacity(self.len);
        // SAFETY: the items move to a vector with room for them, and the slab forgets them.
        unsafe {
            self.start().copy_to_nonoverlapping(items.as_mut_ptr(), self.len);
            items.set_len(std::mem::take(&mut self.len));
        }
        items
    }

    /// Starts loading an item, or its first and last line, into the cache.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        let item = self.start().wrapping_add(index);
        prefetch(item);
        if !64usize.is_multiple_of(size_of::<T>()) {
            prefetch(item.wrapping_add(1).cast::<u8>().wrapping_sub(1));
        }
    }
}

impl<T> Deref for Slab<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` slots are filled.
        unsafe { slice::from_raw_parts(self.start(), self.len) }
    }
}

impl<T> DerefMut for Slab<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the first `len` slots are filled, and the slab is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len) }
    }
}

impl<T> Drop for Slab<T> {
    fn drop(&mut self) {
        // SAFETY: the items are filled, and never touched again.
        unsafe { ptr::drop_in_place::<[T]>(&mut **self) };
    }
}
