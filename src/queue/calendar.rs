//! A calendar: a ring of unsorted buckets, each a fixed span of time. The open bucket is ordered LP by LP.

use std::mem;

use super::Item;
use super::grouping::Grouping;
use super::pool::{Bucket, Pool};
use crate::model::Encoding;

/// How many buckets there are.
const RING: usize = 4096;
/// Up to here, the number of a bucket is exact as an `f64`.
const LAST_BUCKET: u64 = 1 << 50;
/// How many items ahead of the front an item and its LP are prefetched.
const AHEAD: usize = 10;

/// Bucket `n` is for the times that are between `n` and `n + 1` widths from time 0. Only the `RING` buckets from `first`
/// on take items.
///
/// Invariant: each bucket owns its items, and the open one those in the slots of `grouping.order[next..]`.
pub(crate) struct Calendar<T: Item> {
    pool: Pool<T>,
    buckets_per_unit: f64,
    /// Each with the least time in it.
    ring: Box<[(Bucket, u64); RING]>,
    /// A bit for each bucket that has items.
    occupied: [u64; RING / 64],
    first: u64,
    /// `first` and the end of the ring again, for comparing with a position.
    reach: (f64, f64),
    /// The chunks of the open bucket.
    open: Bucket,
    grouping: Grouping,
    next: usize,
    len: usize,
}

fn empty_ring() -> Box<[(Bucket, u64); RING]> {
    Box::new(std::array::from_fn(|_| (Bucket::default(), u64::MAX)))
}

impl<T: Item> Calendar<T> {
    /// It takes nothing until it is [`reset`](Self::reset).
    pub fn new() -> Self {
        Self {
            pool: Pool::with_capacity(0),
            buckets_per_unit: 0.0,
            ring: empty_ring(),
            occupied: [0; _],
            first: LAST_BUCKET,
            reach: (f64::INFINITY, f64::INFINITY),
            open: Bucket::default(),
            grouping: Grouping::default(),
            next: 0,
            len: 0,
        }
    }

    /// Gives an empty calendar buckets of this width, from that of `time` on.
    pub fn reset(&mut self, buckets_per_unit: f64, time: u64) {
        assert!(self.len == 0 && buckets_per_unit > 0.0);
        self.buckets_per_unit = buckets_per_unit;
        self.begin_at(self.bucket_of(time));
    }

    fn begin_at(&mut self, bucket: u64) {
        self.first = bucket.min(LAST_BUCKET);
        self.reach = (self.first as f64, (self.first + RING as u64).min(LAST_BUCKET) as f64);
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    fn position(&self, time: u64) -> f64 {
        T::Time::since(time, 0) * self.buckets_per_unit
    }

    /// It never falls as `time` grows.
    #[inline]
    pub fn bucket_of(&self, time: u64) -> u64 {
        self.position(time) as u64
    }

    /// Whether the bucket of `time` has been opened, or is one that never will be.
    #[inline(always)]
    pub fn has_passed(&self, time: u64) -> bool {
        !(self.reach.0..LAST_BUCKET as f64).contains(&self.position(time))
    }

    /// Whether `time` is before the first bucket.
    #[inline(always)]
    pub fn has_opened(&self, time: u64) -> bool {
        self.position(time) < self.reach.0
    }

    /// The first time after `time` that it has not passed, or else `NEVER`.
    pub fn passed_until(&self, time: u64) -> u64 {
        if self.has_opened(time) && self.first < LAST_BUCKET {
            self.start_of(self.first, time)
        } else {
            T::Time::NEVER
        }
    }

    /// The first time of `bucket` or beyond, which is later than that of `earlier`.
    pub fn start_of(&self, bucket: u64, earlier: u64) -> u64 {
        let (mut before, mut within) = (earlier, T::Time::NEVER);
        while within - before > 1 {
            let middle = before.midpoint(within);
            if self.position(middle) < bucket as f64 { before = middle } else { within = middle }
        }
        within
    }

    /// Hands the item back if the ring does not reach its time.
    #[inline(always)]
    pub fn push(&mut self, item: T) -> Result<(), T> {
        let (time, position) = (item.time(), self.position(item.time()));
        if !(self.reach.0..self.reach.1).contains(&position) {
            return Err(item);
        }
        // SAFETY: the position is within the reach, which lies between 0 and `LAST_BUCKET`.
        let at = unsafe { position.to_int_unchecked::<i64>() } as usize % RING;
        let (bucket, least) = &mut self.ring[at];
        if bucket.is_empty() {
            self.occupied[at / 64] |= 1 << (at % 64);
        }
        *least = time.min(*least);
        self.pool.push(bucket, item);
        self.len += 1;
        Ok(())
    }

    /// The least time outside the open bucket, or `u64::MAX`.
    #[inline]
    pub fn least(&self) -> u64 {
        let (mut word, mut mask) = (self.first as usize % RING / 64, !0 << (self.first % 64));
        // The first word comes round again, for its bits before the first bucket.
        while self.len > self.left_open() {
            match self.occupied[word] & mask {
                0 => (word, mask) = ((word + 1) % (RING / 64), !0),
                bits => return self.ring[64 * word + bits.trailing_zeros() as usize].1,
            }
        }
        u64::MAX
    }

    /// Skips to the bucket of `time`, which it has not passed, and before which it holds nothing.
    pub fn skip_to(&mut self, time: u64) {
        debug_assert!(!self.has_passed(time) && time <= self.least());
        self.begin_at(self.bucket_of(time));
    }

    fn take_bucket(&mut self, at: usize) -> Bucket {
        self.occupied[at / 64] &= !(1 << (at % 64));
        mem::replace(&mut self.ring[at], (Bucket::default(), u64::MAX)).0
    }

    /// Opens the first bucket, once the last is used up. Each item is for one of so many `lps`, at the `index` given.
    pub fn open(&mut self, lps: usize, index: impl Fn(&T) -> usize) {
        assert_eq!(self.left_open(), 0);
        let bucket = self.take_bucket(self.first as usize % RING);
        self.pool.release(mem::replace(&mut self.open, bucket));
        self.begin_at(self.first + 1);
        // Should the grouping panic, its items are leaked and not read.
        self.next = usize::MAX;
        let pool = &self.pool;
        pool.chunks(&self.open).for_each(|slots| pool.prefetch(slots));
        // SAFETY: the grouping asks only for the slots that it is given, and the bucket filled each.
        self.grouping.arrange(pool.items(&self.open), lps, index, |slot| unsafe { pool.get(slot) });
        self.next = 0;
    }

    /// Gives up the first bucket without opening it.
    pub fn pass_over(&mut self, mut each: impl FnMut(T)) {
        let bucket = self.take_bucket(self.first as usize % RING);
        self.begin_at(self.first + 1);
        self.len -= self.pool.len(&bucket);
        self.pool.drain(bucket, |_, item| each(item));
    }

    /// The indices of the first LPs of a bucket that has just been opened, which no [`upcoming`](Self::upcoming) names.
    pub fn first_lps(&self) -> impl Iterator<Item = usize> {
        self.grouping.order().iter().take(AHEAD).map(|place| place.index as usize)
    }

    /// How many LPs the open bucket had items for.
    pub fn busy_lps(&self) -> usize {
        self.grouping.busy_lps()
    }

    /// How many items the open bucket still has.
    pub fn left_open(&self) -> usize {
        self.grouping.order().len().saturating_sub(self.next)
    }

    /// The open bucket's next item, with its LP's index.
    #[inline(always)]
    pub fn front(&self) -> Option<(usize, &T)> {
        // SAFETY: the open bucket owns an item in this slot.
        self.grouping
            .order()
            .get(self.next)
            .map(|place| (place.index as usize, unsafe { self.pool.get(place.slot) }))
    }

    /// Starts loading an item that is due soon, and returns the index of its LP.
    #[inline(always)]
    pub fn upcoming(&self) -> Option<usize> {
        let place = self.grouping.order().get(self.next.wrapping_add(AHEAD))?;
        self.pool.prefetch_one(place.slot);
        Some(place.index as usize)
    }

    /// Takes the open bucket's next item.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        let slot = self.grouping.order().get(self.next)?.slot;
        (self.next, self.len) = (self.next + 1, self.len - 1);
        // SAFETY: the open bucket owned an item in this slot, and `next` has passed it.
        Some(unsafe { self.pool.take(slot) })
    }

