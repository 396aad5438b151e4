//! The handle to a running simulation.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::control::{Answer, Control};
use super::host::HostThread;
use super::hub::{Ending, HostedRun, Hub};
use super::refusal::{Refusal, checked};
use super::{Barrier, Outputs, Progress, Update};
use crate::kernel::{Error, Injection, InjectionHeader, TypeInfo, lock, panics};
use crate::model::{Encoding, Model};
use crate::run::{Outcome, Simulation};

type Copier<T> = fn(&T) -> T;

/// A running simulation, from [`Simulation::start`]. Threads can share it. Dropping it ends the run and its threads.
///
/// "Now" is the earliest time at which nothing is final yet. While the run stands still, that is where it stands.
pub struct Live<M: Model> {
    /// It is first, so that the run has ended before the rest is dropped.
    host: HostThread,
    hub: Arc<Hub<M>>,
    ending: Arc<Ending<M>>,
    /// Set once injections are to be recorded.
    copy: Mutex<Option<Copier<M::Event>>>,
}

impl<M: Model + Send + 'static> Simulation<M> {
    /// Starts the run on threads of its own, and returns once every `init` has run. It stands paused at time zero,
    /// or where the run that it continues left off.
    ///
    /// It ends at its end time, if it has one. When it runs out of events it waits for injections, until
    /// [`Live::wait`] or [`Live::finish`] is called.
    ///
    /// # Errors
    ///
    /// Those of [`run`](Self::run) that come before the first event: bad settings, or an `init` that fails.
    pub fn start(self) -> Result<Live<M>, Error> {
        let (types, (time, committed)) = (TypeInfo::of::<M>(), self.beginning());
        let lps = panics::contain_on_caller(types.stack_bytes, || Ok(self.model.lps()))?;
        let control = Control::new(types.clock, lps, time, committed);
        let (hub, ending) = (Arc::new(Hub::new(control)), Arc::<Ending<M>>::default());
        let host =
            HostThread::start(&hub.control, Box::new(HostedRun::new(self, hub.clone(), ending.clone())))?;
        let live = Live { host, hub, ending, copy: Mutex::new(None) };
        if !live.hub.control.wait_for_init() {
            live.wait();
            if let Some(Err(error)) = lock(&live.ending).take_if(|ending| ending.is_err()) {
                return Err(error);
            }
        }
        Ok(live)
    }
}

