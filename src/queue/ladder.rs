//! The pending-event set: a ladder of unsorted buckets, each sorted once when its turn comes.
//!
//! A bucket that turns out too full is spread over a finer rung. An item whose bucket has already had its turn
//! is *late*: it takes its place in the sorted run, or waits in a small heap, or in an unsorted list when many come at
//! once. A bucket that time cannot divide, and that is too large to sort at once, is cut into *parts* by key.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::{mem, slice};

use super::Item;
use super::pool::{Bucket, Pool, SPARE};
use super::run::Run;
use super::rung::{Rung, bucket_size};

/// So few items need no rung.
const FEW: usize = 24;
/// A late item joins no longer run than this.
const MOST_TO_SHIFT: usize = 1024;
/// Below this many finer rungs a bucket is sorted, however full.
const MAX_DEPTH: usize = 8;
/// The size of a part. Sorting takes as much room again as the items, and a run frees none until it is used up.
const PART: usize = if cfg!(test) { 500 } else { 1 << 15 };
/// So many samples make a part about the size that it is meant to have.
const SAMPLES_PER_PART: usize = 16;

pub(crate) struct Queue<T: Item> {
    pool: Pool<T>,
    run: Run,
    /// They follow the run, the last one first, and precede the rungs.
    parts: Vec<Bucket>,
    top: Rung,
    /// Each divides the bucket that the rung before it opened last.
    finer: Vec<Rung>,
    heap: BinaryHeap<Reverse<T>>,
    /// Late items that have not been looked at yet.
    unsorted: Bucket,
    /// The least prefix among those.
    unsorted_least: u128,
    /// At most the least prefix of any late item.
    late_least: u128,
    /// Late items that were sorted in one by one since the run was loaded.
    churn: usize,
    len: usize,
    /// Items that do not count, for now.
    aside: Bucket,
}

#[derive(PartialEq)]
enum Front {
    Run,
    Heap,
}

