//! Spreads jobs that call the model over the threads of a pool.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Error;
use super::panics::{self, Quiet};
use crate::comm::ThreadPool;

/// Calls `job` with each number below `jobs`, and returns the error of the first that fails or panics.
///
/// Job 0 runs on this thread, and job `n` on the pool's thread `n - 1`, which is also where worker `n` runs. If the pool has
/// too few threads, each takes several jobs.
pub(crate) fn fork_join(
    pool: &mut ThreadPool,
    jobs: usize,
    job: &(dyn Fn(usize) -> Result<(), Error> + Sync),
) -> Result<(), Error> {
    let (threads, errors) = (jobs.clamp(1, pool.threads() + 1), Mutex::new(Vec::new()));
    let take_jobs = |first: usize| {
        let _quiet = Quiet::set(true);
        for number in (first..jobs).step_by(threads) {
            if let Err(error) = panics::contain(|| job(number)) {
                lock(&errors).push((number, error));
            }
        }
    };
    pool.run(threads - 1, &|thread| take_jobs(thread + 1), &mut || take_jobs(0));
    let first = lock(&errors).drain(..).min_by_key(|&(number, _)| number);
    first.map_or(Ok(()), |(_, error)| Err(error))
}

/// It ignores poison: a panic becomes the run's error, and must not cause more on the way there.
#[inline]
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    fn pool(threads: usize) -> ThreadPool {
        let mut pool = ThreadPool::default();
        pool.start(threads, 1 << 20, &|number| format!("helper {number}")).unwrap();
        pool
    }

    #[test]
    fn each_job_runs_once_and_always_on_the_same_thread() {
        let mut pool = pool(2);
        let mut threads_of = |jobs| {
            let seen = Mutex::new(Vec::new());
            let note = |job| {
                lock(&seen).push((job, thread::current().id()));
                Ok(())
            };
            fork_join(&mut pool, jobs, &note).unwrap();
            lock(&seen).sort_by_key(|&(job, _)| job);
            assert!(lock(&seen).iter().map(|&(job, _)| job).eq(0..jobs));
            lock(&seen).iter().map(|&(_, thread)| thread).collect::<Vec<_>>()
        };
        let three = threads_of(3);
        assert!(three[0] == thread::current().id() && three[1] != three[0] && three[2] != three[1]);
        assert_eq!((threads_of(2), threads_of(6)), (three[..2].to_vec(), three.repeat(2)));
        assert!(threads_of(0).is_empty());
    }

    #[test]
    fn the_first_failure_is_the_error_and_the_pool_goes_on() {
        let mut pool = pool(3);
        let job = |job| match job {
            1 => std::panic::resume_unwind(Box::new("one")),
            3 => Err(Error::Settings("three".into())),
            _ => Ok(()),
        };
        assert!(matches!(fork_join(&mut pool, 4, &job), Err(Error::Panic(text)) if text == "one"));
        assert!(fork_join(&mut pool, 4, &|_| Ok(())).is_ok());
    }
}
