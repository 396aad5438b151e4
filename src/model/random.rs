//! Each LP's random stream.

use std::convert::Infallible;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rand::{TryRng, rand_core::utils::fill_bytes_via_next_word};

/// An LP's own random stream, from [`Context::rng`](crate::Context::rng).
///
/// It works with `rand` and `rand_distr`, depends only on the seed and the LP, and rolls back by itself.
/// It is SplitMix64 keyed by the LP, so no stream is a shifted copy of another. It is not for cryptography.
#[derive(Debug)]
pub struct Random {
    /// Atomic only so that a shared reference can draw. Relaxed: one handler has it, on one thread.
    position: AtomicU64,
    key: u64,
}

pub(super) const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;

#[inline(always)]
pub(super) fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

impl Random {
    /// Where the stream of `lp` starts.
    #[inline]
    pub(crate) fn start(seed: u64, lp: u32) -> u64 {
        mix(mix(seed.wrapping_add(GOLDEN_RATIO)).wrapping_add(u64::from(lp).wrapping_mul(GOLDEN_RATIO)))
    }

    #[inline(always)]
    pub(crate) fn resume(position: u64, lp: u32) -> Self {
        Self { position: AtomicU64::new(position), key: u64::from(lp) }
    }

    #[inline(always)]
    pub(crate) fn position(&mut self) -> u64 {
        *self.position.get_mut()
    }

    #[inline(always)]
    pub(super) fn lend<R>(&self, draw: impl FnOnce(&mut Self) -> R) -> R {
        let mut copy = Self { position: AtomicU64::new(self.position.load(Relaxed)), key: self.key };
        let drawn = draw(&mut copy);
        self.position.store(copy.position(), Relaxed);
        drawn
    }
}

impl TryRng for Random {
    type Error = Infallible;

    #[inline(always)]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        self.try_next_u64().map(|word| (word >> 32) as u32)
    }

    #[inline(always)]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        let position = self.position.get_mut();
        *position = position.wrapping_add(GOLDEN_RATIO);
        Ok(mix(*position ^ self.key))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}
