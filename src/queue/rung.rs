//! One rung of the ladder: a stretch of time cut into equal buckets.

use std::mem;

use super::pool::{Bucket, Pool};
use super::{Item, bucket_size};
use crate::model::Encoding;

/// How many items decide the width of a rung's buckets.
const SAMPLE: usize = 48;
/// A rung has buckets for this many times its first population, so most items never move a second time.
const REACH: usize = 32;

/// The first bucket takes all that is earlier, and the last all that is later.
#[derive(Default)]
pub(super) struct Rung {
    origin: u64,
    buckets_per_unit: f64,
    last: f64,
    buckets: Vec<Bucket>,
    /// How many buckets have had their turn.
    opened: usize,
}

impl Rung {
    /// A rung sized by the density of the bucket's earliest quarter, so that far outliers do not count.
    /// `None` if the items seem to share one time.
    pub fn fitted_to<T: Item>(pool: &Pool<T>, bucket: &Bucket, len: usize) -> Option<Self> {
        let mut times: Vec<u64> = pool.sample(bucket, (len / SAMPLE) | 1).map(T::time).collect();
        times.sort_unstable();
        let origin = times[0];
        let quarter = (times.len() / 4..times.len()).find(|&at| times[at] > origin)?;
        let items = (len * quarter) as f64 / times.len() as f64;
        let width = T::Time::since(times[quarter], origin) * (bucket_size(len) as f64 / items).min(1.0);
        let count = REACH * len / bucket_size(len) + 2;
        Some(Self {
            origin,
            buckets_per_unit: 1.0 / width.max(T::Time::GRAIN),
            last: (count - 1) as f64,
            buckets: (0..count).map(|_| Bucket::default()).collect(),
            opened: 0,
        })
    }

    /// The bucket for `time`, unless its turn has already come.
    #[inline(always)]
    pub fn bucket_for<T: Item>(&mut self, time: u64) -> Option<&mut Bucket> {
        let position = T::Time::since(time, self.origin) * self.buckets_per_unit;
        let position = if position < self.last { position } else { self.last };
        let position = if position > 0.0 { position } else { 0.0 };
        // SAFETY: the two lines above leave a number from 0 to `last`, which is far below 2^31.
        let index = unsafe { position.to_int_unchecked::<i32>() } as usize;
        if index < self.opened { None } else { self.buckets.get_mut(index) }
    }

    /// Takes the next bucket that has items.
    pub fn open_next(&mut self) -> Option<Bucket> {
        while let Some(bucket) = self.buckets.get_mut(self.opened) {
            self.opened += 1;
            if !bucket.is_empty() {
                return Some(mem::take(bucket));
            }
        }
        None
    }

    pub fn is_used_up(&self) -> bool {
        self.opened == self.buckets.len()
    }
}
