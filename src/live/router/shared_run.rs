//! The run, as all clients share it.

use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::any_live::AnyLive;
use super::hub::Hub;

pub(super) struct SharedRun {
    /// A request holds this until its reply is queued, so `end` never overtakes a reply. `None` once the run is over.
    live: RwLock<Option<Arc<dyn AnyLive>>>,
    /// Whether the last word on it was to pause.
    pub paused: Mutex<bool>,
}

impl SharedRun {
    /// Connects the run's updates to `hub`, and lets it go unless it is to start paused.
    pub fn new(live: Arc<dyn AnyLive>, hub: &Arc<Hub>) -> Self {
        live.broadcast_to(Arc::clone(hub));
        hub.advance(live.progress().time);
        if !hub.settings.paused {
            live.resume();
        }
        Self { live: RwLock::new(Some(live)), paused: Mutex::new(hub.settings.paused) }
    }

    /// Calls `act` with the run, unless that is over.
    pub fn with_live(&self, act: impl FnOnce(&dyn AnyLive)) {
        if let Some(live) = &*self.live.read().unwrap_or_else(PoisonError::into_inner) {
            act(&**live);
        }
    }

    /// Waits for the run to end and for all requests under way, and drops its reference to the run.
    pub fn wait_and_let_go(&self) {
        self.with_live(|live| live.wait());
        *self.live.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}