impl<M: Model + 'static> Live<M> {
    /// How many LPs the model has.
    pub fn lps(&self) -> u32 {
        self.hub.control.lps
    }

    /// How far the run has got. It takes no lock, and disturbs no worker.
    pub fn progress(&self) -> Progress<M::Time> {
        self.hub.control.progress.read().decode()
    }

    /// Lets the run go on, until it is paused or ends.
    pub fn resume(&self) {
        self.hub.control.resume();
    }

    /// Pauses the run now, and returns that time once all output before it has been delivered.
    ///
    /// # Errors
    ///
    /// [`Refusal::Ended`], and [`Refusal::InCallback`] if a subscriber calls it.
    pub fn pause(&self) -> Result<M::Time, Refusal> {
        self.hub.control.pause_at(None).map(M::Time::decode)
    }

    /// Runs all events before `time`, delivers their output, and pauses.
    ///
    /// Returns where the run stands, which is earlier if it ended, or another thread paused or resumed it.
    /// It waits for barriers on the way, and for [`Outputs`] that are full.
    ///
    /// # Errors
    ///
    /// Those of [`pause`](Self::pause), [`Refusal::BadTime`], and [`Refusal::Committed`] if the run is beyond `time`.
    pub fn run_until(&self, time: M::Time) -> Result<M::Time, Refusal> {
        self.hub.control.pause_at(Some(checked(time)?)).map(M::Time::decode)
    }

    /// Lets virtual time advance by no more than `rate` per second, in steps of 40 ms. Infinity lifts the pace.
    ///
    /// # Errors
    ///
    /// [`Refusal::BadRate`] unless `rate` is above zero, and [`Refusal::Ended`].
    pub fn pace(&self, rate: f64) -> Result<(), Refusal> {
        self.hub.control.pace(rate)
    }

    /// Delivers `event` to `lp` now, and returns that time.
    ///
    /// # Errors
    ///
    /// [`Refusal::UnknownLp`], [`Refusal::Ended`], and [`Refusal::Full`] if the pending events fill the memory bound.
    pub fn inject(&self, lp: u32, event: M::Event) -> Result<M::Time, Refusal> {
        self.inject_when(None, lp, event)
    }

    /// Delivers `event` to `lp` at `time`.
    ///
    /// # Errors
    ///
    /// Those of [`inject`](Self::inject), [`Refusal::BadTime`], and [`Refusal::Committed`] if the run is beyond `time`.
    pub fn inject_at(&self, time: M::Time, lp: u32, event: M::Event) -> Result<M::Time, Refusal> {
        self.inject_when(Some(checked(time)?), lp, event)
    }

    fn inject_when(&self, time: Option<u64>, lp: u32, event: M::Event) -> Result<M::Time, Refusal> {
        let (hub, copy) = (self.hub.clone(), *lock(&self.copy));
        let hand_over = move |header: InjectionHeader| {
            if let Some(copy) = copy {
                let injection = Injection::new(M::Time::decode(header.time), lp, copy(&event));
                lock(&hub.recorded).push(injection);
            }
            hub.handover.put_injection((header, event));
        };
        self.hub.control.inject(time, lp, Box::new(hand_over)).map(M::Time::decode)
    }

    /// Keeps a copy of every injection from now on.
    pub fn record(&self)
    where
        M::Event: Clone,
    {
        *lock(&self.copy) = Some(M::Event::clone);
    }

    /// Takes the injections recorded so far. [`Simulation::replay`] repeats the run from them.
    pub fn take_recording(&self) -> Vec<Injection<M>> {
        std::mem::take(&mut lock(&self.hub.recorded))
    }

    /// The latest final state of `lp`, and the time it holds for. It waits for no GVT round and stops no other worker.
    ///
    /// Every event before that time has run, and none after it. While the run is moving, some at it may have.
    ///
    /// # Errors
    ///
    /// [`Refusal::UnknownLp`], and [`Refusal::Ended`] if the run has failed, or has ended and left `lp` on another rank.
    pub fn query(&self, lp: u32) -> Result<(M::Time, M::State), Refusal> {
        if let Some(Answer { query, time }) = self.hub.control.query(lp)? {
            return Ok((M::Time::decode(time), self.hub.handover.take_state(query)));
        }
        match &*lock(&self.ending) {
            Some(Ok(outcome)) => Ok((outcome.time(), outcome.state(lp).ok_or(Refusal::Ended)?.clone())),
            _ => Err(Refusal::Ended),
        }
    }

    /// Calls `subscriber` with each update from now on, until it returns false.
    ///
    /// All subscribers run on one thread, and a slow one holds the run back. Output from `init` is delivered when the
    /// run first moves.
    pub fn subscribe(&self, subscriber: impl FnMut(Update<'_, M>) -> bool + Send + 'static) {
        if let Err(mut late) = self.hub.newcomers.put(Box::new(subscriber)) {
            late(Update::End);
        }
    }

    /// The committed output from now on, as an iterator.
    pub fn outputs(&self) -> Outputs<M>
    where
        M::Output: Clone,
    {
        let (outputs, subscriber) = Outputs::connect(self.hub.control.clone());
        self.subscribe(subscriber);
        outputs
    }

    /// Holds GVT at `time`.
    ///
    /// # Errors
    ///
    /// [`Refusal::BadTime`], [`Refusal::Ended`], and [`Refusal::Committed`] if the run is beyond `time`.
    pub fn barrier(&self, time: M::Time) -> Result<Barrier<M>, Refusal> {
        self.barrier_when(Some(checked(time)?))
    }

    /// Holds GVT now.
    ///
    /// # Errors
    ///
    /// [`Refusal::Ended`].
    pub fn barrier_now(&self) -> Result<Barrier<M>, Refusal> {
        self.barrier_when(None)
    }

    fn barrier_when(&self, time: Option<u64>) -> Result<Barrier<M>, Refusal> {
        Ok(Barrier { name: self.hub.control.raise_barrier(time)?, hub: self.hub.clone() })
    }

    /// Lifts the earliest barrier that an event on `lp` [raised](crate::Context::raise_barrier). Returns whether there
    /// was one.
    pub fn release(&self, lp: u32) -> bool {
        self.hub.control.release_barrier_of(lp)
    }

    /// Waits for the run to end, which from now on it also does when it runs out of events.
    /// It does not resume a paused run.
    pub fn wait(&self) {
        self.hub.control.wait();
    }

    /// Resumes the run, and waits for its end. Barriers still hold it.
    ///
    /// # Errors
    ///
    /// The error with which the run has ended, as for [`Simulation::run`], or [`Error::Settings`] if a subscriber calls it.
    pub fn finish(mut self) -> Result<Outcome<M>, Error> {
        self.resume();
        self.wait();
        self.host.join();
        let ending = lock(&self.ending).take();
        ending.unwrap_or_else(|| {
            Err(Error::Settings("a subscriber cannot wait for the end of its own run".into()))
        })
    }

    /// Ends the run now.
    ///
    /// # Errors
    ///
    /// Those of [`finish`](Self::finish).
    pub fn stop(self) -> Result<Outcome<M>, Error> {
        self.interrupt();
        self.hub.control.wait_for_end();
        self.finish()
    }
}

impl<M: Model> Live<M> {
    /// Asks the run to end now, and returns at once. Its outcome is that of a run until the time at which it did.
    pub fn interrupt(&self) {
        self.hub.control.interrupt();
    }
}

impl<M: Model> fmt::Debug for Live<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let progress = self.hub.control.progress.read().decode::<M::Time>();
        f.debug_struct("Live").field("progress", &progress).finish_non_exhaustive()
    }
}
