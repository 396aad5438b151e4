//! How often something happens.

use std::hash::{Hash, Hasher};

use crate::{Context, Model, Time};

/// A count of what has happened since the warm-up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Count {
    total: u64,
    /// The end of the warm-up, once anything has been counted.
    start: f64,
}

impl Count {
    /// Counts so many more.
    #[inline]
    pub fn add<M: Model>(&mut self, cx: &Context<M>, more: u64) {
        if cx.now() >= cx.warm_up() {
            (self.total, self.start) = (self.total.saturating_add(more), cx.warm_up().to_f64());
        }
    }

    /// The count.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// The count per unit of time, in a run that ended at `end`.
    pub fn rate(&self, end: impl Time) -> f64 {
        self.total as f64 / (end.to_f64() - self.start)
    }

    /// Adds the count of another LP.
    pub fn merge(&mut self, other: &Self) {
        (self.total, self.start) = (self.total.saturating_add(other.total), self.start.max(other.start));
    }
}

summable!(Count);

impl Hash for Count {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.total.hash(hasher);
    }
}
