//! The mean over time of a quantity.

use std::hash::{Hash, Hasher};

use crate::{Context, Model, Time};

/// A quantity that holds from one event to the next, such as the length of a queue. It starts at zero.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Level {
    level: f64,
    /// The level times the time that it held, from `start` up to `since`. Neither is before the end of the warm-up.
    area: f64,
    start: f64,
    since: f64,
}

impl Level {
    /// From now on, it is `level`.
    #[inline]
    pub fn set<M: Model>(&mut self, cx: &Context<M>, level: f64) {
        let (now, start) = (cx.now().to_f64(), cx.warm_up().to_f64());
        let now = if now > start { now } else { start };
        // Until the first call the level is zero, so `since` does not matter.
        self.area += self.level * (now - self.since);
        (self.level, self.start, self.since) = (level, start, now);
    }

    /// From now on, it is so much higher.
    #[inline]
    pub fn add<M: Model>(&mut self, cx: &Context<M>, change: f64) {
        self.set(cx, self.level + change);
    }

    /// What it is now.
    pub fn get(&self) -> f64 {
        self.level
    }

    /// Its mean from the end of the warm-up to `end`, the time at which the run ended.
    pub fn mean(&self, end: impl Time) -> f64 {
        let end = end.to_f64();
        if end > self.start { self.area_until(end) / (end - self.start) } else { f64::NAN }
    }

    fn area_until(&self, time: f64) -> f64 {
        self.area + self.level * (time - self.since)
    }

    /// Adds the level of another LP, so that this is the sum of both at every time.
    pub fn merge(&mut self, other: &Self) {
        let (start, since) = (self.start.max(other.start), self.since.max(other.since));
        let area = self.area_until(since) + other.area_until(since);
        *self = Self { level: self.level + other.level, area, start, since };
    }
}

summable!(Level);

impl Hash for Level {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        [self.level, self.area, self.since].iter().for_each(|number| (number + 0.0).to_bits().hash(hasher));
    }
}
