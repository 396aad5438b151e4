//! A live run's limit, as the workers see it.

use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::holds::Holds;
use crate::comm::Team;
use crate::comm::sync::{AtomicU64, Mutex};

/// Anyone may raise it. It may fall only to a time that no worker can pass before it next reads the limit: in a
/// sync, or while the caller holds GVT back.
pub(crate) struct Limit {
    holds: Mutex<Holds>,
    /// Relaxed throughout: a stale reading after a rise only delays, and after a fall the sync's or the GVT
    /// round's reduction orders the store before each worker's next load.
    time: CachePadded<AtomicU64>,
    /// The workers of the current phase. Those of the next start after it is set, so they see what came before.
    team: Mutex<Option<Team>>,
}

impl Limit {
    pub fn at_zero() -> Self {
        Self {
            holds: Mutex::new(Holds::paused_at_zero()),
            time: CachePadded::new(AtomicU64::new(0)),
            team: Mutex::new(None),
        }
    }

    /// Names the workers to wake, before any of them starts.
    pub fn apply_to(&self, team: &Team) {
        *self.team.lock().unwrap_or_else(PoisonError::into_inner) = Some(team.clone());
    }

    #[inline]
    pub fn time(&self) -> u64 {
        self.time.load(Relaxed)
    }

    pub fn change<R>(&self, change: impl FnOnce(&mut Holds) -> R) -> R {
        let mut holds = self.holds.lock().unwrap_or_else(PoisonError::into_inner);
        let result = change(&mut holds);
        let has_moved = holds.limit() != self.time();
        if has_moved {
            self.time.store(holds.limit(), Relaxed);
        }
        drop(holds);
        if has_moved {
            self.wake_workers();
        }
        result
    }

    pub fn wake_workers(&self) {
        if let Some(team) = &*self.team.lock().unwrap_or_else(PoisonError::into_inner) {
            team.wake_all();
        }
    }
}
