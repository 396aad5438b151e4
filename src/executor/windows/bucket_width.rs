//! Chooses the width of the calendar's buckets: one lookahead, or that halved until a bucket fits in the cache.

use crate::model::Encoding;

/// A bucket is to hold about this much, so that it and its LPs stay in a core's own cache.
const BUCKET_BYTES: usize = 256 << 10;
/// Buckets are a little narrow, so that rounding cannot make one wider than the lookahead.
const MARGIN: f64 = 1.000_001;

/// Invariant: a lookahead is a whole number of buckets, so that the windows of all workers end together.
pub(super) struct BucketWidth {
    lookahead: f64,
    /// The narrowest that is of any use.
    grain: f64,
    /// Infinite until it is known, if the lookahead is.
    width: f64,
    /// How many events fill a bucket.
    full: f64,
    /// Since when, and how many buckets' worth, it has been counting.
    counted: (u64, f64),
}

impl BucketWidth {
    pub fn new<T: Encoding>(lookahead: f64, message_bytes: usize, time: u64) -> Self {
        let full = (BUCKET_BYTES / message_bytes).max(256) as f64;
        Self { lookahead, grain: T::GRAIN, width: lookahead.max(T::GRAIN), full, counted: (time, 0.0) }
    }

    pub fn buckets_per_unit(&self) -> Option<f64> {
        self.width.is_finite().then(|| MARGIN / self.width)
    }

    /// A bucket that began with `events` may run so many. The rest goes in the order of time, which can stop anywhere.
    pub fn most_events(&self, events: usize) -> usize {
        4 * events + 8 * self.full as usize
    }

    /// So many more `events` have run, up to `time`, and have filled this share of the room for output. Returns whether
    /// the width has changed. It does so only after more events than are `pending`, so that refiling costs little.
    pub fn observe<T: Encoding>(&mut self, time: u64, events: u64, output: f64, pending: usize) -> bool {
        self.counted.1 += (events as f64 / self.full).max(4.0 * output);
        let (span, load) = (T::since(time, self.counted.0), self.counted.1);
        if span <= 0.0 || load < (pending as f64 / self.full).max(8.0) {
            return false;
        }
        self.counted = (time, 0.0);
        let ideal = (span / load).clamp(self.grain.min(self.lookahead), self.lookahead);
        if (0.4 * self.width..2.5 * self.width).contains(&ideal)
            && (ideal < self.lookahead || self.width == ideal)
        {
            return false;
        }
        let unit = if self.lookahead.is_finite() { self.lookahead } else { 1.0 };
        let width = unit * (ideal / unit).log2().round().exp2();
        width.is_normal() && std::mem::replace(&mut self.width, width) != width
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settled(lookahead: f64, events_per_tick: &[u64]) -> f64 {
        let (mut width, mut time) = (BucketWidth::new::<u64>(lookahead, 32, 0), 0);
        for events in events_per_tick.iter().flat_map(|&events| [1000 * events; 200]) {
            time += 1000;
            width.observe::<u64>(time, events, 0.0, 0);
        }
        width.width
    }

    #[test]
    fn buckets_narrow_to_fit_the_cache_and_widen_again_up_to_the_lookahead() {
        assert_eq!(
            [&[1][..], &[64], &[64, 1], &[1 << 20]].map(|rates| settled(1000.0, rates)),
            [1000.0, 125.0, 1000.0, 1000.0 / 1024.0]
        );
        assert_eq!(settled(f64::INFINITY, &[64]), 128.0);
    }
}
