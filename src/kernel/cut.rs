//! A cut: the whole simulation at a committed time, as the sequential run would hold it.
//!
//! A run is a series of *phases*. In each, an executor takes the cut and advances it to a later one. Between two, there
//! is no history and no message in transit, so LPs can change hands as plain values.
//!
//! A cut is in two parts. [`Cut`] says where it stands and where its LPs are, and has none of the model's types. The LPs
//! and events themselves are in one [`ShardData`] for each worker.

use std::ops::Range;

use super::{Ends, Error, Lps, Pending, Placement, Position, SendCount, Stop, init_key};
use crate::model::order::Key;
use crate::model::{Encoding, Model};

#[derive(Clone)]
pub(crate) struct Cut {
    pub position: Position,
    pub placement: Placement,
    /// The workers whose shards this process holds: all, unless the run is across ranks.
    pub own_workers: Range<usize>,
    pub totals: Totals,
    /// Whether sends are counted as lazy cancellation does. A simulation keeps to that, since its states hold timers.
    pub is_lazy: bool,
    /// Whether a panic has cut a purge short, and lost events.
    pub is_spoilt: bool,
}

/// What a simulation has done from its very start, through all runs that it took.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub committed: u64,
    pub outputs: u64,
    pub injections: u64,
}

/// One worker's part of a cut, its *shard*: its LPs, with states `S`, and their pending events `E`, timers included.
pub(crate) struct ShardData<T: Encoding, S, E, N: SendCount> {
    pub lps: Lps<S, N>,
    pub pending: Pending<T, E, N>,
    /// No LP's [`newest`](super::Lp::newest) entry has a greater number, so a new history can begin after it.
    pub last_entry: u64,
}

pub(crate) type ShardDataOf<M, N> =
    ShardData<<M as Model>::Time, <M as Model>::State, <M as Model>::Event, N>;

impl<T: Encoding, S: Clone, E, N: SendCount> ShardData<T, S, E, N> {
    #[inline(never)]
    pub fn with_capacity(lps: usize, events: usize) -> Result<Self, Error> {
        Ok(Self { lps: Lps::with_capacity(lps)?, pending: Pending::new(events), last_entry: 0 })
    }
}

impl Cut {
    /// Whether it has all LPs, and not only those of one rank.
    pub fn is_whole(&self) -> bool {
        self.own_workers.len() == self.placement.workers()
    }

    /// The number of the shard that has `lp`, among those of this process, and the LP's index there.
    #[inline]
    pub fn find(&self, lp: u32) -> Option<(usize, usize)> {
        let (worker, index) = (lp < self.placement.lps()).then(|| self.placement.locate(lp))?;
        self.own_workers.contains(&worker).then(|| (worker - self.own_workers.start, index))
    }

    /// Where a later run would start, and the first time at which it could end or take an injection.
    pub fn next_start(&self) -> Result<(Position, u64), Error> {
        let Position { ends, gvt, last_final, ending, is_mid_time } = self.position;
        if is_mid_time || self.is_spoilt {
            let cause = if is_mid_time {
                "an interrupt ended it among the events of one time"
            } else {
                "a panic has lost some of its events"
            };
            return Err(Error::Checkpoint(format!("the run cannot be saved or continued: {cause}")));
        }
        let after_last = last_final + u64::from(self.totals.committed > 0);
        let gvt = match ending {
            Some((Stop::NoEvents, _)) => Key::at(after_last),
            Some((Stop::Model, _)) => ends.first(),
            Some((_, time)) => Key::at(time),
            None => gvt,
        };
        let (ends, gvt) = (Ends { stop: ends.stop, ..Ends::at(Key::MAX) }, gvt.max(init_key(u32::MAX)));
        Ok((Position { ends, gvt, last_final, ending: None, is_mid_time }, gvt.time.max(after_last)))
    }
}