    /// Hands over every item, in no order.
    pub fn drain(&mut self, mut each: impl FnMut(T)) {
        while let Some(item) = self.pop() {
            each(item);
        }
        while let Some(word) = self.occupied.iter().position(|&bits| bits != 0) {
            let bucket = self.take_bucket(64 * word + self.occupied[word].trailing_zeros() as usize);
            self.pool.drain(bucket, |_, item| each(item));
        }
        self.len = 0;
    }
}

impl<T: Item> Drop for Calendar<T> {
    fn drop(&mut self) {
        if T::OWNS_MEMORY {
            self.drain(drop);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::model::Random;

    /// Time, rank and LP.
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    struct Probe(u64, u64, Box<usize>);

    impl Item for Probe {
        type Time = u64;
        const OWNS_MEMORY: bool = true;

        fn time(&self) -> u64 {
            self.0
        }

        fn rank(&self) -> u64 {
            self.1
        }

        fn count(&self) -> u128 {
            0
        }
    }

    #[test]
    fn each_bucket_comes_out_whole_with_each_lps_items_together_and_in_order() {
        let mut random = Random::resume(1, 2);
        for (lps, width, spread) in [(1, 1, 3), (5, 1000, 3000), (300, 4, 20_000), (100_000, 1024, 5000)] {
            let (mut calendar, mut expected, mut now) = (Calendar::new(), Vec::new(), 77);
            calendar.reset(1.0 / width as f64, now);
            for _ in 0..40 {
                for _ in 0..random.random_range(0..400) {
                    let probe = Probe(
                        now + random.random_range(0..spread),
                        random.random_range(0..9),
                        random.random_range(0..lps).into(),
                    );
                    expected.extend(calendar.push(probe.clone()).ok().map(|()| probe));
                }
                let Some(least) = expected.iter().map(|probe| probe.0).min() else { continue };
                assert_eq!((calendar.least(), calendar.len()), (least, expected.len()));
                calendar.skip_to(least);
                calendar.open(lps, |probe| *probe.2);
                now = calendar.passed_until(least);
                assert_eq!(now, (least / width + 1) * width);

                let mut found: Vec<_> =
                    std::iter::from_fn(|| calendar.front().map(|(lp, _)| lp).zip(calendar.pop())).collect();
                let mut due: Vec<_> =
                    expected.extract_if(.., |probe| probe.0 < now).map(|probe| (*probe.2, probe)).collect();
                due.sort();
                assert_eq!(
                    found.chunk_by(|a, b| a.0 == b.0).count(),
                    due.chunk_by(|a, b| a.0 == b.0).count()
                );
                found.sort_by_key(|&(lp, _)| lp);
                assert_eq!(found, due);
            }
        }
    }
}
