//! A view of a running simulation from another thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::comm::sync::{AtomicBool, AtomicU64};

/// Shows a run's progress and can interrupt it, from any thread. Give it to
/// [`Simulation::monitor`](crate::Simulation::monitor).
#[derive(Clone, Debug, Default)]
pub struct Monitor(Arc<Gauges>);

// Relaxed throughout: each word stands alone and publishes nothing else.
#[derive(Debug, Default)]
struct Gauges {
    interrupted: CachePadded<AtomicBool>,
    time: AtomicU64,
    events: AtomicU64,
}

impl Monitor {
    /// A monitor that shows no progress yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks the run to end soon. Its result is that of a run [`until`](crate::Simulation::until) the
    /// [time](crate::Outcome::time) at which it did. The request stays, so a later run needs a new monitor.
    ///
    /// If the events of one time take over half a second more, the run ends [among them](crate::Outcome::is_mid_time).
    pub fn interrupt(&self) {
        self.0.interrupted.store(true, Relaxed);
    }

    /// A recent committed time.
    pub fn time(&self) -> f64 {
        f64::from_bits(self.0.time.load(Relaxed))
    }

    /// About how many events have been committed.
    pub fn events(&self) -> u64 {
        self.0.events.load(Relaxed)
    }

    /// Whether [`interrupt`](Self::interrupt) has been called.
    pub fn is_interrupted(&self) -> bool {
        self.0.interrupted.load(Relaxed)
    }

    pub(crate) fn show(&self, time: f64, events: u64) {
        self.0.time.store(time.to_bits(), Relaxed);
        self.0.events.store(events, Relaxed);
    }
}
