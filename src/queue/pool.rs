//! Storage for buckets: items by value, in fixed chunks that are reused.

use std::marker::PhantomData;
use std::mem;
use std::ops::Range;

use crate::comm::{Segment, out_of_memory, prefetch};

/// An unsorted list of items: a chain of chunks in one [`Pool`], all full but the newest.
///
/// It is only ever used with the pool that filled it, and owns the items in its slots.
#[derive(Default)]
pub(super) struct Bucket {
    /// One past the newest item's slot; 0 when there is none.
    end: u32,
}

impl Bucket {
    pub fn is_empty(&self) -> bool {
        self.end == 0
    }
}

/// Slots for items. It does not know which are filled, so its owner must take the items out before it is dropped.
pub(super) struct Pool<T> {
    segment: Segment,
    /// For each chunk in a bucket, the bucket's `end` before the chunk joined it.
    previous: Vec<u32>,
    free: Vec<u32>,
    /// Where the part of the next bucket that is not prefetched yet ends. It is only a hint.
    cold_end: u32,
    items: PhantomData<T>,
}

/// A pool with no more than this in use stays in a core's own cache.
const CACHED_BYTES: usize = 768 << 10;

/// A slot outside every bucket, through which a single item can pass.
pub(super) const SPARE: u32 = 0;

impl<T> Pool<T> {
    /// Slots in a chunk: about a kilobyte's worth.
    const CHUNK: u32 = match size_of::<T>() {
        0..=64 => 32,
        65..=512 => 8,
        _ => 2,
    };

    pub fn with_capacity(items: usize) -> Self {
        const { assert!(align_of::<T>() <= 4096, "events cannot be aligned to more than a page") };
        let bytes =
            items.saturating_add(items / 4 + 64 * Self::CHUNK as usize).saturating_mul(size_of::<T>());
        let segment = Segment::unzeroed(bytes).unwrap_or_else(|_| out_of_memory(bytes));
        // Chunk 0 holds `SPARE`, and lets an `end` of 0 mean empty.
        Self { segment, previous: vec![0], free: Vec::new(), cold_end: 0, items: PhantomData }
    }

    #[inline(always)]
    fn slot(&self, slot: u32) -> *mut T {
        self.segment.as_mut_ptr().cast::<T>().wrapping_add(slot as usize)
    }

    #[inline(always)]
    pub fn push(&mut self, bucket: &mut Bucket, item: T) {
        if bucket.end.is_multiple_of(Self::CHUNK) {
            bucket.end = self.chain_after(bucket.end);
        }
        let slot = self.slot(bucket.end);
        // SAFETY: `end` is an empty slot of the bucket's newest chunk, which `chain_after` keeps in the segment.
        unsafe { slot.write(item) };
        prefetch(slot.wrapping_add(2));
        bucket.end += 1;
    }

    /// Returns the first slot of an empty chunk.
    #[inline(never)]
    fn chain_after(&mut self, end: u32) -> u32 {
        let chunk = self.free.pop().unwrap_or_else(|| self.new_chunk());
        self.previous[chunk as usize] = end;
        self.warm_one_chunk();
        chunk * Self::CHUNK
    }

    /// Brings `bucket` into the cache bit by bit, one chunk for each that is begun elsewhere.
    pub fn warm(&mut self, bucket: &Bucket) {
        let bytes = (self.previous.len() - self.free.len()) * Self::CHUNK as usize * size_of::<T>();
        self.cold_end = if bytes > CACHED_BYTES { bucket.end } else { 0 };
    }

    #[inline(always)]
    fn warm_one_chunk(&mut self) {
        if let Some(chunk) = self.cold_end.checked_sub(1).map(|last| last / Self::CHUNK) {
            self.prefetch(chunk * Self::CHUNK..(chunk + 1) * Self::CHUNK);
            self.cold_end = self.previous[chunk as usize];
        }
    }

    #[cold]
    fn new_chunk(&mut self) -> u32 {
        let chunk = self.previous.len();
        let slots = (chunk + 1) * Self::CHUNK as usize;
        assert!(slots <= u32::MAX as usize, "one worker cannot hold more than 2^32 pending events");
        if slots * size_of::<T>() > self.segment.len() {
            // A limit on the address space counts pages that are never touched, so a large pool does not double.
            let bytes = self.segment.len() + (self.segment.len() / 8).max(self.segment.len().min(8 << 20));
            self.segment.grow(bytes).unwrap_or_else(|_| out_of_memory(bytes));
        }
        self.previous.push(0);
        chunk as u32
    }

