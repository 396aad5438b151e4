//! What an executor is given besides the cut.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::ranks::Ranks;
use super::summary::HaltReason;
use super::{LiveHost, RealMemory, Settings};
use crate::comm::Inbox;
use crate::gvt::Gvt;
use crate::kernel::meter::{Load, Meter};
use crate::kernel::standstill::Standstill;
use crate::kernel::{Describe, Injection, Pending, Runner, SendCount};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Rules};

/// How long an interrupt waits for all events of a time to have run: usually, and in a run that is saved, which it
/// cannot be before that.
const INTERRUPT_PATIENCE: [Duration; 2] = [Duration::from_millis(600), Duration::from_secs(3)];

/// Settings that passed their checks, with the defaults that all modes share filled in. It holds for the whole run.
pub(crate) struct Plan<'a, M: Model> {
    pub model: &'a M,
    pub settings: &'a Settings,
    pub rules: Rules<M::Time>,
    /// How errors and the trace show an event.
    pub describe: Option<Describe<M::Event>>,
    pub until: Key,
    pub threads: usize,
    pub gvt: Gvt,
    /// The bound on history and messages, in bytes.
    pub memory: usize,
    /// What the machine would have left with two copies of the states, as moving most of them needs.
    pub spare: u64,
    pub real_memory: RealMemory,
    /// When the run first saw that it was interrupted.
    pub interrupted_at: OnceLock<Instant>,
    pub injections: Injections<M>,
    pub live: Option<&'a dyn LiveHost<M>>,
    pub ranks: Option<&'a dyn Ranks<M>>,
}

impl<'a, M: Model> Plan<'a, M> {
    pub fn runner(&self) -> Runner<'a, M> {
        Runner::new(self.model, self.rules).showing(self.describe, self.settings.trace.clone())
    }

    /// The numbers of this rank's workers, if it has so many.
    pub fn own_workers(&self, workers: usize) -> Range<usize> {
        self.ranks.map_or(0..workers, Ranks::workers)
    }

    /// The halt that an interrupt calls for, if there has been one.
    pub fn interrupt(&self) -> Option<HaltReason> {
        (self.settings.monitor.is_interrupted() || self.live.is_some_and(LiveHost::is_interrupted)).then(
            || {
                let is_overdue = self.interrupted_at.get_or_init(Instant::now).elapsed()
                    > INTERRUPT_PATIENCE[usize::from(self.settings.is_saved)];
                if is_overdue { HaltReason::OverdueInterrupt } else { HaltReason::Interrupt }
            },
        )
    }

    /// A depth limit that the caller has set is the only guard against loops.
    pub fn standstill(&self, workers: usize) -> Standstill {
        Standstill::new(self.settings.depth_limit.is_none(), workers)
    }
}

/// Injections that wait for their workers, with their serial numbers.
pub(crate) struct Injections<M: Model> {
    waiting: Inbox<(u64, Injection<M>)>,
    /// How many there have been. Relaxed: one thread at a time injects.
    serial: AtomicU64,
}

impl<M: Model> Injections<M> {
    pub fn new(first: Vec<Injection<M>>) -> Self {
        Self { serial: AtomicU64::new(first.len() as u64), waiting: Inbox::new((0..).zip(first).collect()) }
    }

    pub fn add(&self, injection: Injection<M>) {
        drop(self.waiting.put((self.serial.fetch_add(1, Relaxed), injection)));
    }

    pub fn count(&self) -> u64 {
        self.serial.load(Relaxed)
    }

    /// The run has had so many already, of which the first `repeated` are among those that wait. Returns the earliest time
    /// of the others.
    pub fn continue_after(&self, had: u64, repeated: u64) -> Option<u64> {
        let new = self.take(|_| true).into_iter().skip(repeated.try_into().unwrap_or(usize::MAX));
        self.serial.store(had, Relaxed);
        new.map(|(_, injection)| (injection.time.encode(), self.add(injection)).0).min()
    }

    /// Those for the LPs that are `mine`.
    pub fn take(&self, mine: impl Fn(u32) -> bool) -> Vec<(u64, Injection<M>)> {
        self.waiting.take(|(_, injection)| mine(injection.lp))
    }

    pub fn deliver<N: SendCount>(&self, mine: impl Fn(u32) -> bool, pending: &mut Pending<M, N>, model: &M) {
        for (serial, injection) in self.take(mine) {
            pending.push(injection.into_message(serial), model);
        }
    }
}

/// What the supervisor of a phase wants next.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Supervision {
    /// To see the totals again: now and then, or soon.
    AtLeisure,
    Closely,
    EndPhase,
}

/// One executor's turn at a run.
pub(crate) struct Phase<'a> {
    /// One for each worker, or none if nothing is measured.
    pub meters: &'a mut [Meter],
    /// Sees the workers' totals now and then.
    pub supervise: &'a mut dyn FnMut(&[Load]) -> Supervision,
    /// When the run began, and what earlier phases committed.
    pub started: Instant,
    pub committed: u64,
}
