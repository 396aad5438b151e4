//! A worker's multirouter segment: its outgoing messages, in one linked list for each destination.
//!
//! Rounds use the two halves of the segment in turn, so a worker can fill one while others read the other.

use std::ptr;

use super::Segment;
use super::sync::LOOM;
use super::table::Table;

struct Record<T> {
    /// How many records further on the next for this destination is, or 0. A distance survives growth.
    next: usize,
    message: T,
}

/// One sender's messages to one destination in one round.
pub(super) struct Chain<T> {
    pub from: usize,
    pub to: usize,
    /// Another sender's chain to the same destination.
    pub next: *const Chain<T>,
    half: *const Record<T>,
    first: usize,
    last: usize,
}

/// How far a receiver has got through the chains that were posted to it.
pub(super) struct Delivery<T> {
    chain: *const Chain<T>,
    /// The next record, or null at the start of a chain.
    record: *const Record<T>,
}

impl<T> Delivery<T> {
    pub fn new(first: *const Chain<T>) -> Self {
        Self { chain: first, record: ptr::null() }
    }

    /// Takes the next message and says who sent it.
    ///
    /// # Safety
    /// The chains are sealed, their writes are visible, their outboxes have not moved on by two rounds or been
    /// dropped, and no other `Delivery` covers them.
    #[inline]
    pub unsafe fn take(&mut self) -> Option<(usize, T)> {
        // SAFETY: chains and records are alive and unchanging, and we pass each record as we read it.
        unsafe {
            let chain = self.chain.as_ref()?;
            let record = if self.record.is_null() { chain.half.add(chain.first) } else { self.record };
            let Record { next, message } = record.read();
            *self = if next == 0 { Self::new(chain.next) } else { Self { chain, record: record.add(next) } };
            Some((chain.from, message))
        }
    }
}

pub(super) struct Outbox<T> {
    segment: Option<Segment>,
    /// The segment before it grew, while others may be reading last round's half of it.
    outgrown: Option<Segment>,
    base: *mut Record<T>,
    /// Records in each half.
    capacity: usize,
    /// The half being filled, and the records in it.
    half: usize,
    len: usize,
    chains: [Vec<Chain<T>>; 2],
    /// Each destination's index in this round's chains.
    chain_of: Table<Option<u32>>,
}

// SAFETY: it owns its unsealed messages, and only their receivers touch the sealed ones.
unsafe impl<T: Send> Send for Outbox<T> {}

impl<T> Default for Outbox<T> {
    fn default() -> Self {
        Self {
            segment: None,
            outgrown: None,
            base: ptr::null_mut(),
            capacity: 0,
            half: 0,
            len: 0,
            chains: [Vec::new(), Vec::new()],
            chain_of: Table::default(),
        }
    }
}

impl<T> Outbox<T> {
    /// # Safety
    /// `recycle` has been called since the last `seal`.
    #[inline]
    pub unsafe fn push(&mut self, from: usize, to: usize, message: T) {
        if self.len == self.capacity {
            self.grow();
        }
        let (records, index) = (self.records(), self.len);
        let chains = &mut self.chains[self.half];
        match self.chain_of.entry(to) {
            Some(chain) => {
                let last = std::mem::replace(&mut chains[*chain as usize].last, index);
                // SAFETY: `last` was written in this round, and nobody else reads this half yet.
                unsafe { (*records.add(last)).next = index - last };
            }
            unused => {
                *unused = Some(chains.len() as u32);
                chains.push(Chain {
                    from,
                    to,
                    next: ptr::null(),
                    half: ptr::null(),
                    first: index,
                    last: index,
                });
            }
        }
        // SAFETY: `index` is below the capacity, and the readers of this half have finished.
        unsafe { records.add(index).write(Record { next: 0, message }) };
        self.len += 1;
    }

    /// Ends the round, and passes each chain to `post`, which takes over its messages.
    ///
    /// # Safety
    /// `recycle` has been called since the last `seal`.
    pub unsafe fn seal(&mut self, mut post: impl FnMut(*mut Chain<T>)) {
        let records = self.records();
        for chain in &mut self.chains[self.half] {
            *self.chain_of.entry(chain.to) = None;
            chain.half = records;
            post(chain);
        }
        (self.half, self.len) = (self.half ^ 1, 0);
    }

    /// Makes ready for the next round. Calling it again before a `push` changes nothing.
    ///
    /// # Safety
    /// All have finished reading the round before the one just sealed.
    pub unsafe fn recycle(&mut self) {
        self.chains[self.half].clear();
        self.outgrown = None;
    }

    fn records(&self) -> *mut Record<T> {
        self.base.wrapping_add(self.half * self.capacity)
    }

    /// Maps a new segment, because remapping would move the half that others are reading.
    #[cold]
    fn grow(&mut self) {
        let (size, align) = (size_of::<Record<T>>(), align_of::<Record<T>>());
        let least = if LOOM { 1 } else { (32 << 10) / size };
        let capacity = (2 * self.capacity).max(least).max(1);
        // Mappings are aligned to a page, which is enough for all but a few types.
        let slack = if align > 4096 { align } else { 0 };
        let bytes = capacity.saturating_mul(2).saturating_mul(size).saturating_add(slack);
        let segment = Segment::new(bytes).unwrap_or_else(|_| super::out_of_memory(bytes));
        let old = self.records();
        self.base = segment.as_mut_ptr().map_addr(|address| address.next_multiple_of(align)).cast();
        self.capacity = capacity;
        if self.len > 0 {
            // SAFETY: the mappings are distinct, and the new half is the larger.
            unsafe { self.records().copy_from_nonoverlapping(old, self.len) };
        }
        let outgrown = self.segment.replace(segment);
        // A segment mapped in this same round was never shown to anyone.
        self.outgrown = self.outgrown.take().or(outgrown);
    }
}

impl<T> Drop for Outbox<T> {
    fn drop(&mut self) {
        for index in 0..self.len {
            // SAFETY: these were never sealed, so they are still ours.
            unsafe { self.records().add(index).drop_in_place() };
        }
    }
}
