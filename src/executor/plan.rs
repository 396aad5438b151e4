//! What an executor is given besides the cut.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::summary::HaltReason;
use super::{LiveHost, Mode, Settings};
use crate::gvt::Gvt;
use crate::kernel::memory::Memory;
use crate::kernel::meter::{Load, Meter};
use crate::kernel::standstill::Standstill;
use crate::kernel::{ModelInfo, TypeInfo};
use crate::model::Rules;
use crate::model::order::Key;

/// How long an interrupt waits for all events of a time to have run.
const INTERRUPT_PATIENCE: Duration = Duration::from_millis(600);
/// The same in a run that is saved, which it cannot be before that.
const INTERRUPT_PATIENCE_IF_SAVED: Duration = Duration::from_secs(3);

/// Settings that passed their checks, with the defaults that all modes share filled in. It holds for the whole run.
pub(crate) struct Plan<'a> {
    pub model: &'a dyn ModelInfo,
    pub types: TypeInfo,
    pub settings: &'a Settings,
    pub rules: Rules,
    pub until: Key,
    /// That of the settings, but a checked run is sequential.
    pub mode: Mode,
    pub threads: usize,
    pub gvt: Gvt,
    pub memory: Memory,
    pub live: Option<&'a dyn LiveHost>,
    /// When the run first saw that it was interrupted.
    pub interrupted_at: OnceLock<Instant>,
    /// How many injections the simulation has had. Relaxed: they are numbered in syncs, by one thread.
    pub injections: AtomicU64,
}

impl Plan<'_> {
    /// The halt that an interrupt calls for, if there has been one.
    pub fn interrupt(&self) -> Option<HaltReason> {
        if !self.settings.monitor.is_interrupted() && !self.live.is_some_and(LiveHost::is_interrupted) {
            return None;
        }
        let patience = if self.settings.is_saved { INTERRUPT_PATIENCE_IF_SAVED } else { INTERRUPT_PATIENCE };
        let is_overdue = self.interrupted_at.get_or_init(Instant::now).elapsed() > patience;
        Some(if is_overdue { HaltReason::OverdueInterrupt } else { HaltReason::Interrupt })
    }

    /// The serial number for a new injection.
    pub fn number_injection(&self) -> u64 {
        self.injections.fetch_add(1, Relaxed)
    }

    pub fn injections(&self) -> u64 {
        self.injections.load(Relaxed)
    }

    /// A depth limit that the caller has set is the only guard against loops.
    pub fn standstill(&self, workers: usize) -> Standstill {
        Standstill::new(self.settings.depth_limit.is_none(), workers)
    }
}

/// What the supervisor of a phase wants next.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Supervision {
    /// To see the workers' totals again now and then.
    AtLeisure,
    /// To see them again soon.
    Closely,
    EndPhase,
}

/// How a phase is measured, and who may end it.
pub(crate) struct Oversight<'a> {
    /// One for each worker, or none if nothing is measured.
    pub meters: &'a mut [Meter],
    /// Sees the workers' totals now and then.
    pub supervise: &'a mut (dyn FnMut(&[Load]) -> Supervision + Send),
    /// When the run began.
    pub started: Instant,
    /// What has been committed before this phase, as the monitor is to show it.
    pub committed: u64,
}
