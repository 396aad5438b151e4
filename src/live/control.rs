//! All that a handle asks of its run, without the model's types. Times are given by their bits.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::thread::{self, ThreadId};

use super::holds::{BarrierName, Holds, LIFTED, Owner};
use super::pacer::Pacer;
use super::progress::SharedProgress;
use super::refusal::{Refusal, granted};
use super::requests::{Grant, LiveRequests};
use crate::executor::Query;
use crate::kernel::{InjectionHeader, lock};
use crate::model::Clock;

/// The methods are those of [`Live`](super::Live).
pub(super) struct Control {
    pub lps: u32,
    pub requests: LiveRequests,
    pub progress: SharedProgress,
    /// Locked only inside `Limit::change`, or alone.
    pub pacer: Mutex<Option<Pacer>>,
    /// The thread that calls the subscribers.
    pub host_thread: OnceLock<ThreadId>,
    /// How many queries there have been. Relaxed: it only hands out numbers.
    queries: AtomicU64,
}

/// The state for a query has been handed over.
pub(super) struct Answer {
    /// The number under which it waits.
    pub query: u64,
    /// The time that it holds for.
    pub time: u64,
}

impl Control {
    /// The run stands paused at `time`, with so many events `committed`.
    pub fn new(clock: Clock, lps: u32, time: u64, committed: u64) -> Arc<Self> {
        Arc::new(Self {
            lps,
            requests: LiveRequests::paused_at(clock, time),
            progress: SharedProgress::new(time, committed),
            pacer: Mutex::new(None),
            host_thread: OnceLock::new(),
            queries: AtomicU64::new(0),
        })
    }

    /// Waits until every `init` has run. Returns false if the run has ended instead.
    pub fn wait_for_init(&self) -> bool {
        // Requests are granted only after `init`.
        self.request(|_| Ok(())).is_ok()
    }

    pub fn resume(&self) {
        self.tick();
        self.requests.limit.change(|holds| holds.pause = LIFTED);
        self.progress.wake_sleepers();
    }

    /// Pauses at `time`, or now. Returns where the run stands, once it does.
    pub fn pause_at(&self, time: Option<u64>) -> Result<u64, Refusal> {
        if self.is_host_thread() {
            return Err(Refusal::InCallback);
        }
        self.tick();
        let time = self.hold(time, |holds, time| {
            (holds.pause, holds.idle) = (time, LIFTED);
            time
        })?;
        // Another caller may be waiting for a later time.
        self.progress.wake_sleepers();
        let is_over = |reached: u64| {
            let pause = self.requests.limit.change(|holds| holds.pause);
            reached >= time.min(pause) || pause == LIFTED
        };
        Ok(self.progress.wait_until(&is_over).min(time))
    }

    pub fn pace(self: &Arc<Self>, rate: f64) -> Result<(), Refusal> {
        if rate.is_nan() || rate <= 0.0 {
            return Err(Refusal::BadRate(rate));
        }
        let control = self.clone();
        self.hold(None, move |holds, now| {
            *lock(&control.pacer) = rate.is_finite().then(|| Pacer::new(control.requests.clock, rate, now));
            (holds.pace, holds.idle) = (if rate.is_finite() { now } else { LIFTED }, LIFTED);
        })
    }

    /// Brings a paced run's hold up to date.
    pub fn tick(&self) {
        self.requests.limit.change(|holds| {
            if let Some(pacer) = &mut *lock(&self.pacer) {
                pacer.tick(holds);
            }
        });
    }

    /// Asks for an injection at `time`, or now. If that is granted, `hand_over` gets its header. Returns its time.
    pub fn inject(
        &self,
        time: Option<u64>,
        lp: u32,
        hand_over: Box<dyn FnOnce(InjectionHeader) + Send>,
    ) -> Result<u64, Refusal> {
        self.check_lp(lp)?;
        let clock = self.requests.clock;
        let time = self.request(move |grant| {
            if grant.is_full {
                return Err(Refusal::Full);
            }
            let time = granted(clock, time, grant.now)?;
            hand_over(InjectionHeader { serial: (grant.number_injection)(time), time, lp });
            grant.holds.idle = LIFTED;
            Ok(time)
        })?;
        self.tick();
        Ok(time)
    }

