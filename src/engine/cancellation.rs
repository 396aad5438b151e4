//! Aggressive and lazy cancellation, as types, so that a run pays only for the one it uses.

use super::lp::Lp;
use super::outcome::States;
use super::slab::Slab;
use crate::model::order::{self, Key};
use crate::model::{Model, Origin};

/// What happens to the messages of an event that is rolled back.
pub(super) trait Cancellation<M: Model>: 'static {
    const LAZY: bool;
    /// The last part of an event's key.
    type Count: Copy + Ord + Into<u128> + Send;
    /// What a sender keeps of a payload.
    type Copy: Default + Send;

    fn count(origin: Origin) -> Self::Count;
    /// The inverse of `into`.
    #[cfg(feature = "mpi")]
    fn count_from(bits: u128) -> Self::Count;
    /// The send count that an LP goes on from in an event at this time and depth.
    fn resume(next: Self::Count, time: u64, depth: u32) -> u64;
    fn copy(event: Option<&M::Event>) -> Self::Copy;
    fn is_copy_of(copy: &Self::Copy, event: Option<&M::Event>) -> bool;
    fn finish(lps: Slab<Lp<M::State, Self::Count>>) -> States<M::State>;
}

/// Antimessages go out at once.
pub(super) struct Aggressive;

impl<M: Model> Cancellation<M> for Aggressive {
    const LAZY: bool = false;
    /// At a send a nanosecond, it lasts five centuries.
    type Count = u64;
    type Copy = ();

    #[inline(always)]
    fn count(origin: Origin) -> u64 {
        origin.count
    }

    #[cfg(feature = "mpi")]
    #[inline(always)]
    fn count_from(bits: u128) -> u64 {
        bits as u64
    }

    #[inline(always)]
    fn resume(next: u64, _: u64, _: u32) -> u64 {
        next
    }

    fn copy(_: Option<&M::Event>) {}

    fn is_copy_of((): &(), _: Option<&M::Event>) -> bool {
        false
    }

    fn finish(lps: Slab<Lp<M::State, u64>>) -> States<M::State> {
        States::Aggressive(lps)
    }
}

/// A message stays until re-execution has had the chance to send it again.
pub(super) struct Lazy;

/// The cause's time and depth, then the count within that instant. It sorts as a running count does, but an extra
/// send at an earlier time does not shift it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StableCount {
    time: u64,
    depth_and_count: u64,
}

const COUNT_BITS: u32 = 40;

/// Whether a message with this [`StableCount`] was sent in an instant before that of the event `key`.
pub(super) fn was_sent_before(count: u128, key: Key) -> bool {
    count < u128::from(key.time) << 64 | u128::from(order::depth(key.rank)) << COUNT_BITS
}

impl From<StableCount> for u128 {
    fn from(count: StableCount) -> u128 {
        u128::from(count.time) << 64 | u128::from(count.depth_and_count)
    }
}

impl<M: Model<Event: Clone + PartialEq>> Cancellation<M> for Lazy {
    const LAZY: bool = true;
    type Count = StableCount;
    type Copy = Option<M::Event>;

    #[inline]
    fn count(Origin { time, depth, count }: Origin) -> StableCount {
        assert!(count < 1 << COUNT_BITS, "lazy cancellation allows an LP 2^40 sends in one instant");
        StableCount { time, depth_and_count: u64::from(depth) << COUNT_BITS | count }
    }

    #[cfg(feature = "mpi")]
    #[inline]
    fn count_from(bits: u128) -> StableCount {
        StableCount { time: (bits >> 64) as u64, depth_and_count: bits as u64 }
    }

    #[inline]
    fn resume(next: StableCount, time: u64, depth: u32) -> u64 {
        let same_instant = next.time == time && next.depth_and_count >> COUNT_BITS == u64::from(depth);
        if same_instant { next.depth_and_count & ((1 << COUNT_BITS) - 1) } else { 0 }
    }

    fn copy(event: Option<&M::Event>) -> Option<M::Event> {
        event.cloned()
    }

    fn is_copy_of(copy: &Option<M::Event>, event: Option<&M::Event>) -> bool {
        copy.as_ref() == event
    }

    fn finish(lps: Slab<Lp<M::State, StableCount>>) -> States<M::State> {
        States::Lazy(lps)
    }
}
