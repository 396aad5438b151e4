//! The thread that hosts a live run: it is that run's calling thread, and tells the subscribers how the run goes.

use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::control::Control;
use super::progress::{Progress, YIELDING};
use super::requests::Host;
use crate::executor::LiveHost;
use crate::kernel::{Error, lock};

/// A live run and its subscribers, which have the model's types.
pub(super) trait Hosted: Send + Sync {
    /// Runs the simulation. Returns its last progress, if it has ended well.
    fn run(&self, host: &dyn LiveHost) -> Option<Progress<u64>>;
    /// Tells the subscribers that all output before `time` has been delivered.
    fn tell_time(&self, time: u64);
    /// Tells them that the run stands at a barrier which an event on `lp` raised.
    fn tell_barrier(&self, time: u64, lp: u32);
    /// Tells them of the end, after the `last_time` if they have yet to hear of that.
    fn tell_end(&self, last_time: Option<u64>);
}

/// Dropping it ends the run, and waits for that.
pub(super) struct HostThread {
    control: Arc<Control>,
    thread: Option<JoinHandle<()>>,
}

impl HostThread {
    pub fn start(control: &Arc<Control>, hosted: Box<dyn Hosted>) -> Result<Self, Error> {
        let (builder, shared) = (thread::Builder::new().name("warpline-host".into()), control.clone());
        let thread = builder.spawn(move || host(&shared, &*hosted)).map_err(Error::System)?;
        Ok(Self { control: control.clone(), thread: Some(thread) })
    }

    pub fn join(&mut self) {
        // A subscriber may own the last reference to the handle. Its thread then ends by itself.
        if !self.control.is_host_thread() {
            drop(self.thread.take().map(JoinHandle::join));
        }
    }
}

impl Drop for HostThread {
    fn drop(&mut self) {
        self.control.interrupt();
        self.join();
    }
}

/// The life of the thread.
fn host(control: &Control, hosted: &dyn Hosted) {
    control.host_thread.get_or_init(|| thread::current().id());
    let reporter = Mutex::new(Reporter { control, hosted, last_moved: Instant::now() });
    let on_progress = &|time, committed| lock(&reporter).on_progress(time, committed);
    let ending = hosted.run(&Host { requests: &control.requests, on_progress });

    let told = control.progress.read();
    let Progress { time, committed, .. } = ending.unwrap_or(told);
    control.requests.close();
    hosted.tell_end((time > told.time).then_some(time));
    control.progress.publish(Progress { time: time.max(told.time), committed, has_ended: true });
}

/// Passes on the progress that the collector sees.
struct Reporter<'a> {
    control: &'a Control,
    hosted: &'a dyn Hosted,
    /// When the run's time last rose.
    last_moved: Instant,
}

impl Reporter<'_> {
    /// Returns how long the host may sleep.
    fn on_progress(&mut self, time: u64, committed: u64) -> Duration {
        let (control, now) = (self.control, Instant::now());
        let is_a_time = time < control.requests.clock.never();
        if is_a_time {
            self.report(time, committed, now);
        }
        let next_tick = lock(&control.pacer).as_ref().map(|pacer| pacer.next_tick);
        match next_tick {
            Some(tick) if tick > now => tick - now,
            Some(_) => {
                control.tick();
                Duration::ZERO
            }
            None if now - self.last_moved < YIELDING && is_a_time && self.is_stepping() => Duration::ZERO,
            None => Duration::MAX,
        }
    }

    fn report(&mut self, time: u64, committed: u64, now: Instant) {
        let (told, limit) = (self.control.progress.read(), &self.control.requests.limit);
        if time > told.time {
            self.hosted.tell_time(time);
            self.last_moved = now;
        }
        if time >= limit.time() {
            for (barrier_time, lp) in limit.change(|holds| holds.announce(time)) {
                self.hosted.tell_barrier(barrier_time, lp);
            }
        }
        if (time, committed) != (told.time, told.committed) {
            self.control.progress.publish(Progress { time, committed, has_ended: false });
        }
    }

    /// Whether the run is to pause at some time, rather than running free.
    fn is_stepping(&self) -> bool {
        let requests = &self.control.requests;
        requests.limit.change(|holds| holds.pause < requests.clock.never())
    }
}