impl<T: Item> Queue<T> {
    pub fn with_capacity(items: usize) -> Self {
        Self {
            pool: Pool::with_capacity(items),
            run: Run::default(),
            parts: Vec::new(),
            top: Rung::used_up(),
            finer: Vec::new(),
            heap: BinaryHeap::new(),
            unsorted: Bucket::default(),
            unsorted_least: u128::MAX,
            late_least: u128::MAX,
            churn: 0,
            len: 0,
            aside: Bucket::default(),
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        self.len += 1;
        match self.top.bucket_for::<T>(item.time()) {
            Some(bucket) => self.pool.push(bucket, item),
            None => self.push_below_top(item),
        }
    }

    #[inline(never)]
    fn push_below_top(&mut self, item: T) {
        if let Some(bucket) = self.finer.iter_mut().find_map(|rung| rung.bucket_for::<T>(item.time())) {
            return self.pool.push(bucket, item);
        }
        if self.run.has_room() && ((self.run.len() <= FEW && self.parts.is_empty()) || self.suits_run(&item))
        {
            return self.run.insert(&mut self.pool, item);
        }
        self.late_least = self.late_least.min(item.prefix());
        if self.heap.len() < FEW && self.unsorted.is_empty() {
            self.churn += 1;
            self.heap.push(Reverse(item));
        } else {
            self.unsorted_least = self.unsorted_least.min(item.prefix());
            self.pool.push(&mut self.unsorted, item);
        }
    }

    /// A long run takes a few late items, but not a wave of them, which would all go to its end.
    #[inline(always)]
    fn suits_run(&mut self, item: &T) -> bool {
        let suits = self.run.len() <= MOST_TO_SHIFT
            && self.churn <= self.run.len() + 2 * FEW
            && self.run.reaches_beyond(&self.pool, item);
        self.churn += usize::from(suits);
        suits
    }

    pub fn peek(&mut self) -> Option<&T> {
        match self.find_front()? {
            Front::Run => self.run.front(&self.pool),
            Front::Heap => self.heap.peek().map(|top| &top.0),
        }
    }

    /// Takes the least item if its time is below `limit`. It may show `prefetch` one that is due soon.
    #[inline(always)]
    pub fn pop_before(&mut self, limit: u64, prefetch: impl FnOnce(&T)) -> Option<T> {
        let slot = match self.run.front(&self.pool) {
            Some(front) if front.prefix() < self.late_least && front.time() < limit => {
                self.run.upcoming(&self.pool).map(prefetch);
                self.run.advance()
            }
            _ => self.give_up_front(limit)?,
        };
        self.len -= 1;
        // SAFETY: both arms give up a filled slot.
        Some(unsafe { self.pool.take(slot) })
    }

    /// Returning a slot, not an item, lets the fast path above keep the item in registers.
    #[inline(never)]
    fn give_up_front(&mut self, limit: u64) -> Option<u32> {
        if self.find_front()? == Front::Run {
            return (self.run.front(&self.pool)?.time() < limit).then(|| self.run.advance());
        }
        if self.heap.peek()?.0.time() >= limit {
            return None;
        }
        self.pool.put_spare(self.heap.pop()?.0);
        self.late_least = self.heap.peek().map_or(u128::MAX, |top| top.0.prefix()).min(self.unsorted_least);
        Some(SPARE)
    }

    /// Shows `visit` every item, in no order.
    #[inline(never)]
    pub fn for_each<'a>(&'a self, visit: &mut dyn FnMut(&'a T)) {
        let mut visit_buckets = |buckets: &[Bucket]| {
            for bucket in buckets {
                for (_, items) in self.pool.items(bucket) {
                    items.iter().for_each(&mut *visit);
                }
            }
        };
        for rung in &self.finer {
            visit_buckets(rung.buckets());
        }
        visit_buckets(self.top.buckets());
        visit_buckets(&self.parts);
        visit_buckets(slice::from_ref(&self.unsorted));
        self.run.iter(&self.pool).for_each(&mut *visit);
        for Reverse(late) in &self.heap {
            visit(late);
        }
    }

    /// Offers every item to `take`, in no order, and keeps those that it hands back. It sorts none.
    #[inline(never)]
    pub fn extract(&mut self, take: &mut dyn FnMut(T) -> Option<T>) {
        let mut near = self.gather_near();
        for rung in &mut self.finer {
            extract_from(&mut self.pool, rung.unopened(), &mut self.len, take);
        }
        extract_from(&mut self.pool, self.top.unopened(), &mut self.len, take);
        extract_from(&mut self.pool, slice::from_mut(&mut near), &mut self.len, take);
        self.make_late(near);
    }

    /// There must be no late items, and none of these may be later than one in a rung.
    #[inline(never)]
    fn make_late(&mut self, bucket: Bucket) {
        let mut least = u128::MAX;
        self.pool.sample(&bucket, 1, |item| least = least.min(item.prefix()));
        (self.unsorted, self.unsorted_least, self.late_least) = (bucket, least, least);
    }

    /// Keeps an item out of the order, in room that others have left.
    pub fn set_aside(&mut self, item: T) {
        self.pool.push(&mut self.aside, item);
    }

    /// Fills a queue that is empty with the items that were set aside.
    pub fn take_back(&mut self) {
        assert_eq!(self.len, 0);
        let aside = mem::take(&mut self.aside);
        (self.len, self.top, self.finer) = (self.pool.len(&aside), Rung::used_up(), Vec::new());
        self.make_late(aside);
    }

    /// Brings the least item to the front of the run or of the heap.
    #[inline]
    fn find_front(&mut self) -> Option<Front> {
        loop {
            while self.run.len() == 0
                && let Some(part) = self.parts.pop()
            {
                self.run.load(&mut self.pool, part);
            }
            let (front, least) = match (self.run.front(&self.pool), self.heap.peek()) {
                (Some(sorted), Some(Reverse(late))) if late < sorted => (Some(Front::Heap), late.prefix()),
                (Some(sorted), _) => (Some(Front::Run), sorted.prefix()),
                (None, Some(Reverse(late))) => (Some(Front::Heap), late.prefix()),
                (None, None) => (None, u128::MAX),
            };
            let near = self.run.len() + self.heap.len() + self.parts.len() * PART;
            if self.unsorted_least <= least && !self.unsorted.is_empty() {
                self.sort_in_late(near);
            } else if self.churn > near + 2 * FEW && near > 0 {
                // The open bucket is too wide: late items are doing the ladder's job.
                let bucket = self.gather_near();
                self.open(bucket, FEW);
            } else if front.is_some() {
                return front;
            } else if !self.open_next() {
                return None;
            }
        }
    }

    /// Many late items, such as a wave of zero-delay events, are sorted afresh; a few join the heap.
    #[inline(never)]
    fn sort_in_late(&mut self, near: usize) {
        let late = self.pool.len(&self.unsorted);
        if late > FEW && 4 * late > near {
            let bucket = self.gather_near();
            let most = self.most_to_sort();
            self.open(bucket, most);
        } else {
            self.churn += late;
            self.unsorted_least = u128::MAX;
            self.pool.drain(mem::take(&mut self.unsorted), |_, item| self.heap.push(Reverse(item)));
        }
    }

    /// Collects all that is in no rung.
    #[inline(never)]
    fn gather_near(&mut self) -> Bucket {
        let mut bucket = mem::take(&mut self.unsorted);
        (self.unsorted_least, self.late_least) = (u128::MAX, u128::MAX);
        self.run.drain(&mut self.pool, |pool, item| pool.push(&mut bucket, item));
        for Reverse(late) in self.heap.drain() {
            self.pool.push(&mut bucket, late);
        }
        while let Some(part) = self.parts.pop() {
            self.pool.drain(part, |pool, item| pool.push(&mut bucket, item));
        }
        bucket
    }

    fn finest(&mut self) -> &mut Rung {
        self.finer.last_mut().unwrap_or(&mut self.top)
    }

    fn most_to_sort(&mut self) -> usize {
        // A rung's last bucket has no end in time, so it is always worth dividing.
        if self.finest().is_used_up() { FEW } else { 8 * bucket_size(self.len) }
    }

    #[inline(never)]
    fn open_next(&mut self) -> bool {
        loop {
            if let Some(bucket) = self.finest().open_next() {
                let most = self.most_to_sort();
                self.open(bucket, most);
                if let Some(upcoming) = self.finer.last().unwrap_or(&self.top).upcoming() {
                    self.pool.warm(upcoming);
                }
                return true;
            }
            if self.finer.pop().is_none() {
                return false;
            }
        }
    }

    /// Makes the bucket the run, or a new rung if it has more than `most` items.
    #[inline(never)]
    fn open(&mut self, bucket: Bucket, most: usize) {
        self.churn = 0;
        let len = self.pool.len(&bucket);
        let divide = len > most && self.finer.len() < MAX_DEPTH;
        let Some(mut rung) = divide.then(|| Rung::fitted_to(&self.pool, &bucket, len)).flatten() else {
            return if len > 2 * PART {
                self.cut_into_parts(bucket, len)
            } else {
                self.run.load(&mut self.pool, bucket)
            };
        };
        self.pool.drain(bucket, |pool, item| rung.deal(pool, item));
        if self.finest().is_used_up() { *self.finest() = rung } else { self.finer.push(rung) }
    }

    /// The run must be used up. A sample gives the keys at which parts begin.
    #[cold]
    fn cut_into_parts(&mut self, bucket: Bucket, len: usize) {
        let key = |item: &T| (item.prefix(), item.count());
        let mut sample = Vec::new();
        self.pool.sample(&bucket, (PART / SAMPLES_PER_PART).min(len) | 1, |item| sample.push(key(item)));
        let starts = starts_of_parts(sample);
        self.parts.resize_with(starts.len() + 1, Bucket::default);
        self.pool.drain(bucket, |pool, item| {
            let key = key(&item);
            pool.push(&mut self.parts[starts.partition_point(|&start| key < start)], item);
        });
    }
}

/// Each item's prefix and count. Returns those at which parts begin, the last part first.
fn starts_of_parts(mut sample: Vec<(u128, u128)>) -> Vec<(u128, u128)> {
    sample.sort_unstable_by_key(|&key| Reverse(key));
    sample.into_iter().skip(SAMPLES_PER_PART).step_by(SAMPLES_PER_PART).collect()
}

/// Offers the items of `buckets` to `take`, and counts `len` down for each that it does not hand back.
#[inline(never)]
fn extract_from<T>(
    pool: &mut Pool<T>,
    buckets: &mut [Bucket],
    len: &mut usize,
    take: &mut dyn FnMut(T) -> Option<T>,
) {
    for bucket in buckets {
        pool.drain(mem::take(bucket), |pool, item| {
            *len -= 1;
            if let Some(kept) = take(item) {
                *len += 1;
                pool.push(bucket, kept);
            }
        });
    }
}

impl<T: Item> Drop for Queue<T> {
    fn drop(&mut self) {
        if T::OWNS_MEMORY {
            self.extract(&mut |_| None);
            self.pool.drain(mem::take(&mut self.aside), |_, item| drop(item));
        }
    }
}
