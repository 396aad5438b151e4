//! Chooses the width of the calendar's buckets: one lookahead, or that halved until a bucket fits in the cache.

use std::mem;
use std::ops::Range;

use crate::model::Clock;

/// A bucket is to hold about this much, so that it and its LPs stay in a core's own cache.
const BUCKET_BYTES: usize = 256 << 10;
/// But it is to hold at least so many events, however large, or opening it would cost more than it saves.
const LEAST_EVENTS: usize = 256;
/// No output of a bucket can be committed until it is done, so the room for output is to last for so many buckets.
const BUCKETS_OF_OUTPUT: f64 = 4.0;
/// The rate of events is judged over at least so many full buckets.
const LEAST_SAMPLE: f64 = 8.0;
/// The width stays while the ideal one is within these factors of it. They are a little over two, so it does not flip.
const GOOD_ENOUGH: Range<f64> = 0.4..2.5;
/// An open bucket may run so many times its first events, and so many full buckets more.
const MOST_GROWTH: usize = 4;
const MOST_EXTRA_BUCKETS: usize = 8;
/// Buckets are a little narrow, so that rounding cannot make one wider than the lookahead.
const MARGIN: f64 = 1.000_001;

/// Invariant: a lookahead is a whole number of buckets, so that the windows of all workers end together.
pub(super) struct BucketWidth {
    clock: Clock,
    lookahead: f64,
    /// Infinite until it is known, if the lookahead is.
    width: f64,
    /// How many events fill a bucket.
    full: usize,
    /// The time since which events have been counted.
    counting_since: u64,
    /// How many full buckets those would make.
    counted_buckets: f64,
}

impl BucketWidth {
    /// `lookahead` and `time` are bits of the `clock`.
    pub fn new(clock: Clock, lookahead: u64, message_bytes: usize, time: u64) -> Self {
        let (lookahead, full) = (clock.to_f64(lookahead), (BUCKET_BYTES / message_bytes).max(LEAST_EVENTS));
        Self {
            clock,
            lookahead,
            width: lookahead.max(clock.grain()),
            full,
            counting_since: time,
            counted_buckets: 0.0,
        }
    }

    pub fn buckets_per_unit(&self) -> Option<f64> {
        self.width.is_finite().then(|| MARGIN / self.width)
    }

    /// A bucket that began with `events` may run so many. The rest goes in the order of time, which can stop anywhere.
    pub fn most_events(&self, events: usize) -> usize {
        MOST_GROWTH * events + MOST_EXTRA_BUCKETS * self.full
    }

    /// So many more `events` have run, up to `time`, and have filled this share of the room for `output`. Returns whether
    /// the width has changed. It does so only after more events than are `pending`, so that refiling costs little.
    pub fn observe(&mut self, time: u64, events: u64, output: f64, pending: usize) -> bool {
        self.counted_buckets += (events as f64 / self.full as f64).max(BUCKETS_OF_OUTPUT * output);
        let span = self.clock.since(time, self.counting_since);
        if span <= 0.0 || self.counted_buckets < (pending as f64 / self.full as f64).max(LEAST_SAMPLE) {
            return false;
        }
        let narrowest = self.clock.grain().min(self.lookahead);
        let ideal = (span / self.counted_buckets).clamp(narrowest, self.lookahead);
        (self.counting_since, self.counted_buckets) = (time, 0.0);
        // A whole lookahead is worth a change even when it is near, since a window is then one bucket.
        let could_be_whole = ideal == self.lookahead && self.width != ideal;
        if GOOD_ENOUGH.contains(&(ideal / self.width)) && !could_be_whole {
            return false;
        }
        let unit = if self.lookahead.is_finite() { self.lookahead } else { 1.0 };
        let width = unit * (ideal / unit).log2().round().exp2();
        width.is_normal() && mem::replace(&mut self.width, width) != width
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Encoding;

    fn settled(clock: Clock, lookahead: u64, events_per_tick: &[u64]) -> f64 {
        let (mut width, mut time) = (BucketWidth::new(clock, lookahead, 32, 0), 0);
        for events in events_per_tick.iter().flat_map(|&events| [1000 * events; 200]) {
            time = clock.shifted(time, 1000.0);
            width.observe(time, events, 0.0, 0);
        }
        width.width
    }

    #[test]
    fn buckets_narrow_to_fit_the_cache_and_widen_again_up_to_the_lookahead() {
        assert_eq!(
            [&[1][..], &[64], &[64, 1], &[1 << 20]].map(|rates| settled(Clock::Ticks, 1000, rates)),
            [1000.0, 125.0, 1000.0, 1000.0 / 1024.0]
        );
        assert_eq!(settled(Clock::Real, f64::INFINITY.encode(), &[64]), 128.0);
    }
}
