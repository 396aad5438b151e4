//! What the workers of one phase have in common.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crossbeam_utils::CachePadded;

use crate::comm::sync::AtomicBool;
use crate::comm::{SyncRequest, Team};
use crate::executor::{OutputQueues, Plan, Running};
use crate::kernel::memory::Gauge;
use crate::kernel::{Error, Placement};
use crate::model::Model;

/// Why a worker gives up.
pub(crate) enum Failure {
    Own(Error),
    /// Another worker, or the collector, has the error.
    Elsewhere,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Own(error)
    }
}

pub(crate) struct Shared<'a, M: Model> {
    pub plan: &'a Plan<'a, M>,
    pub placement: &'a Placement,
    pub team: Team,
    pub sync_request: SyncRequest,
    pub gauge: Gauge,
    pub output: OutputQueues<M>,
    pub running: Vec<CachePadded<Running>>,
    /// When the run began.
    pub started: Instant,
    /// The number of this rank's first worker, among those of all ranks.
    pub first_worker: usize,
    /// Relaxed: it stands alone, only ever becomes true, and is followed by a wake-up.
    should_end: AtomicBool,
}

impl<'a, M: Model> Shared<'a, M> {
    /// The calling thread is the collector.
    pub fn new(plan: &'a Plan<'a, M>, placement: &'a Placement, team: Team, started: Instant) -> Self {
        let first_worker = plan.own_workers(team.workers()).start;
        let other_ranks = plan.ranks.filter(|_| first_worker == 0).map_or(0, |ranks| ranks.ranks() - 1);
        Self {
            plan,
            placement,
            sync_request: SyncRequest::new(&team),
            gauge: Gauge::default(),
            output: OutputQueues::new(team.workers() + other_ranks, plan.memory, plan.live.is_some()),
            running: (0..team.workers()).map(|_| CachePadded::default()).collect(),
            started,
            first_worker,
            should_end: AtomicBool::new(false),
            team,
        }
    }

    /// Asks the workers to leave a cut for the next phase.
    pub fn end_phase(&self) {
        self.should_end.store(true, Relaxed);
        self.team.wake_all();
    }

    pub fn should_end(&self) -> bool {
        self.should_end.load(Relaxed)
    }
}
