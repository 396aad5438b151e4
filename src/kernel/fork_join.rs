//! Spreads a pass over all LPs across short-lived threads, while there are no workers yet.

use std::ops::Range;
use std::panic::resume_unwind;
use std::sync::{Mutex, PoisonError};
use std::thread;

use super::panics;
use crate::comm::machine;
use crate::model::Model;

/// Fewer LPs than this do not repay the start of a thread.
const LEAST_SHARE: u32 = 1 << 17;

/// The LPs, cut into a run of consecutive ones for each thread.
#[derive(Clone, Copy)]
pub(crate) struct ForkJoin {
    lps: u32,
    threads: usize,
    stack_bytes: usize,
}

impl ForkJoin {
    /// As many threads as pay, and at most `workers`.
    pub fn new(lps: u32, workers: usize) -> Self {
        let wanted = workers.min((lps / LEAST_SHARE) as usize);
        Self::exactly(lps, if wanted > 1 { wanted.min(machine::default_threads()) } else { 1 })
    }

    pub fn exactly(lps: u32, threads: usize) -> Self {
        Self { lps, threads, stack_bytes: 8 << 20 }
    }

    /// With threads that have room for the model's states and events.
    pub fn for_model<M: Model>(self) -> Self {
        Self { stack_bytes: panics::stack_bytes::<M>(), ..self }
    }

    pub fn lps(self) -> u32 {
        self.lps
    }

    /// The length of every share but the last.
    pub fn share(self) -> usize {
        (self.lps as usize).div_ceil(self.threads).max(1)
    }

    pub fn shares(self) -> impl Iterator<Item = Range<u32>> {
        let share = self.share();
        (0..self.lps).step_by(share).map(move |first| first..first.saturating_add(share as u32).min(self.lps))
    }

    /// Whether `test` holds for every LP.
    pub fn all(self, test: impl Fn(u32) -> bool + Sync) -> bool {
        !self.map(self.shares(), |mut share| share.all(&test)).contains(&false)
    }

    /// The result of each job, in order. A panic in one goes on in the calling thread.
    pub fn map<J: Send, T: Send>(
        self,
        jobs: impl Iterator<Item = J>,
        work: impl Fn(J) -> T + Sync,
    ) -> Vec<T> {
        let mut slots: Vec<_> = jobs.map(|job| (Some(job), None)).collect();
        let open = Mutex::new(slots.iter_mut());
        let next = || open.lock().unwrap_or_else(PoisonError::into_inner).next();
        self.run(&|| std::iter::from_fn(next).for_each(|(job, result)| *result = job.take().map(&work)));
        slots.into_iter().filter_map(|(_, result)| result).collect()
    }

    fn run(self, work: &(dyn Fn() + Sync)) {
        thread::scope(|scope| {
            // If the system refuses a thread, the others do its jobs.
            let spawn =
                |_| thread::Builder::new().stack_size(self.stack_bytes).spawn_scoped(scope, work).ok();
            let others: Vec<_> = (1..self.threads).map_while(spawn).collect();
            work();
            others.into_iter().for_each(|other| other.join().unwrap_or_else(|panic| resume_unwind(panic)));
        });
    }
}
