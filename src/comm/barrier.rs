//! The fuzzy barrier.

use std::fmt;

use super::Team;
use super::tree::Member;

/// One worker's end of a barrier that it can enter without stopping. It is reusable at once.
///
/// A worker that has seen the barrier complete also sees all that the others wrote before they entered it.
pub struct FuzzyBarrier(Member);

impl Team {
    /// A new barrier: one endpoint for each worker, in order.
    pub fn fuzzy_barrier(&self) -> Vec<FuzzyBarrier> {
        Member::all(self).into_iter().map(FuzzyBarrier).collect()
    }
}

impl FuzzyBarrier {
    /// Enters the barrier and returns at once.
    ///
    /// # Panics
    /// If [`nb_check`](Self::nb_check) has not returned true since the last call.
    pub fn nb_sync(&mut self) {
        assert!(!self.0.is_waiting(), "nb_sync was called again before nb_check returned true");
        self.0.arrive(|_, _| {});
    }

    /// Returns true, and leaves the barrier, if every worker has entered it.
    ///
    /// # Panics
    /// If this worker is not in the barrier.
    #[inline]
    pub fn nb_check(&mut self) -> bool {
        assert!(self.0.is_waiting(), "nb_check was called without nb_sync");
        self.0.check()
    }

    /// Enters the barrier and waits for every worker.
    ///
    /// # Panics
    /// As [`nb_sync`](Self::nb_sync), or if an endpoint is dropped before it enters.
    pub fn sync(&mut self) {
        self.nb_sync();
        self.0.wait();
    }
}

impl fmt::Debug for FuzzyBarrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FuzzyBarrier").field("worker", &self.0.worker()).finish_non_exhaustive()
    }
}
