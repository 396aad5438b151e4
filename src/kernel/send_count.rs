//! The last part of an event's key, which orders one sender's events. The two ways to count give the same order.

use crate::model::Origin;
use crate::model::order::{self, Key};

pub(crate) trait SendCount: Copy + Ord + Into<u128> + Send + 'static {
    fn of(origin: Origin) -> Self;
    /// The inverse of `into`.
    #[cfg_attr(not(feature = "checkpoint"), expect(dead_code))]
    fn from_bits(bits: u128) -> Self;
    /// The number that an LP with this count goes on from, in an event at this time and depth.
    fn resume(self, time: u64, depth: u32) -> u64;
}

/// A running count. At a send a nanosecond, it lasts five centuries.
impl SendCount for u64 {
    #[inline(always)]
    fn of(origin: Origin) -> Self {
        origin.count
    }

    #[inline(always)]
    fn from_bits(bits: u128) -> Self {
        bits as u64
    }

    #[inline(always)]
    fn resume(self, _: u64, _: u32) -> u64 {
        self
    }
}

/// The cause's time and depth, then the count within that instant. An extra send at an earlier time does not shift
/// it, as lazy cancellation needs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StableCount {
    time: u64,
    depth_and_count: u64,
}

const COUNT_BITS: u32 = 40;

impl StableCount {
    /// Whether a message with this count was sent in an instant before that of the event `key`.
    pub fn was_sent_before(self, key: Key) -> bool {
        self < Self { time: key.time, depth_and_count: u64::from(order::depth(key.rank)) << COUNT_BITS }
    }
}

impl From<StableCount> for u128 {
    fn from(count: StableCount) -> u128 {
        u128::from(count.time) << 64 | u128::from(count.depth_and_count)
    }
}

impl SendCount for StableCount {
    #[inline]
    fn of(Origin { time, depth, count }: Origin) -> Self {
        assert!(count < 1 << COUNT_BITS, "lazy cancellation allows an LP 2^40 sends in one instant");
        Self { time, depth_and_count: u64::from(depth) << COUNT_BITS | count }
    }

    #[inline]
    fn from_bits(bits: u128) -> Self {
        Self { time: (bits >> 64) as u64, depth_and_count: bits as u64 }
    }

    #[inline]
    fn resume(self, time: u64, depth: u32) -> u64 {
        let same_instant = self.time == time && self.depth_and_count >> COUNT_BITS == u64::from(depth);
        if same_instant { self.depth_and_count & ((1 << COUNT_BITS) - 1) } else { 0 }
    }
}