    /// The filled slots of each chunk, newest chunk first.
    #[inline]
    pub fn chunks(&self, bucket: &Bucket) -> impl Iterator<Item = Range<u32>> {
        let mut end = bucket.end;
        std::iter::from_fn(move || {
            let chunk = end.checked_sub(1)? / Self::CHUNK;
            Some(chunk * Self::CHUNK..mem::replace(&mut end, self.previous[chunk as usize]))
        })
    }

    pub fn len(&self, bucket: &Bucket) -> usize {
        self.chunks(bucket).map(|slots| slots.len()).sum()
    }

    /// The items of each chunk, with the first one's slot.
    #[inline]
    pub fn items(&self, bucket: &Bucket) -> impl Iterator<Item = (u32, &[T])> {
        // SAFETY: the bucket owns an item in each of these slots.
        let items =
            |slots: Range<u32>| unsafe { std::slice::from_raw_parts(self.slot(slots.start), slots.len()) };
        self.chunks(bucket).map(move |slots| (slots.start, items(slots)))
    }

    /// Shows `visit` every `step`th item.
    #[inline]
    pub fn sample(&self, bucket: &Bucket, step: usize, mut visit: impl FnMut(&T)) {
        let mut next = 0;
        for (_, items) in self.items(bucket) {
            while let Some(item) = items.get(next) {
                visit(item);
                next += step;
            }
            next -= items.len();
        }
    }

    /// Starts loading these slots into the cache.
    #[inline]
    pub fn prefetch(&self, slots: Range<u32>) {
        let (mut line, end) = (self.slot(slots.start), self.slot(slots.end));
        while line < end {
            prefetch(line);
            line = line.wrapping_byte_add(size_of::<T>().max(64));
        }
    }

    /// The same for one item, or its first and last line.
    #[inline(always)]
    pub fn prefetch_one(&self, slot: u32) {
        prefetch(self.slot(slot));
        if !64usize.is_multiple_of(size_of::<T>()) {
            prefetch(self.slot(slot).wrapping_add(1).wrapping_byte_sub(1));
        }
    }

    /// Hands over each item. Each chunk is free again as soon as it is empty, so moving a bucket takes no room.
    #[inline]
    pub fn drain(&mut self, bucket: Bucket, mut each: impl FnMut(&mut Self, T)) {
        let mut end = bucket.end;
        while end != 0 {
            let chunk = (end - 1) / Self::CHUNK;
            let slots = chunk * Self::CHUNK..mem::replace(&mut end, self.previous[chunk as usize]);
            self.prefetch(end.saturating_sub(Self::CHUNK)..end);
            for slot in slots {
                // SAFETY: the bucket owned an item here, and is consumed.
                let item = unsafe { self.take(slot) };
                each(self, item);
            }
            self.free.push(chunk);
        }
    }

    /// Frees the chunks of a bucket whose items have all been taken.
    pub fn release(&mut self, bucket: Bucket) {
        let mut end = bucket.end;
        while end != 0 {
            let chunk = (end - 1) / Self::CHUNK;
            self.free.push(chunk);
            end = self.previous[chunk as usize];
        }
    }

    /// Puts an item in [`SPARE`], from where the caller must take it.
    pub fn put_spare(&mut self, item: T) {
        // SAFETY: the segment starts with chunk 0, which no bucket uses.
        unsafe { self.slot(SPARE).write(item) };
    }

    /// # Safety
    /// The slot is in a chunk that the caller holds, and is empty.
    #[inline(always)]
    pub unsafe fn put(&mut self, slot: u32, item: T) {
        // SAFETY: the caller's promise.
        unsafe { self.slot(slot).write(item) };
    }

    /// # Safety
    /// The slot holds an item.
    #[inline(always)]
    pub unsafe fn get(&self, slot: u32) -> &T {
        // SAFETY: the caller's promise; the item cannot move while the pool is borrowed.
        unsafe { &*self.slot(slot) }
    }

    /// # Safety
    /// The slot holds an item, and its owner counts it as empty from now on.
    #[inline(always)]
    pub unsafe fn take(&mut self, slot: u32) -> T {
        // SAFETY: the caller's promise.
        unsafe { self.slot(slot).read() }
    }
}
