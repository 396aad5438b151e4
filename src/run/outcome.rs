//! What a finished run leaves.

use std::fmt;

use super::typed::{Engine, ExtrasOf, KeptShardsOf};
use crate::executor::{Settings, Statistics};
use crate::kernel::{Cut, Stop};
use crate::model::{Encoding, Model};

/// The result of a run. It holds the pending events too, so that the run can be [continued](Self::resume).
pub struct Outcome<M: Model> {
    pub(crate) model: M,
    pub(crate) cut: Cut,
    pub(super) shards: KeptShardsOf<M>,
    pub(super) statistics: Statistics,
    pub(crate) settings: Settings,
    pub(super) engine: Engine<M>,
    pub(crate) extras: ExtrasOf<M>,
}

impl<M: Model> Outcome<M> {
    /// The model that ran.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The final state of `lp`, if there is such an LP. After a run across ranks, only its own rank has it.
    #[inline]
    pub fn state(&self, lp: u32) -> Option<&M::State> {
        let (shard, index) = self.cut.find(lp)?;
        Some(self.shards.state(shard, index))
    }

    /// Each LP and its final state, in order.
    pub fn states(&self) -> impl Iterator<Item = (u32, &M::State)> {
        (0..self.cut.placement.lps()).filter_map(|lp| Some((lp, self.state(lp)?)))
    }

    /// Why the run stopped.
    pub fn stop(&self) -> Stop {
        self.ending().0
    }

    /// The time at which the run stopped; with [`Stop::NoEvents`], the time of the last event.
    pub fn time(&self) -> M::Time {
        M::Time::decode(self.ending().1)
    }

    /// Whether an interrupt could not wait for the clock to advance, and ended the run among the events of one time.
    ///
    /// All events before [`time`](Self::time) have then run, but also some at it, and some within one lookahead of it. The
    /// output is still the start of the sequential run's.
    pub fn is_mid_time(&self) -> bool {
        self.cut.position.is_mid_time
    }

    /// What the run cost.
    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    fn ending(&self) -> (Stop, u64) {
        self.cut.position.ending.expect("the run has ended")
    }
}

impl<M: Model> fmt::Debug for Outcome<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome")
            .field("stop", &self.stop())
            .field("time", &self.time())
            .field("statistics", self.statistics())
            .finish_non_exhaustive()
    }
}
