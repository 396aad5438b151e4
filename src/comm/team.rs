//! A team of workers, and how they sleep and wake each other.

use std::fmt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::machine::default_threads;
use super::relay;
use super::sync::{AtomicBool, Condvar, LOOM, Mutex, fence};

/// Fruitless passes that a waiter spins through, if it has a core to itself: a few microseconds.
/// They do not back off, since polling only reads, and another process may be waiting for the core.
const SPINS: u32 = 64;
/// How long a waiter yields before it parks: about what parking and waking would cost.
const YIELDING: Duration = Duration::from_micros(60);

/// A fixed number of workers, numbered from 0. Clones are the same team.
#[derive(Clone)]
pub struct Team {
    bells: Arc<[CachePadded<Bell>]>,
    spins: u32,
}

impl Team {
    /// A team of this many workers. It starts no threads.
    ///
    /// # Panics
    /// If `workers` is 0.
    pub fn new(workers: usize) -> Self {
        assert!(workers > 0, "a team needs at least one worker");
        Self::on_cores(workers, default_threads())
    }

    /// The same, where so many threads can run at once. A pinned thread cannot ask the system that.
    pub(crate) fn on_cores(workers: usize, cores: usize) -> Self {
        let spins = if !LOOM && workers <= cores { SPINS } else { 0 };
        Self { bells: (0..workers).map(|_| CachePadded::default()).collect(), spins }
    }

    /// How many workers there are.
    #[inline]
    pub fn workers(&self) -> usize {
        self.bells.len()
    }

    /// Keeps `worker` from sleeping until it has made a pass that sees all that was written before this call.
    ///
    /// # Panics
    /// If there is no such worker.
    #[inline]
    pub fn wake(&self, worker: usize) {
        self.check(worker);
        // SeqCst: pairs with the fence in `Waiter::announce`. We see it asleep, or it sees what we wrote.
        fence(SeqCst);
        self.wake_after_fence(worker);
    }

    /// As [`wake`](Self::wake), for every worker.
    pub fn wake_all(&self) {
        // SeqCst: pairs with the fence in `Waiter::announce`, as in `wake`.
        fence(SeqCst);
        self.bells[0].ring();
        self.wake_beneath(0);
    }

    /// Wakes all beneath `worker` in the relay. One that is parked wakes those beneath itself, so that the system calls
    /// for a large team are not all made by one thread, one after another.
    fn wake_beneath(&self, worker: usize) {
        for child in relay::children(worker, self.workers()) {
            if !self.bells[child].ring_and_delegate() {
                self.wake_beneath(child);
            }
        }
    }

    /// The means for `worker` to sleep. Only one thread at a time may wait as a given worker.
    ///
    /// # Panics
    /// If there is no such worker.
    pub fn waiter(&self, worker: usize) -> Waiter {
        self.check(worker);
        Waiter { team: self.clone(), worker, stage: Stage::Spinning(0) }
    }

    /// As `wake`, for a caller that has issued a `SeqCst` fence since its last write.
    #[inline]
    pub(super) fn wake_after_fence(&self, worker: usize) {
        self.bells[worker].ring();
    }

    #[inline]
    #[track_caller]
    pub(super) fn check(&self, worker: usize) {
        assert!(worker < self.workers(), "there is no worker {worker} in a team of {}", self.workers());
    }
}

impl fmt::Debug for Team {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Team").field("workers", &self.workers()).finish()
    }
}

/// Where one worker sleeps. Nobody writes to it while that worker is busy.
#[derive(Default)]
struct Bell {
    /// Relaxed throughout: it carries no data, and a waiter fences again before it next parks.
    /// Every write is a swap, because loom cannot order a plain store against a concurrent swap.
    asleep: AtomicBool,
    lock: Mutex<Sleeper>,
    rung: Condvar,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Sleeper {
    /// It may have asked to be woken, but need never park.
    #[default]
    Up,
    Parked,
    /// Parked, and to wake those beneath it. The lock orders its look at their bells after the fence in `wake_all`.
    ToWakeOthers,
}

impl Bell {
    #[inline]
    fn ring(&self) {
        if self.asleep.load(Relaxed) {
            self.rouse(false);
        }
    }

