//! Threads that last, and sleep between jobs. A job may borrow from its caller, who waits for it.
//!
//! The caller writes the job to a slot, and then counts up the word of each thread that is to run it. Each of those runs
//! it, and counts `unfinished` down. The caller returns only once that is zero, so no thread can use the job afterwards.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, PoisonError};
use std::{io, mem};

use crossbeam_utils::CachePadded;

use super::Team;
use super::machine::limit_arenas;
use super::sync::{AtomicU64, Mutex, Slot, thread};

/// In place of a count of jobs: the thread is to end.
const END: u64 = u64::MAX;

type Job<'a> = dyn Fn(usize) + Sync + 'a;
type Panic = Box<dyn Any + Send>;

/// Dropping it ends its threads, and waits for them.
#[derive(Default)]
pub(crate) struct ThreadPool {
    threads: Vec<thread::JoinHandle<()>>,
    /// `None` until threads are started.
    shared: Option<Arc<Shared>>,
}

struct Shared {
    /// Each thread sleeps as the worker of its number, and the caller as the last.
    team: Team,
    job: Slot<Option<*const Job<'static>>>,
    /// How many jobs each thread has been given, or [`END`].
    jobs_given: Box<[CachePadded<AtomicU64>]>,
    /// How many threads have yet to finish the current job.
    unfinished: CachePadded<AtomicU64>,
    /// The first panic of the current job.
    panic: Mutex<Option<Panic>>,
}

// SAFETY: the job is `Sync`, and its slot is written only while no thread has a job to run. The rest is atomic or locked.
unsafe impl Sync for Shared {}
// SAFETY: the pointer owns nothing, and is followed only as above.
unsafe impl Send for Shared {}

impl ThreadPool {
    /// Starts so many threads, in a pool that has none. If the system refuses one, the pool keeps those before it.
    pub fn start(
        &mut self,
        threads: usize,
        stack_bytes: usize,
        name: &dyn Fn(usize) -> String,
    ) -> io::Result<()> {
        assert!(self.threads.is_empty(), "a pool is started once");
        limit_arenas(threads);
        let shared = self.shared.insert(Arc::new(Shared {
            // No waiter spins, since jobs are few and long.
            team: Team::on_cores(threads + 1, 0),
            job: Slot::new(None),
            jobs_given: (0..threads).map(|_| CachePadded::new(AtomicU64::new(0))).collect(),
            unfinished: CachePadded::new(AtomicU64::new(0)),
            panic: Mutex::new(None),
        }));
        for number in 0..threads {
            let (builder, shared) = (thread::Builder::new().name(name(number)), shared.clone());
            self.threads.push(builder.stack_size(stack_bytes).spawn(move || shared.serve(number))?);
        }
        Ok(())
    }

    /// How many threads it has.
    pub fn threads(&self) -> usize {
        self.threads.len()
    }

    /// Has the first so many `threads` call `job` with their numbers, while this thread calls `meanwhile`. Returns once all
    /// are done. If any of them panics, so does this call, at that point.
    pub fn run(&mut self, threads: usize, job: &Job<'_>, meanwhile: &mut dyn FnMut()) {
        assert!(threads <= self.threads(), "the pool has too few threads");
        let Some(shared) = self.shared.as_deref().filter(|_| threads > 0) else { return meanwhile() };
        let mut waiter = shared.team.waiter(shared.caller());
        // SAFETY: only the lifetime changes. Nothing below unwinds or returns before every thread has finished the job.
        let job = unsafe { mem::transmute::<*const Job<'_>, *const Job<'static>>(job) };
        // SAFETY: `&mut self` rules out another caller, and the last one waited until every thread had read the slot.
        unsafe { shared.job.write(Some(job)) };
        // Relaxed: the additions below publish it.
        shared.unfinished.fetch_add(threads as u64, Relaxed);
        for number in 0..threads {
            // Release: publishes the job, and all that it borrows. Pairs with the Acquire load in `Shared::serve`.
            shared.jobs_given[number].fetch_add(1, Release);
            shared.team.wake(number);
        }

        let own = catch_unwind(AssertUnwindSafe(meanwhile));
        // Acquire: sees all that the threads did. Pairs with the Release subtractions in `Shared::serve`.
        waiter.wait_until(|| shared.unfinished.load(Acquire) == 0);
        let others = shared.panic.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(panic) = own.err().or(others) {
            resume_unwind(panic);
        }
    }
}

impl Shared {
    fn caller(&self) -> usize {
        self.jobs_given.len()
    }

    /// The life of the thread with this number.
    fn serve(&self, number: usize) {
        let mut waiter = self.team.waiter(number);
        let mut jobs_given = 0;
        loop {
            let jobs_done = jobs_given;
            waiter.wait_until(|| {
                // Acquire: sees the job. Pairs with the Release addition in `ThreadPool::run`.
                jobs_given = self.jobs_given[number].load(Acquire);
                jobs_given != jobs_done
            });
            if jobs_given == END {
                return;
            }
            // SAFETY: the caller wrote the slot before it gave us the job, and keeps the job alive until we have counted
            // down below.
            let job = || unsafe { (*self.job.read().expect("a job was given"))(number) };
            if let Err(panic) = catch_unwind(AssertUnwindSafe(job)) {
                self.keep_first(panic);
            }
            // Release: publishes all that the job did. Pairs with the Acquire load in `ThreadPool::run`.
            if self.unfinished.fetch_sub(1, Release) == 1 {
                self.team.wake(self.caller());
            }
        }
    }

    fn keep_first(&self, panic: Panic) {
        let mut first = self.panic.lock().unwrap_or_else(PoisonError::into_inner);
        match *first {
            None => *first = Some(panic),
            // Dropping a payload can panic in its turn, and the caller would then wait for this thread for ever.
            Some(_) => mem::forget(panic),
        }
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        let Some(shared) = &self.shared else { return };
        for number in 0..self.threads.len() {
            // Relaxed: it publishes nothing, and `wake` has the fence that keeps a sleeper from missing it.
            shared.jobs_given[number].swap(END, Relaxed);
            shared.team.wake(number);
        }
        for thread in self.threads.drain(..) {
            // A job's panic has been passed on already, and nothing else in a thread can panic.
            let _ = thread.join();
        }
    }
}
