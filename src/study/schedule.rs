//! Spreads whole runs over threads.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError, RwLock};

use crate::Error;
use crate::comm::ThreadPool;

/// What one run gets of the machine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Share {
    pub threads: usize,
    /// How many runs divide the memory.
    pub runs: usize,
}

/// The threads of a study, which last from round to round.
pub(super) struct Scheduler {
    pool: ThreadPool,
    /// How many the study may use, those of its runs included.
    threads: usize,
    stack_bytes: usize,
    /// A run holds it for reading, or for writing while it needs all memory.
    memory: RwLock<()>,
}

/// A thread's way to make its runs.
pub(super) struct Turn<'a> {
    share: Share,
    memory: &'a RwLock<()>,
}

impl Scheduler {
    pub fn new(threads: usize, stack_bytes: usize) -> Self {
        Self { pool: ThreadPool::default(), threads, stack_bytes, memory: RwLock::new(()) }
    }

    /// Calls `run` with each number below `runs`, until one returns `None`. Returns the rest of what they gave, in order.
    ///
    /// Each thread takes whole runs. Where there are fewer runs than threads, these share the threads out.
    pub fn spread<T: Send>(
        &mut self,
        runs: u64,
        run: &(dyn Fn(u64, &Turn) -> Option<T> + Sync),
    ) -> Result<Vec<(u64, T)>, Error> {
        let takers = self.start(runs.min(self.threads as u64) as usize)?;
        // Relaxed: it only hands out numbers. The pool publishes what its threads did.
        let (next, all) = (AtomicU64::new(0), Mutex::new(Vec::new()));
        let take_runs = |taker: usize| {
            let turn = Turn {
                share: Share { threads: (self.threads + taker) / takers, runs: takers },
                memory: &self.memory,
            };
            let mut done = Vec::new();
            while let number = next.fetch_add(1, Relaxed)
                && number < runs
                && let Some(result) = run(number, &turn)
            {
                done.push((number, result));
            }
            all.lock().unwrap_or_else(PoisonError::into_inner).append(&mut done);
        };
        self.pool.run(takers, &take_runs, &mut || ());
        let mut all = all.into_inner().unwrap_or_else(PoisonError::into_inner);
        all.sort_by_key(|&(number, _)| number);
        Ok(all)
    }

    /// Sees that the pool has so many threads, and returns how many of those the system has granted.
    fn start(&mut self, wanted: usize) -> Result<usize, Error> {
        if self.pool.threads() < wanted {
            self.pool = ThreadPool::default();
            let started =
                self.pool.start(wanted, self.stack_bytes, &|taker| format!("warpline-study-{taker}"));
            // If the system refuses some threads, the others take their runs.
            if self.pool.threads() == 0 {
                started.map_err(Error::System)?;
            }
        }
        Ok(wanted.min(self.pool.threads()))
    }
}

impl Turn<'_> {
    /// Makes a run. If its share of the memory is too small, it is made again with no other beside it, so that a study's
    /// findings do not depend on its threads.
    pub fn run<T>(&self, run: impl Fn(Share) -> Result<T, Error>) -> Result<T, Error> {
        let shared = self.memory.read().unwrap_or_else(PoisonError::into_inner);
        let result = run(self.share);
        if self.share.runs == 1 || !matches!(result, Err(Error::Memory { .. })) {
            return result;
        }
        drop(shared);
        let _alone = self.memory.write().unwrap_or_else(PoisonError::into_inner);
        run(Share { runs: 1, ..self.share })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::thread;

    use super::*;

    fn scheduler(threads: usize) -> Scheduler {
        Scheduler::new(threads, 1 << 20)
    }

    #[test]
    fn fewer_runs_than_threads_share_all_of_them() {
        let together = Barrier::new(3);
        let done = scheduler(8).spread(3, &|_, turn| Some((together.wait(), turn.share.threads).1)).unwrap();
        let mut shares: Vec<_> = done.into_iter().map(|(_, threads)| threads).collect();
        shares.sort_unstable();
        assert_eq!(shares, [2, 3, 3]);
        let one_each = Share { threads: 1, runs: 3 };
        let done = scheduler(3).spread(50, &|_, turn| Some(turn.share)).unwrap();
        assert_eq!(done, (0..50).map(|number| (number, one_each)).collect::<Vec<_>>());
    }

    #[test]
    fn a_later_round_has_the_threads_of_the_first() {
        let mut scheduler = scheduler(1);
        let mut round = || scheduler.spread(2, &|_, _| Some(thread::current().id())).unwrap();
        assert_eq!(round(), round());
    }

    #[test]
    fn a_run_that_needs_more_than_its_share_is_made_again_alone() {
        let going = AtomicU64::new(0);
        let run = |share: Share| {
            let others = going.fetch_add(1, Relaxed);
            thread::yield_now();
            let others = others + going.fetch_sub(1, Relaxed) - 1;
            if share.runs > 1 {
                Err(Error::Memory { needed: 2, bound: 1, stuck_at: None })
            } else {
                Ok(others)
            }
        };
        let done = scheduler(4).spread(100, &|_, turn| turn.run(run).ok()).unwrap();
        assert_eq!(done, (0..100).map(|number| (number, 0)).collect::<Vec<_>>());
    }
}
