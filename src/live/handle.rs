//! The handle to a running simulation.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};

use super::holds::{Holds, LIFTED, Owner};
use super::hub::{Hub, lock};
use super::pacer::Pacer;
use super::refusal::{Refusal, checked, granted};
use super::requests::Grant;
use super::{Barrier, Outputs, Progress, Update};
use crate::executor::Query;
use crate::kernel::{Error, Injection};
use crate::model::{Encoding, Model};
use crate::run::{Outcome, Simulation};

type Copier<T> = fn(&T) -> T;
type Ending<M> = Mutex<Option<Result<Outcome<M>, Error>>>;

/// A running simulation, from [`Simulation::start`]. Threads can share it. Dropping it ends the run and its threads.
///
/// "Now" is the earliest time at which nothing is final yet. While the run stands still, that is where it stands.
pub struct Live<M: Model> {
    hub: Arc<Hub<M>>,
    ending: Arc<Ending<M>>,
    host: Option<JoinHandle<()>>,
    lps: u32,
    /// Set once injections are to be recorded.
    copy: Mutex<Option<Copier<Injection<M>>>>,
}

impl<M: Model + Send + 'static> Simulation<M> {
    /// Starts the run on threads of its own, and returns once every `init` has run. It stands paused at time zero,
    /// or where the run that it continues left off.
    ///
    /// It ends at its end time, if it has one. When it runs out of events it waits for injections, until
    /// [`Live::wait`] or [`Live::finish`] is called.
    pub fn start(self) -> Result<Live<M>, Error> {
        let (hub, ending) = (Arc::new(Hub::new(self.beginning())), Arc::<Ending<M>>::default());
        let (lps, shared) = (self.lps()?, (hub.clone(), ending.clone()));
        let host = move || {
            let (hub, ending) = shared;
            hub.host(|host, tell| {
                let result = self.run_hosted(Some(host), &mut |time, lp, value| {
                    tell(Update::Output { time, lp, value: &value });
                    Ok(())
                });
                let last =
                    result.as_ref().ok().map(|outcome| (outcome.time(), outcome.statistics().committed));
                *lock(&ending) = Some(result);
                last
            });
        };
        let host = thread::Builder::new().name("warpline-host".into()).spawn(host).map_err(Error::System)?;
        let live = Live { hub, ending, host: Some(host), lps, copy: Mutex::new(None) };
        // Requests are granted only after `init`.
        if live.request(|_| Ok(())).is_err() {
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
        self.lps
    }

    /// How far the run has got. It takes no lock, and disturbs no worker.
    pub fn progress(&self) -> Progress<M::Time> {
        self.hub.progress()
    }

    /// Lets the run go on, until it is paused or ends.
    pub fn resume(&self) {
        self.hub.tick();
        self.hub.shared.limit.change(|holds| holds.pause = LIFTED);
        self.hub.wake_sleepers();
    }

    /// Pauses the run now, and returns that time once all output before it has been delivered.
    pub fn pause(&self) -> Result<M::Time, Refusal> {
        self.pause_at(None)
    }

    /// Runs all events before `time`, delivers their output, and pauses.
    ///
    /// Returns where the run stands, which is earlier if it ended, or another thread paused or resumed it.
    /// It waits for barriers on the way, and for [`Outputs`] that are full.
    pub fn run_until(&self, time: M::Time) -> Result<M::Time, Refusal> {
        self.pause_at(Some(checked(time)?))
    }

    fn pause_at(&self, time: Option<u64>) -> Result<M::Time, Refusal> {
        self.refuse_in_callback()?;
        self.hub.tick();
        let time = self.hold(time, |holds, time| {
            (holds.pause, holds.idle) = (time, LIFTED);
            time
        })?;
        // Another caller may be waiting for a later time.
        self.hub.wake_sleepers();
        let pause = || self.hub.shared.limit.change(|holds| holds.pause);
        let is_over = |at: u64, pause: u64| at >= time.min(pause) || pause == LIFTED;
        let reached = self.hub.wait_until(|progress| is_over(progress.time.encode(), pause()));
        Ok(M::Time::decode(reached.time.encode().min(time)))
    }

    /// Lets virtual time advance by no more than `rate` per second, in steps of 40 ms. Infinity lifts the pace.
    pub fn pace(&self, rate: f64) -> Result<(), Refusal> {
        if rate.is_nan() || rate <= 0.0 {
            return Err(Refusal::BadRate(rate));
        }
        let hub = self.hub.clone();
        self.hold(None, move |holds, now| {
            *lock(&hub.pacer) = rate.is_finite().then(|| Pacer::new(rate, now));
            (holds.pace, holds.idle) = (if rate.is_finite() { now } else { LIFTED }, LIFTED);
        })
    }

    /// Delivers `event` to `lp` now, and returns that time.
    pub fn inject(&self, lp: u32, event: M::Event) -> Result<M::Time, Refusal> {
        self.inject_when(None, lp, event)
    }

    /// Delivers `event` to `lp` at `time`, unless that is already committed.
    pub fn inject_at(&self, time: M::Time, lp: u32, event: M::Event) -> Result<M::Time, Refusal> {
        self.inject_when(Some(checked(time)?), lp, event)
    }

    fn inject_when(&self, time: Option<u64>, lp: u32, event: M::Event) -> Result<M::Time, Refusal> {
        self.check_lp(lp)?;
        let (hub, copy) = (self.hub.clone(), *lock(&self.copy));
        let time = self.request(move |grant| {
            if grant.is_full {
                return Err(Refusal::Full);
            }
            let injection = Injection::new(M::Time::decode(granted::<M::Time>(time, grant.now)?), lp, event);
            lock(&hub.recorded).extend(copy.map(|copy| copy(&injection)));
            let time = injection.time;
            grant.injections.push(injection);
            grant.holds.idle = LIFTED;
            Ok(time)
        })?;
        self.hub.tick();
        Ok(time)
    }

    /// Keeps a copy of every injection from now on.
    pub fn record(&self)
    where
        M::Event: Clone,
    {
        *lock(&self.copy) = Some(Injection::clone);
    }

    /// Takes the injections recorded so far. [`Simulation::replay`] repeats the run from them.
    pub fn take_recording(&self) -> Vec<Injection<M>> {
        std::mem::take(&mut lock(&self.hub.recorded))
    }

    /// The latest final state of `lp`, and the time it holds for. It waits for no GVT round and stops no other worker.
    ///
    /// Every event before that time has run, and none after it. While the run is moving, some at it may have.
    pub fn query(&self, lp: u32) -> Result<(M::Time, M::State), Refusal> {
        self.check_lp(lp)?;
        let (reply, answer) = mpsc::sync_channel(1);
        drop(self.hub.shared.queries.put(Query { lp, reply }));
        self.hub.shared.limit.wake_workers();
        if let Ok((time, state)) = answer.recv() {
            return Ok((M::Time::decode(time), state));
        }
        self.wait();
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
        let (outputs, subscriber) = Outputs::connect(&self.hub);
        self.subscribe(subscriber);
        outputs
    }

    /// Holds GVT at `time`, unless that is already committed.
    pub fn barrier(&self, time: M::Time) -> Result<Barrier<M>, Refusal> {
        self.barrier_when(Some(checked(time)?))
    }

    /// Holds GVT now.
    pub fn barrier_now(&self) -> Result<Barrier<M>, Refusal> {
        self.barrier_when(None)
    }

    fn barrier_when(&self, time: Option<u64>) -> Result<Barrier<M>, Refusal> {
        let name = self.hold(time, |holds, time| holds.raise(time, Owner::Guard))?;
        Ok(Barrier { hub: self.hub.clone(), name })
    }

    /// Lifts the earliest barrier that an event on `lp` [raised](crate::Context::raise_barrier). Returns whether there
    /// was one.
    pub fn release(&self, lp: u32) -> bool {
        self.hub.shared.limit.change(|holds| holds.raised_by(lp).map(|name| holds.release(name)).is_some())
    }

    /// Waits for the run to end, which from now on it also does when it runs out of events.
    /// It does not resume a paused run.
    pub fn wait(&self) {
        self.hub.shared.ends_when_idle.store(true, Relaxed);
        self.hub.shared.limit.change(|holds| holds.idle = LIFTED);
        self.hub.shared.limit.wake_workers();
        if self.refuse_in_callback().is_ok() {
            self.hub.wait_until(|_| false);
        }
    }

    /// Resumes the run, and waits for its end. Barriers still hold it.
    pub fn finish(mut self) -> Result<Outcome<M>, Error> {
        self.resume();
        self.wait();
        self.join();
        let ending = lock(&self.ending).take();
        ending.unwrap_or_else(|| {
            Err(Error::Settings("a subscriber cannot wait for the end of its own run".into()))
        })
    }

    /// Ends the run now.
    pub fn stop(self) -> Result<Outcome<M>, Error> {
        self.interrupt();
        self.hub.wait_until(|_| self.refuse_in_callback().is_err());
        self.finish()
    }

    /// Places a hold at `time`, or now. No sync is needed at or beyond the limit, which nobody has passed.
    fn hold<R: Send + 'static>(
        &self,
        time: Option<u64>,
        place: impl FnOnce(&mut Holds, u64) -> R + Send + 'static,
    ) -> Result<R, Refusal> {
        if self.progress().has_ended {
            return Err(Refusal::Ended);
        }
        let placed = self.hub.shared.limit.change(|holds| match time {
            Some(time) if time >= holds.limit() => Ok(place(holds, time)),
            _ => Err(place),
        });
        placed.or_else(|place| {
            self.request(move |grant| Ok(place(grant.holds, granted::<M::Time>(time, grant.now)?)))
        })
    }

    /// Has `act` run in a sync of the workers.
    fn request<R: Send + 'static>(
        &self,
        act: impl FnOnce(&mut Grant<M>) -> Result<R, Refusal> + Send + 'static,
    ) -> Result<R, Refusal> {
        let (reply, answer) = mpsc::sync_channel(1);
        drop(self.hub.shared.requests.put(Box::new(move |grant| drop(reply.send(act(grant))))));
        self.hub.shared.limit.wake_workers();
        answer.recv().unwrap_or(Err(Refusal::Ended))
    }

    fn check_lp(&self, lp: u32) -> Result<(), Refusal> {
        if lp < self.lps { Ok(()) } else { Err(Refusal::UnknownLp(lp)) }
    }
}

impl<M: Model> Live<M> {
    /// Asks the run to end now, and returns at once. Its outcome is that of a run until the time at which it did.
    pub fn interrupt(&self) {
        self.hub.shared.is_interrupted.store(true, Relaxed);
        self.hub.shared.limit.wake_workers();
    }

    fn refuse_in_callback(&self) -> Result<(), Refusal> {
        let is_host = self.host.as_ref().is_some_and(|host| host.thread().id() == thread::current().id());
        if is_host { Err(Refusal::InCallback) } else { Ok(()) }
    }

    fn join(&mut self) {
        // A subscriber may own the last reference to the handle. Its thread then ends by itself.
        if self.refuse_in_callback().is_ok() {
            drop(self.host.take().map(JoinHandle::join));
        }
    }
}

impl<M: Model> Drop for Live<M> {
    fn drop(&mut self) {
        self.interrupt();
        self.join();
    }
}

impl<M: Model> fmt::Debug for Live<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Live").field("progress", &self.hub.progress()).finish_non_exhaustive()
    }
}
