//! What the workers share with the collector, through a series of phases.

use std::sync::{Arc, Mutex};

use crossbeam_utils::CachePadded;

use super::{OutputQueues, Running};
use crate::comm::{SyncRequest, Team};
use crate::kernel::lock;
use crate::model::order::Key;

/// Work for the collector, to be done after all output before a cut, and before any after it.
pub(crate) type Callback = Box<dyn FnOnce() + Send>;

pub(crate) struct CollectorLink {
    pub output: OutputQueues,
    /// For each worker.
    pub running: Vec<CachePadded<Running>>,
    /// That of the latest phase. Before the first, it is of a team that has no thread.
    sync_request: Mutex<Arc<SyncRequest>>,
    /// With the GVT of its cut.
    callback: Mutex<Option<(Key, Callback)>>,
}

impl CollectorLink {
    pub fn new(output: OutputQueues, workers: usize) -> Self {
        Self {
            output,
            running: (0..workers).map(|_| CachePadded::default()).collect(),
            sync_request: Mutex::new(Arc::new(SyncRequest::new(&Team::on_cores(1, 1)))),
            callback: Mutex::new(None),
        }
    }

    /// A phase is about to begin on `team`, from a cut at `gvt`. Returns how its workers are called to a sync.
    pub fn begin_phase(&self, team: &Team, gvt: Key) -> Arc<SyncRequest> {
        self.output.begin_phase(team.workers(), gvt);
        let (mut latest, next) = (lock(&self.sync_request), Arc::new(SyncRequest::new(team)));
        if latest.is_aborted() {
            next.abort();
        }
        *latest = next.clone();
        next
    }

    /// How the workers of the latest phase are called. A phase that begins later sees all that was written before.
    pub fn sync_request(&self) -> Arc<SyncRequest> {
        lock(&self.sync_request).clone()
    }

    /// Tells the workers of this phase, and of any later one, to give up.
    pub fn abort(&self) {
        lock(&self.sync_request).abort();
    }

    /// There must be no callback yet, and no phase may have begun from the cut at `gvt`.
    pub fn call_back_at(&self, gvt: Key, callback: Callback) {
        *lock(&self.callback) = Some((gvt, callback));
        self.output.wake_collector();
    }

    /// The callback and the GVT of its cut, if all output before that is below `watermark`.
    pub fn take_callback(&self, watermark: Key) -> Option<(Key, Callback)> {
        lock(&self.callback).take_if(|(gvt, _)| *gvt <= watermark)
    }
}
