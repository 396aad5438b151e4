//! How one thread asks all workers to stop and synchronise, or tells them to give up.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::Team;
use super::sync::AtomicU64;

pub(crate) const ABORTED: u64 = u64::MAX;

/// Workers read it every pass, and it is written a few times in a run.
pub(crate) struct SyncRequest {
    team: Team,
    /// How many syncs have been called. Relaxed throughout: all else travels in the sync's reduction,
    /// and `wake_all` has the fence that keeps a sleeper from missing it.
    called: CachePadded<AtomicU64>,
}

impl SyncRequest {
    pub fn new(team: &Team) -> Self {
        Self { team: team.clone(), called: CachePadded::new(AtomicU64::new(0)) }
    }

    /// The workers that it calls.
    pub fn team(&self) -> &Team {
        &self.team
    }

    /// Calls the sync after the `attended` ones. Several callers call the same sync.
    pub fn call(&self, attended: u64) {
        if self.called.fetch_max(attended + 1, Relaxed) <= attended {
            self.team.wake_all();
        }
    }

    /// Also true after an abort.
    pub fn is_called(&self, attended: u64) -> bool {
        self.called() > attended
    }

    /// How many syncs have been called, or [`ABORTED`].
    pub fn called(&self) -> u64 {
        self.called.load(Relaxed)
    }

    pub fn abort(&self) {
        self.call(ABORTED - 1);
    }

    pub fn is_aborted(&self) -> bool {
        self.is_called(ABORTED - 1)
    }
}
