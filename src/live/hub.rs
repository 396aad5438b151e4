//! What a handle shares with the thread that hosts its run and delivers its output.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::pacer::Pacer;
use super::requests::{Host, LiveRequests};
use super::update::{Subscriber, Update};
use crate::comm::{Inbox, Snapshot};
use crate::kernel::Injection;
use crate::model::{Encoding, Model};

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
    pub shared: LiveRequests<M>,
    pub newcomers: Inbox<Subscriber<M>>,
    /// Locked only inside `Limit::change`, or alone.
    pub pacer: Mutex<Option<Pacer>>,
    pub recorded: Mutex<Vec<Injection<M>>>,
    /// Only the host replaces it.
    progress: Snapshot<Progress<M::Time>>,
    sleepers: Mutex<()>,
    changed: Condvar,
}

/// It ignores poison: a panic in one client's thread must not take the others with it.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The host thread's own.
struct Subscribers<M: Model> {
    list: Vec<Subscriber<M>>,
    moved: Instant,
}

impl<M: Model> Hub<M> {
    /// The run stands paused at `time`, with so many events committed.
    pub fn new((time, committed): (u64, u64)) -> Self {
        Self {
            shared: LiveRequests::paused_at(time),
            newcomers: Inbox::new(Vec::new()),
            pacer: Mutex::new(None),
            recorded: Mutex::new(Vec::new()),
            progress: Snapshot::new(Progress { time: M::Time::decode(time), committed, has_ended: false }),
            sleepers: Mutex::new(()),
            changed: Condvar::new(),
        }
    }

    pub fn progress(&self) -> Progress<M::Time> {
        self.progress.read()
    }

    fn publish(&self, progress: Progress<M::Time>) {
        self.progress.publish(progress);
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
        self.shared
            .limit
            .change(|holds| lock(&self.pacer).as_mut().map(|pacer| pacer.tick::<M::Time>(holds)));
    }

    /// The host thread's body. `run` returns the final time and count, if the run ended well.
    pub fn host(&self, run: impl FnOnce(&Host<M>, &dyn Fn(Update<M>)) -> Option<(M::Time, u64)>) {
        let subscribers = Mutex::new(Subscribers { list: Vec::new(), moved: Instant::now() });
        let on_progress = |time, committed| self.on_progress(&mut lock(&subscribers), time, committed);
        let host = Host { requests: &self.shared, on_progress: &on_progress };
        let ending = run(&host, &|update| self.tell(&mut lock(&subscribers), update));

        let last = self.progress();
        let (time, committed) = ending.unwrap_or((last.time, last.committed));
        let mut left = mem::take(&mut lock(&subscribers).list);
        left.extend(self.newcomers.close());
        self.shared.close();
        for mut subscriber in left {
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

    fn tell(&self, subscribers: &mut Subscribers<M>, update: Update<M>) {
        subscribers.list.extend(self.newcomers.take(|_| true));
        subscribers.list.retain_mut(|subscriber| subscriber(update));
    }

    /// Returns how long the host may sleep.
    fn on_progress(&self, subscribers: &mut Subscribers<M>, bits: u64, committed: u64) -> Duration {
        let (last, now) = (self.progress(), Instant::now());
        if bits < M::Time::NEVER {
            let time = M::Time::decode(bits);
            if time > last.time {
                self.tell(subscribers, Update::Time(time));
                subscribers.moved = now;
            }
            if bits >= self.shared.limit.time() {
                for (time, lp) in self.shared.limit.change(|holds| holds.announce(bits)) {
                    self.tell(subscribers, Update::Barrier { time: M::Time::decode(time), lp });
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
            None if now - subscribers.moved < YIELDING && bits < M::Time::NEVER && self.is_stepping() => {
                Duration::ZERO
            }
            None => Duration::MAX,
        }
    }

    /// Whether the run is to pause at some time, rather than running free.
    fn is_stepping(&self) -> bool {
        self.shared.limit.change(|holds| holds.pause < M::Time::NEVER)
    }
}
