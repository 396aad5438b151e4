//! One rung of the ladder: a span of time cut into equal buckets.

use std::mem;

use super::Item;
use super::pool::{Bucket, Pool};
use crate::model::{Clock, Encoding};

/// How many items decide the width of a rung's buckets.
const SAMPLE: usize = 48;
/// A rung has buckets for this many times its first population, so most items never move a second time.
const REACH: usize = 32;

/// The size that balances a bucket's fixed cost against the share of items that arrive late.
pub(super) fn bucket_size(population: usize) -> usize {
    2 * population.isqrt() + 16
}

/// The last bucket takes all that is later. What is earlier than the first goes there until the rung is opened.
pub(super) struct Rung {
    origin: u64,
    buckets_per_unit: f64,
    last: f64,
    buckets: Vec<Bucket>,
    /// How many buckets have had their turn.
    opened: usize,
    /// `opened` again, so that one comparison also keeps negative positions out.
    opened_until: f64,
}

impl Rung {
    /// A rung whose only bucket has had its turn.
    pub fn used_up() -> Self {
        Self {
            origin: 0,
            buckets_per_unit: 0.0,
            last: 0.0,
            buckets: vec![Bucket::default()],
            opened: 1,
            opened_until: 1.0,
        }
    }

    /// A rung sized by the density of the bucket's earliest quarter, so that far outliers do not count.
    /// `None` if the items seem to share one time.
    pub fn fitted_to<T: Item>(pool: &Pool<T>, bucket: &Bucket, len: usize) -> Option<Self> {
        let mut times = Vec::with_capacity(2 * SAMPLE);
        pool.sample(bucket, (len / SAMPLE) | 1, |item| times.push(item.time()));
        Self::fitted_to_sample(Clock::of::<T::Time>(), times, len)
    }

    fn fitted_to_sample(clock: Clock, mut times: Vec<u64>, len: usize) -> Option<Self> {
        times.sort_unstable();
        let origin = times[0];
        let quarter = (times.len() / 4..times.len()).find(|&at| times[at] > origin)?;
        let items = (len * quarter) as f64 / times.len() as f64;
        let width = clock.since(times[quarter], origin) * (bucket_size(len) as f64 / items).min(1.0);
        let count = REACH * len / bucket_size(len) + 2;
        Some(Self {
            origin,
            buckets_per_unit: 1.0 / width.max(clock.grain()),
            last: (count - 1) as f64,
            buckets: (0..count).map(|_| Bucket::default()).collect(),
            opened: 0,
            opened_until: 0.0,
        })
    }

    /// The bucket for `time`, unless its turn has already come, or it is before the origin.
    #[inline(always)]
    pub fn bucket_for<T: Item>(&mut self, time: u64) -> Option<&mut Bucket> {
        let position = T::Time::since(time, self.origin) * self.buckets_per_unit;
        let position = if position < self.last { position } else { self.last };
        // SAFETY: `position` lies between `opened` and `last`, the index of the last bucket, which is far below 2^31.
        (position >= self.opened_until).then(|| unsafe {
            self.buckets.get_unchecked_mut(position.to_int_unchecked::<i32>() as u32 as usize)
        })
    }

    /// Files an item in a rung that has opened no bucket yet.
    #[inline(always)]
    pub fn deal<T: Item>(&mut self, pool: &mut Pool<T>, item: T) {
        let bucket = self.bucket_for::<T>(item.time().max(self.origin));
        pool.push(bucket.expect("no bucket has been opened"), item);
    }

    /// Takes the next bucket that has items.
    pub fn open_next(&mut self) -> Option<Bucket> {
        while let Some(bucket) = self.buckets.get_mut(self.opened) {
            self.opened += 1;
            self.opened_until += 1.0;
            if !bucket.is_empty() {
                return Some(mem::take(bucket));
            }
        }
        None
    }

    /// The buckets that have not had their turn.
    pub fn unopened(&mut self) -> &mut [Bucket] {
        &mut self.buckets[self.opened..]
    }

    pub fn buckets(&self) -> &[Bucket] {
        &self.buckets
    }

    /// The bucket whose turn comes next.
    pub fn upcoming(&self) -> Option<&Bucket> {
        self.buckets.get(self.opened)
    }

    pub fn is_used_up(&self) -> bool {
        self.opened == self.buckets.len()
    }
}
