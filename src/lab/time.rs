//! The simulated machine's real time.

/// A moment or a span of the simulated machine's real time, in nanoseconds.
pub(super) type Nanos = u64;

pub(super) const MICROSECOND: Nanos = 1_000;
pub(super) const MILLISECOND: Nanos = 1_000_000;
