//! What subscribers hear.

use crate::model::Model;

/// News from a running simulation, for a callback given to [`Live::subscribe`](super::Live::subscribe).
#[derive(Debug)]
#[non_exhaustive]
pub enum Update<'a, M: Model> {
    /// Committed output, in the sequential order.
    Output {
        /// The time of the event that emitted it.
        time: M::Time,
        /// The LP that ran that event.
        lp: u32,
        /// What it emitted.
        value: &'a M::Output,
    },
    /// All output before this time has been delivered.
    Time(M::Time),
    /// The run stands at a barrier that an event raised, until [`Live::release`](super::Live::release).
    #[non_exhaustive]
    Barrier {
        /// Where it stands.
        time: M::Time,
        /// The LP that raised it.
        lp: u32,
    },
    /// The run has ended, well or badly. Nothing follows.
    End,
}

impl<M: Model> Clone for Update<'_, M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M: Model> Copy for Update<'_, M> {}

pub(super) type Subscriber<M> = Box<dyn FnMut(Update<'_, M>) -> bool + Send>;
