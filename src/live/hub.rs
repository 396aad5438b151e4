//! The model's values that a handle shares with the thread which hosts its run.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use super::control::Control;
use super::host::Hosted;
use super::progress::Progress;
use super::update::{Subscriber, Update};
use crate::comm::Inbox;
use crate::executor::LiveHost;
use crate::kernel::{Error, Handover, HandoverOf, Injection, lock, panics};
use crate::model::{Encoding, Model};
use crate::run::{Outcome, Simulation};

pub(super) struct Hub<M: Model> {
    pub control: Arc<Control>,
    pub handover: HandoverOf<M>,
    /// Subscribers that the host has yet to take up.
    pub newcomers: Inbox<Subscriber<M>>,
    pub recorded: Mutex<Vec<Injection<M>>>,
}

/// The result of the run, once it has one.
pub(super) type Ending<M> = Mutex<Option<Result<Outcome<M>, Error>>>;

impl<M: Model> Hub<M> {
    pub fn new(control: Arc<Control>) -> Self {
        Self {
            control,
            handover: Handover::new(),
            newcomers: Inbox::new(Vec::new()),
            recorded: Mutex::new(Vec::new()),
        }
    }
}

/// What the host thread has. Only that thread takes the locks.
pub(super) struct HostedRun<M: Model> {
    hub: Arc<Hub<M>>,
    /// Until it runs.
    simulation: Mutex<Option<Simulation<M>>>,
    ending: Arc<Ending<M>>,
    subscribers: Mutex<Vec<Subscriber<M>>>,
}

impl<M: Model> HostedRun<M> {
    pub fn new(simulation: Simulation<M>, hub: Arc<Hub<M>>, ending: Arc<Ending<M>>) -> Self {
        Self { hub, simulation: Mutex::new(Some(simulation)), ending, subscribers: Mutex::new(Vec::new()) }
    }

    #[inline(never)]
    fn tell(&self, update: Update<M>) {
        let mut subscribers = lock(&self.subscribers);
        subscribers.append(&mut self.hub.newcomers.take(|_| true));
        subscribers.retain_mut(|subscriber| subscriber(update));
    }
}

impl<M: Model + Send> Hosted for HostedRun<M> {
    fn run(&self, host: &dyn LiveHost) -> Option<Progress<u64>> {
        let simulation = lock(&self.simulation).take().expect("it runs once");
        let sink = &mut |time, lp, value| {
            self.tell(Update::Output { time, lp, value: &value });
            Ok(())
        };
        // A run that fails drops its model. Should that panic, the handle must still hear of the end.
        let result = panics::contain(|| simulation.run_hosted(Some(host), &self.hub.handover, sink));
        let last = result.as_ref().ok().map(|outcome| Progress {
            time: outcome.time().encode(),
            committed: outcome.statistics().committed,
            has_ended: true,
        });
        *lock(&self.ending) = Some(result);
        last
    }

    fn tell_time(&self, time: u64) {
        self.tell(Update::Time(M::Time::decode(time)));
    }

    fn tell_barrier(&self, time: u64, lp: u32) {
        self.tell(Update::Barrier { time: M::Time::decode(time), lp });
    }

    fn tell_end(&self, last_time: Option<u64>) {
        let mut subscribers = mem::take(&mut *lock(&self.subscribers));
        subscribers.append(&mut self.hub.newcomers.close());
        for mut subscriber in subscribers {
            // The run is over, so a panic here can spoil nothing, and must not keep the news from the rest.
            let _ = catch_unwind(AssertUnwindSafe(move || {
                let listens = last_time.is_none_or(|time| subscriber(Update::Time(M::Time::decode(time))));
                listens && subscriber(Update::End)
            }));
        }
    }
}