    /// Has a worker hand over the state of `lp`. Returns `None` if the run has ended instead.
    pub fn query(&self, lp: u32) -> Result<Option<Answer>, Refusal> {
        self.check_lp(lp)?;
        let ((reply, answer), serial) = (mpsc::sync_channel(1), self.queries.fetch_add(1, Relaxed));
        drop(self.requests.queries.put(Query { lp, serial, reply }));
        self.requests.limit.wake_workers();
        let Ok(time) = answer.recv() else {
            self.wait();
            return Ok(None);
        };
        Ok(Some(Answer { query: serial, time }))
    }

    /// Raises a guard's barrier at `time`, or now.
    pub fn raise_barrier(&self, time: Option<u64>) -> Result<BarrierName, Refusal> {
        self.hold(time, |holds, time| holds.raise(time, Owner::Guard))
    }

    pub fn advance_barrier(&self, barrier: BarrierName, time: u64) -> Result<BarrierName, Refusal> {
        let time = granted(self.requests.clock, Some(time), barrier.time)?;
        Ok(self.requests.limit.change(|holds| {
            holds.release(barrier);
            holds.raise(time, Owner::Guard)
        }))
    }

    pub fn release_barrier(&self, barrier: BarrierName) {
        self.requests.limit.change(|holds| holds.release(barrier));
    }

    /// Returns whether an event on `lp` had raised one.
    pub fn release_barrier_of(&self, lp: u32) -> bool {
        self.requests
            .limit
            .change(|holds| holds.raised_by(lp).map(|barrier| holds.release(barrier)).is_some())
    }

    pub fn wait(&self) {
        self.requests.ends_when_idle.store(true, Relaxed);
        self.requests.limit.change(|holds| holds.idle = LIFTED);
        self.requests.limit.wake_workers();
        self.wait_for_end();
    }

    /// A subscriber does not wait, since the end waits for it.
    pub fn wait_for_end(&self) {
        if !self.is_host_thread() {
            self.progress.wait_until(&|_| false);
        }
    }

    pub fn interrupt(&self) {
        self.requests.is_interrupted.store(true, Relaxed);
        self.requests.limit.wake_workers();
    }

    pub fn is_interrupted(&self) -> bool {
        self.requests.is_interrupted.load(Relaxed)
    }

    pub fn is_host_thread(&self) -> bool {
        self.host_thread.get() == Some(&thread::current().id())
    }

    /// Places a hold at `time`, or now. No sync is needed at or beyond the limit, which nobody has passed.
    fn hold<R: Send + 'static>(
        &self,
        time: Option<u64>,
        place: impl FnOnce(&mut Holds, u64) -> R + Send + 'static,
    ) -> Result<R, Refusal> {
        if self.progress.read().has_ended {
            return Err(Refusal::Ended);
        }
        let placed = self.requests.limit.change(|holds| match time {
            Some(time) if time >= holds.limit() => Ok(place(holds, time)),
            _ => Err(place),
        });
        let clock = self.requests.clock;
        placed.or_else(|place| {
            self.request(move |grant| Ok(place(grant.holds, granted(clock, time, grant.now)?)))
        })
    }

    /// Has `act` run in a sync of the workers.
    fn request<R: Send + 'static>(
        &self,
        act: impl FnOnce(&mut Grant) -> Result<R, Refusal> + Send + 'static,
    ) -> Result<R, Refusal> {
        let (reply, answer) = mpsc::sync_channel(1);
        drop(self.requests.requests.put(Box::new(move |grant| drop(reply.send(act(grant))))));
        self.requests.limit.wake_workers();
        answer.recv().unwrap_or(Err(Refusal::Ended))
    }

    fn check_lp(&self, lp: u32) -> Result<(), Refusal> {
        if lp < self.lps { Ok(()) } else { Err(Refusal::UnknownLp(lp)) }
    }
}
