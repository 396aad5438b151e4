//! What a handle shares with the thread that hosts its run and delivers its output.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_epoch::{self as epoch, Atomic, Owned};

use super::pacer::Pacer;
use super::subscription::{Subscriber, Update};
use crate::Model;
use crate::engine::Injection;
use crate::engine::desk::{Attendance, Desk};
use crate::engine::inbox::Inbox;
use crate::model::{Encoding, Time};

/// After a step, both its caller and the host yield this long before they sleep, so that the next one is quick.
const YIELDING: Duration = Duration::from_micros(100);

/// How far a run has got.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress<T> {
    /// All before this time is committed, and its output delivered.
    pub time: T,
    /// The events committed: exact while the run stands still, and close otherwise.
    pub committed: u64,
    /// Whether the run has ended.
    pub has_ended: bool,
}

pub(super) struct Hub<M: Model> {
    pub desk: Desk<M>,
    pub newcomers: Inbox<Subscriber<M>>,
    /// Locked only inside `Limit::change`, or alone.
    pub pacer: Mutex<Option<Pacer>>,
    pub recorded: Mutex<Vec<Injection<M>>>,
    /// Never null. Only the host replaces it.
    progress: Atomic<Progress<M::Time>>,
    sleepers: Mutex<()>,
    changed: Condvar,
}

/// It ignores poison: a panic in one client's thread must not take the others with it.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The host thread's own.
struct Audience<M: Model> {
    subscribers: Vec<Subscriber<M>>,
    moved: Instant,
}

impl<M: Model> Hub<M> {
    pub fn new() -> Self {
        Self {
            desk: Desk::new(),
            newcomers: Inbox::new(Vec::new()),
            pacer: Mutex::new(None),
            recorded: Mutex::new(Vec::new()),
            progress: Atomic::new(Progress { time: M::Time::ZERO, committed: 0, has_ended: false }),
            sleepers: Mutex::new(()),
            changed: Condvar::new(),
        }
    }

    pub fn progress(&self) -> Progress<M::Time> {
        // SAFETY: it is never null, and one that has been replaced is freed only once our pin is gone.
        // Acquire: pairs with the swap in `publish`, to see the snapshot.
        unsafe { *self.progress.load(Acquire, &epoch::pin()).deref() }
    }

    fn publish(&self, progress: Progress<M::Time>) {
        let guard = epoch::pin();
        // AcqRel: publishes the snapshot. Pairs with the load in `progress`.
        let old = self.progress.swap(Owned::new(progress), AcqRel, &guard);
        // SAFETY: the swap has made it unreachable for all who pin from now on.
        unsafe { guard.defer_destroy(old) };
        self.wake_sleepers();
    }

    /// Has `wait_until` look again.
    pub fn wake_sleepers(&self) {
        // Once we have held the lock, a sleeper is either waiting or yet to look.
        drop(lock(&self.sleepers));
        self.changed.notify_all();
    }

    /// Waits until the run has ended or `is_done`.
    pub fn wait_until(&self, is_done: impl Fn(&Progress<M::Time>) -> bool) -> Progress<M::Time> {
        let done = || Some(self.progress()).filter(|progress| progress.has_ended || is_done(progress));
        let started = Instant::now();
        while started.elapsed() < YIELDING {
            match done() {
                Some(progress) => return progress,
                None => thread::yield_now(),
            }
        }
        let mut sleepers = lock(&self.sleepers);
        loop {
            match done() {
                Some(progress) => return progress,
                None => sleepers = self.changed.wait(sleepers).unwrap_or_else(PoisonError::into_inner),
            }
        }
    }

    /// Brings a paced run's hold up to date.
    pub fn tick(&self) {
        self.desk.limit.change(|holds| lock(&self.pacer).as_mut().map(|pacer| pacer.tick::<M::Time>(holds)));
    }

    /// The host thread's body. `run` returns the final time and count, if the run ended well.
    pub fn host(&self, run: impl FnOnce(Attendance<M>, &dyn Fn(Update<M>)) -> Option<(M::Time, u64)>) {
        let audience = Mutex::new(Audience { subscribers: Vec::new(), moved: Instant::now() });
        let on_progress = |time, committed| self.on_progress(&mut lock(&audience), time, committed);
        let attendance = Attendance { desk: &self.desk, on_progress: &on_progress };
        let ending = run(attendance, &|update| self.tell(&mut lock(&audience), update));

        let last = self.progress();
        let (time, committed) = ending.unwrap_or((last.time, last.committed));
        let mut subscribers = mem::take(&mut lock(&audience).subscribers);
        subscribers.extend(self.newcomers.close());
        self.desk.close();
        for mut subscriber in subscribers {
            // The run is over, so a panic here can spoil nothing, and must not keep the news from the rest.
            let _ = catch_unwind(AssertUnwindSafe(move || {
                (time <= last.time || subscriber(Update::Time(time))) && subscriber(Update::End)
            }));
        }
        self.publish(Progress {
            time: if time > last.time { time } else { last.time },
            committed,
            has_ended: true,
        });
    }

    fn tell(&self, audience: &mut Audience<M>, update: Update<M>) {
        audience.subscribers.extend(self.newcomers.take(|_| true));
        audience.subscribers.retain_mut(|subscriber| subscriber(update));
    }

    /// Returns how long the host may sleep.
    fn on_progress(&self, audience: &mut Audience<M>, bits: u64, committed: u64) -> Duration {
        let (last, now) = (self.progress(), Instant::now());
        if bits < M::Time::NEVER {
            let time = M::Time::decode(bits);
            if time > last.time {
                self.tell(audience, Update::Time(time));
                audience.moved = now;
            }
            if bits >= self.desk.limit.time() {
                for (time, lp) in self.desk.limit.change(|holds| holds.announce(bits)) {
                    self.tell(audience, Update::Barrier { time: M::Time::decode(time), lp });
                }
            }
            if (time, committed) != (last.time, last.committed) {
                self.publish(Progress { time, committed, has_ended: false });
            }
        }
        let next_tick = lock(&self.pacer).as_ref().map(|pacer| pacer.next_tick);
        match next_tick {
            Some(tick) if tick > now => tick - now,
            Some(_) => {
                self.tick();
                Duration::ZERO
            }
            None if now - audience.moved < YIELDING && bits < M::Time::NEVER && self.is_stepping() => {
                Duration::ZERO
            }
            None => Duration::MAX,
        }
    }

    /// Whether the run is to pause at some time, rather than running free.
    fn is_stepping(&self) -> bool {
        self.desk.limit.change(|holds| holds.pause < M::Time::NEVER)
    }
}

impl<M: Model> Drop for Hub<M> {
    fn drop(&mut self) {
        // SAFETY: it is never null, and with the hub goes the last way to reach it.
        drop(unsafe { mem::replace(&mut self.progress, Atomic::null()).into_owned() });
    }
}
