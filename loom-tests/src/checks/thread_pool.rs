//! The threads that last: they sleep between jobs, miss no job, and hand all that a job did back to its caller.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::explore;
use crate::comm::ThreadPool;
use crate::comm::sync::Slot;

/// Plain memory, on which loom finds any race.
struct Counter(Slot<u32>);

// SAFETY: loom panics at a race.
unsafe impl Sync for Counter {}

impl Counter {
    fn add_one(&self) -> u32 {
        // SAFETY: it is `Copy`, and loom panics at a race.
        unsafe {
            self.0.write(self.0.read() + 1);
            self.0.read()
        }
    }
}

/// Runs one job after another on a pool of so many `threads`, each on as many of them as `jobs` says.
fn run_jobs(threads: usize, jobs: &[usize]) {
    let mut pool = ThreadPool::default();
    pool.start(threads, 1 << 16, &|number| format!("helper {number}")).unwrap();
    for &busy in jobs {
        // They are made anew, so that each job borrows what the caller has only just written.
        let counters: Vec<_> = (0..threads).map(|_| Counter(Slot::new(0))).collect();
        pool.run(busy, &|number| assert_eq!(counters[number].add_one(), 1), &mut || ());
        for (number, counter) in counters.iter().enumerate() {
            assert_eq!(counter.add_one(), 1 + u32::from(number < busy));
        }
    }
}

#[test]
fn a_thread_that_parks_between_jobs_misses_neither_a_job_nor_the_end() {
    explore(4, || run_jobs(1, &[1, 1]));
}

#[test]
fn a_thread_that_sits_out_one_job_runs_the_next() {
    explore(2, || run_jobs(2, &[1, 2]));
}

#[test]
fn a_pool_that_never_had_a_job_ends() {
    explore(4, || run_jobs(2, &[]));
}

#[test]
fn a_job_that_panics_is_waited_for_and_the_pool_goes_on() {
    explore(2, || {
        let (mut pool, counter) = (ThreadPool::default(), Counter(Slot::new(0)));
        pool.start(1, 1 << 16, &|_| "helper".into()).unwrap();
        let failing = |_| resume_unwind(Box::new(counter.add_one()));
        let panic = catch_unwind(AssertUnwindSafe(|| pool.run(1, &failing, &mut || ()))).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&1u32));
        pool.run(1, &|_| assert_eq!(counter.add_one(), 2), &mut || ());
        assert_eq!(counter.add_one(), 3);
    });
}
