//! What a finished run leaves.

use std::fmt;

use crate::executor::Statistics;
use crate::kernel::{Cut, Lps, Placement, SendCount, StableCount, Stop};
use crate::model::{Encoding, Model};

/// Each worker's LPs, whichever way their run counted sends. They stay where they ran.
pub(crate) enum FinalLps<S> {
    Running(Vec<Lps<S, u64>>),
    Stable(Vec<Lps<S, StableCount>>),
}

impl<S> From<Vec<Lps<S, u64>>> for FinalLps<S> {
    fn from(lps: Vec<Lps<S, u64>>) -> Self {
        Self::Running(lps)
    }
}

impl<S> From<Vec<Lps<S, StableCount>>> for FinalLps<S> {
    fn from(lps: Vec<Lps<S, StableCount>>) -> Self {
        Self::Stable(lps)
    }
}

/// The last cut of a run, without its pending events: an outcome that held those would keep alive all that they, or
/// the model, borrow.
pub(crate) struct Finished<S> {
    lps: FinalLps<S>,
    first_worker: usize,
    placement: Placement,
    stop: Stop,
    time: u64,
    is_mid_time: bool,
    pub statistics: Statistics,
}

impl<S> Finished<S> {
    pub fn new<M: Model<State = S>, N: SendCount>(cut: Cut<M, N>, statistics: Statistics) -> Self
    where
        FinalLps<S>: From<Vec<Lps<S, N>>>,
    {
        let Cut { position, placement, shards, first_worker } = cut;
        let (stop, time) = position.ending.expect("the run has ended");
        let lps = shards.into_iter().map(|shard| shard.lps).collect::<Vec<_>>().into();
        Self { lps, first_worker, placement, stop, time, is_mid_time: position.is_mid_time, statistics }
    }
}

/// The result of a run.
pub struct Outcome<M: Model> {
    pub(super) model: M,
    pub(super) finished: Finished<M::State>,
}

impl<M: Model> Outcome<M> {
    /// The model that ran.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The final state of `lp`, if there is such an LP. After a run across ranks, only its own rank has it.
    #[inline]
    pub fn state(&self, lp: u32) -> Option<&M::State> {
        let Finished { lps, placement, first_worker, .. } = &self.finished;
        let (worker, index) = (lp < placement.lps()).then(|| placement.locate(lp))?;
        Some(match lps {
            FinalLps::Running(lps) => &lps.get(worker.checked_sub(*first_worker)?)?[index].state,
            FinalLps::Stable(lps) => &lps.get(worker.checked_sub(*first_worker)?)?[index].state,
        })
    }

    /// Each LP and its final state, in order.
    pub fn states(&self) -> impl Iterator<Item = (u32, &M::State)> {
        (0..self.placement().lps()).filter_map(|lp| Some((lp, self.state(lp)?)))
    }

    /// Why the run stopped.
    pub fn stop(&self) -> Stop {
        self.finished.stop
    }

    /// The time at which the run stopped; with [`Stop::NoEvents`], the time of the last event.
    pub fn time(&self) -> M::Time {
        M::Time::decode(self.finished.time)
    }

    /// Whether an interrupt could not wait for the clock to advance, and ended the run among the events of one time.
    ///
    /// All events before [`time`](Self::time) have then run, but also some at it, and some within one lookahead of it. The
    /// output is still the start of the sequential run's.
    pub fn is_mid_time(&self) -> bool {
        self.finished.is_mid_time
    }

    /// What the run cost.
    pub fn statistics(&self) -> &Statistics {
        &self.finished.statistics
    }

    pub(crate) fn placement(&self) -> &Placement {
        &self.finished.placement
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
