//! An array on huge pages. With millions of LPs, misses in the TLB cost as much as those in the cache.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::{io, ptr, slice};

use crate::comm::{Segment, prefetch};

/// A vector that grows only when told to. The first `len` slots of the segment are filled.
pub(crate) struct Slab<T> {
    segment: Segment,
    len: usize,
    items: PhantomData<T>,
}

impl<T> Slab<T> {
    pub fn with_capacity(capacity: usize) -> io::Result<Self> {
        const { assert!(align_of::<T>() <= 4096, "states cannot be aligned to more than a page") };
        Ok(Self {
            segment: Segment::unzeroed((capacity * size_of::<T>()).max(1))?,
            len: 0,
            items: PhantomData,
        })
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

    /// Makes room for so many `more` items. Those that it holds are not copied where the system can move pages.
    pub fn reserve(&mut self, more: usize) -> io::Result<()> {
        self.segment.grow((self.len + more) * size_of::<T>())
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
