//! This process's place in the job, and the lock under which it calls MPI.

use std::ffi::c_int;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use mpi::environment::Universe;
use mpi::ffi::MPI_Comm;
use mpi::traits::{AsRaw, Communicator};

/// A communicator. Collectives must start in one order on all ranks, so each series of them has its own.
#[derive(Clone, Copy)]
pub(crate) enum Context {
    RollCall,
    Barrier,
    Count,
    Syncs,
    Windows,
    Router,
    PointToPoint,
}

const CONTEXTS: usize = Context::PointToPoint as usize + 1;

/// What a point-to-point message is for.
#[derive(Clone, Copy)]
pub(crate) enum Tag {
    Lanes,
    Crystal,
    SyncRequest,
    Output,
}

pub(crate) struct World {
    rank: usize,
    ranks: usize,
    /// The most bytes that one call moves. MPI's counts and displacements are `int`s.
    pub(super) most_bytes: usize,
    /// `None` once MPI is finalized.
    communicators: Mutex<Option<Communicators>>,
}

pub(super) struct Communicators([MPI_Comm; CONTEXTS]);

// SAFETY: they are handles, which `MPI_THREAD_SERIALIZED` lets any thread use under the lock that holds them.
unsafe impl Send for Communicators {}

impl World {
    /// `universe` must be at the thread level `MPI_THREAD_SERIALIZED` or above, and outlive [`close`](Self::close).
    pub fn new(universe: &Universe, most_bytes: usize) -> Self {
        let world = universe.world();
        // Finalizing frees them. A failed call on one aborts the job, as they inherit `MPI_ERRORS_ARE_FATAL`.
        let communicators = [(); CONTEXTS].map(|()| std::mem::ManuallyDrop::new(world.duplicate()).as_raw());
        Self {
            rank: world.rank() as usize,
            ranks: world.size() as usize,
            most_bytes: most_bytes.clamp(1, c_int::MAX as usize),
            communicators: Mutex::new(Some(Communicators(communicators))),
        }
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn ranks(&self) -> usize {
        self.ranks
    }

    /// Runs `calls` while no other thread is in MPI.
    pub(super) fn call<R>(&self, context: Context, calls: impl FnOnce(MPI_Comm) -> R) -> R {
        let communicators = lock(&self.communicators);
        calls(communicators.as_ref().expect("MPI has been finalized").0[context as usize])
    }

    /// Rules out all later calls, so that MPI can be finalized.
    pub fn close(&self) {
        *lock(&self.communicators) = None;
    }

    /// Ends every process of the job.
    pub fn abort(&self) -> ! {
        // SAFETY: the communicator is valid.
        self.call(Context::RollCall, |communicator| unsafe { mpi::ffi::MPI_Abort(communicator, 1) });
        std::process::abort()
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Paces the polls of one wait. MPI wakes nobody, so a waiter that parks must set its own alarm.
#[derive(Default)]
pub(crate) struct Patience(Option<Instant>);

impl Patience {
    /// Longer than a GVT round, since two ranks that both nap make each other wait.
    const YIELDING: Duration = Duration::from_millis(1);
    const LONGEST_NAP: Duration = Duration::from_millis(4);

    /// How long to sleep before the next poll, unless it is still time to yield.
    pub fn nap(&mut self) -> Option<Duration> {
        let waited = self.0.get_or_insert_with(Instant::now).elapsed();
        (waited > Self::YIELDING).then(|| Self::LONGEST_NAP.min(waited / 16))
    }

    pub fn wait_for<T>(mut poll: impl FnMut() -> Option<T>) -> T {
        let mut patience = Self::default();
        loop {
            match poll() {
                Some(value) => return value,
                None => patience.nap().map_or_else(thread::yield_now, thread::sleep),
            }
        }
    }
}
