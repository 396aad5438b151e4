//! What the workers of one phase have in common.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::comm::sync::AtomicBool;
use crate::comm::{SyncRequest, Team};
use crate::executor::{CollectorLink, Plan, Ranks};
use crate::kernel::{Cut, Error, Placement, Position};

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

pub(crate) struct Phase<'a> {
    pub plan: &'a Plan<'a>,
    pub ranks: &'a dyn Ranks,
    pub collector: &'a CollectorLink,
    /// Where the cut stood when the phase began.
    pub start: Position,
    pub placement: &'a Placement,
    /// The number of this rank's first worker, among those of all ranks.
    pub first_worker: usize,
    /// This rank's workers.
    pub team: Team,
    pub sync_request: Arc<SyncRequest>,
    /// During a search for a zero-delay loop: the LPs that have run ahead to a later time.
    pub lps_ahead: Mutex<BTreeSet<u32>>,
    /// When the run began.
    started: Instant,
    /// Relaxed: it stands alone, only ever becomes true, and is followed by a wake-up.
    should_end: AtomicBool,
}

impl<'a> Phase<'a> {
    /// Tells the collector, and a live run's handle, of the new `team`.
    pub fn begin(
        plan: &'a Plan<'a>,
        ranks: &'a dyn Ranks,
        collector: &'a CollectorLink,
        cut: &'a Cut,
        team: Team,
        started: Instant,
    ) -> Self {
        if let Some(host) = plan.live {
            host.attach(&team);
        }
        Self {
            plan,
            ranks,
            collector,
            start: cut.position,
            placement: &cut.placement,
            first_worker: cut.own_workers.start,
            sync_request: collector.begin_phase(&team, cut.position.gvt),
            team,
            lps_ahead: Mutex::default(),
            started,
            should_end: AtomicBool::new(false),
        }
    }

    /// The time since the run began.
    pub fn clock(&self) -> Duration {
        self.started.elapsed()
    }

    /// Whether it has only one worker, on all ranks together.
    pub fn has_one_worker(&self) -> bool {
        self.placement.workers() == 1
    }

    /// Asks the workers to leave a cut for the next phase.
    pub fn end(&self) {
        self.should_end.store(true, Relaxed);
        self.team.wake_all();
    }

    pub fn should_end(&self) -> bool {
        self.should_end.load(Relaxed)
    }

    /// Fails if the run has been given up.
    pub fn check_abort(&self) -> Result<(), Failure> {
        if self.sync_request.is_aborted() { Err(Failure::Elsewhere) } else { Ok(()) }
    }
}
