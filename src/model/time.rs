//! Virtual time: `f64` or `u64`, both stored as 64 bits that sort as the time does.

use std::fmt::{Debug, Display};

/// A model's clock: `f64`, or `u64` ticks. It starts at zero.
///
/// The trait is sealed: no other type can implement it.
pub trait Time: Encoding + Copy + PartialOrd + Debug + Display + Send + Sync + 'static {
    /// The start of every run.
    const ZERO: Self;

    /// The nearest `f64`, for display.
    fn to_f64(self) -> f64;
}

/// The engine's side of [`Time`]. It cannot be named outside the crate, which seals that trait.
#[expect(unnameable_types, reason = "it is the seal")]
pub trait Encoding: Sized {
    /// The bits of the first time that no event can have.
    #[doc(hidden)]
    const NEVER: u64;

    /// The least distance worth a bucket of its own.
    #[doc(hidden)]
    const GRAIN: f64;

    /// `NEVER` or more for a negative or NaN time.
    #[doc(hidden)]
    fn encode(self) -> u64;

    #[doc(hidden)]
    fn decode(bits: u64) -> Self;

    /// The bits of `time + delay`; `NEVER` or more on overflow.
    #[doc(hidden)]
    fn after(time: u64, delay: Self) -> u64;

    /// The delay from `time` to a `later` one, rounded so that it leads no further.
    #[doc(hidden)]
    fn delay_until(time: u64, later: u64) -> Self;

    /// The bits, if an event can have this time.
    #[doc(hidden)]
    fn checked(self) -> Option<u64> {
        Some(self.encode()).filter(|&bits| bits < Self::NEVER)
    }

    /// The bits of `time + distance`, rounded down, and below `NEVER`.
    #[doc(hidden)]
    fn shifted(time: u64, distance: f64) -> u64;

    /// `time - origin`. It never falls as `time` grows, and is not positive before `origin`.
    #[doc(hidden)]
    fn since(time: u64, origin: u64) -> f64;
}

impl Time for f64 {
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn to_f64(self) -> f64 {
        self
    }
}

impl Encoding for f64 {
    const NEVER: u64 = f64::INFINITY.to_bits();
    const GRAIN: f64 = 1e-300;

    #[inline(always)]
    fn encode(self) -> u64 {
        // The sum turns -0.0, whose bits would sort last, into 0.0.
        (self + 0.0).to_bits()
    }

    #[inline(always)]
    fn decode(bits: u64) -> Self {
        f64::from_bits(bits)
    }

    #[inline(always)]
    fn after(time: u64, delay: Self) -> u64 {
        (f64::from_bits(time) + delay).to_bits()
    }

    #[inline(always)]
    fn delay_until(time: u64, later: u64) -> Self {
        let delay = Self::since(later, time);
        if Self::after(time, delay) > later { delay.next_down() } else { delay }
    }

    fn shifted(time: u64, distance: f64) -> u64 {
        Self::after(time, distance).min(Self::NEVER - 1)
    }

    #[inline(always)]
    fn since(time: u64, origin: u64) -> f64 {
        f64::from_bits(time) - f64::from_bits(origin)
    }
}

impl Time for u64 {
    const ZERO: Self = 0;

    #[inline(always)]
    fn to_f64(self) -> f64 {
        self as f64
    }
}

impl Encoding for u64 {
    const NEVER: u64 = u64::MAX;
    const GRAIN: f64 = 1.0;

    #[inline(always)]
    fn encode(self) -> u64 {
        self
    }

    #[inline(always)]
    fn decode(bits: u64) -> Self {
        bits
    }

    #[inline(always)]
    fn after(time: u64, delay: Self) -> u64 {
        time.saturating_add(delay)
    }

    #[inline(always)]
    fn delay_until(time: u64, later: u64) -> Self {
        if later == Self::NEVER { later } else { later - time }
    }

    fn shifted(time: u64, distance: f64) -> u64 {
        Self::after(time, distance as u64).min(Self::NEVER - 1)
    }

    #[inline(always)]
    fn since(time: u64, origin: u64) -> f64 {
        // A signed number converts in one instruction.
        time.saturating_sub(origin).min(i64::MAX as u64) as i64 as f64
    }
}
