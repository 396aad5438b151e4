//! Further random streams of an LP.

use rand::distr::Distribution;

use super::random::{GOLDEN_RATIO, mix};
use super::{Context, Model, Random};

/// A random stream for one purpose, such as arrivals. Keep it in the LP's state.
///
/// Its numbers depend on the seed, the LP and its name alone, so drawing more or fewer from another stream does not
/// shift them. Two scenarios that differ in service then see the same arrivals.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct RandomStream {
    name: u64,
    /// How far it has got from its start. The start is worked out each time, so that a branch's new seed reaches it.
    offset: u64,
}

impl RandomStream {
    /// Two streams of one LP give the same numbers if they have the same `name`.
    pub fn new(name: &str) -> Self {
        let fold = |hash: u64, byte: u8| mix(hash ^ u64::from(byte)).wrapping_add(GOLDEN_RATIO);
        Self { name: name.bytes().fold(GOLDEN_RATIO, fold), offset: 0 }
    }

    /// The next number from `distribution`.
    #[inline]
    pub fn draw<M: Model>(&mut self, cx: &Context<M>, distribution: impl Distribution<f64>) -> f64 {
        self.with(cx, |random| distribution.sample(random))
    }

    /// Any other draw that `rand` offers, as in `stream.with(cx, |random| random.random_range(0..6))`.
    #[inline]
    pub fn with<M: Model, R>(&mut self, cx: &Context<M>, draw: impl FnOnce(&mut Random) -> R) -> R {
        let start = Random::start(mix(cx.rules.conditions.seed) ^ self.name, cx.me);
        let mut random = Random::resume(start.wrapping_add(self.offset), cx.me);
        let drawn = draw(&mut random);
        self.offset = random.position().wrapping_sub(start);
        drawn
    }
}