    /// Rings, and returns whether the worker will wake those beneath it.
    #[inline]
    fn ring_and_delegate(&self) -> bool {
        self.asleep.load(Relaxed) && self.rouse(true)
    }

    #[cold]
    fn rouse(&self, wants_to_delegate: bool) -> bool {
        if !self.asleep.swap(false, Relaxed) {
            return false;
        }
        // Once we have held the lock, the sleeper is either waiting or yet to look at the flag.
        let mut sleeper = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        let has_delegated = wants_to_delegate && *sleeper != Sleeper::Up;
        if has_delegated {
            *sleeper = Sleeper::ToWakeOthers;
        }
        drop(sleeper);
        self.rung.notify_one();
        has_delegated
    }

    /// Returns whether the worker is to wake those beneath it.
    fn park(&self, timeout: Option<Duration>) -> bool {
        let mut sleeper = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if self.asleep.load(Relaxed) {
            *sleeper = Sleeper::Parked;
            sleeper = match timeout {
                Some(timeout) => {
                    self.rung.wait_timeout(sleeper, timeout).unwrap_or_else(PoisonError::into_inner).0
                }
                None => self.rung.wait(sleeper).unwrap_or_else(PoisonError::into_inner),
            };
        }
        std::mem::take(&mut *sleeper) == Sleeper::ToWakeOthers
    }
}

/// Lets a worker that polls sleep without missing a wake-up.
///
/// Poll everything of interest, then call [`idle`](Self::idle) if that pass found nothing and
/// [`reset`](Self::reset) if it found something.
#[derive(Debug)]
pub struct Waiter {
    team: Team,
    worker: usize,
    stage: Stage,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    Spinning(u32),
    Yielding { since: Instant },
    Announced,
}

impl Waiter {
    /// Waits a little, for at most `timeout`. Successive calls spin, then yield, then park until woken.
    /// Any call may return with nothing to find.
    pub fn idle(&mut self, timeout: Option<Duration>) {
        #[cfg(feature = "census")]
        super::census::end_pass(false);
        match self.stage {
            Stage::Spinning(passes) if passes < self.team.spins => {
                std::hint::spin_loop();
                self.stage = Stage::Spinning(passes + 1);
            }
            Stage::Spinning(_) if !LOOM => self.stage = Stage::Yielding { since: Instant::now() },
            Stage::Yielding { since } if since.elapsed() < YIELDING => std::thread::yield_now(),
            Stage::Spinning(_) | Stage::Yielding { .. } => self.announce(),
            Stage::Announced => {
                if self.bell().park(timeout) {
                    self.team.wake_beneath(self.worker);
                }
                if !self.bell().asleep.load(Relaxed) {
                    self.stage = Stage::Spinning(0);
                }
            }
        }
    }

    /// Notes that a pass found work, so the next wait starts by spinning.
    #[inline]
    pub fn reset(&mut self) {
        #[cfg(feature = "census")]
        super::census::end_pass(true);
        if let Stage::Announced = self.stage {
            self.bell().asleep.swap(false, Relaxed);
        }
        self.stage = Stage::Spinning(0);
    }

    /// Waits until `ready` returns true. Whoever makes it true must then wake this worker.
    pub fn wait_until(&mut self, mut ready: impl FnMut() -> bool) {
        while !ready() {
            self.idle(None);
        }
        self.reset();
    }

    /// Asks to be woken. The caller makes one more pass, for what came before the request was visible.
    fn announce(&mut self) {
        self.bell().asleep.swap(true, Relaxed);
        // SeqCst: pairs with the fences in `Team::wake`, `Team::wake_all` and `Lanes::publish`.
        fence(SeqCst);
        self.stage = Stage::Announced;
    }

    #[inline]
    fn bell(&self) -> &Bell {
        &self.team.bells[self.worker]
    }
}
