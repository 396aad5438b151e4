//! A live run without its model's type. This is all of the router that is compiled for each model.

use std::error::Error;
use std::sync::Arc;

use serde_json::Value;

use super::hub::Hub;
use super::message::Message;
use super::served::Served;
use super::timestamp::Timestamp;
use crate::live::{Barrier, Live, Refusal, Update};

/// The methods of [`Live`] that clients need. A time of `None` means "now".
pub(super) trait AnyLive: Send + Sync {
    fn lps(&self) -> u32;
    fn progress(&self) -> Progress;
    fn resume(&self);
    fn pause(&self) -> Result<Timestamp, Refusal>;
    fn interrupt(&self);
    fn wait(&self);
    /// The line that answers the query with this `id`.
    fn query(&self, lp: u32, id: Option<&Value>) -> Result<Vec<u8>, Refusal>;
    fn inject(&self, time: Option<Timestamp>, lp: u32, event: Value) -> Result<Timestamp, Box<dyn Error>>;
    fn barrier(&self, time: Option<Timestamp>) -> Result<Box<dyn AnyBarrier>, Refusal>;
    fn release(&self, lp: u32) -> bool;
    /// Hands `hub` every update from now on.
    fn broadcast_to(&self, hub: Arc<Hub>);
}

/// How far a run has got.
pub(super) struct Progress {
    pub time: Timestamp,
    pub committed: u64,
}

/// A [`Barrier`], which holds the run until it is dropped.
pub(super) trait AnyBarrier {
    fn time(&self) -> Timestamp;
    fn advance_to(&mut self, time: Timestamp) -> Result<(), Refusal>;
}

impl<M: Served> AnyLive for Live<M> {
    fn lps(&self) -> u32 {
        Live::lps(self)
    }

    fn progress(&self) -> Progress {
        let progress = Live::progress(self);
        Progress { time: Timestamp::of(progress.time), committed: progress.committed }
    }

    fn resume(&self) {
        Live::resume(self);
    }

    fn pause(&self) -> Result<Timestamp, Refusal> {
        Live::pause(self).map(Timestamp::of)
    }

    fn interrupt(&self) {
        Live::interrupt(self);
    }

    fn wait(&self) {
        Live::wait(self);
    }

    fn query(&self, lp: u32, id: Option<&Value>) -> Result<Vec<u8>, Refusal> {
        let (time, state) = Live::query(self, lp)?;
        Ok(Message::State { time: Timestamp::of(time), lp, state: &state }.line(id))
    }

    fn inject(&self, time: Option<Timestamp>, lp: u32, event: Value) -> Result<Timestamp, Box<dyn Error>> {
        let event = serde_json::from_value(event).map_err(bad_event)?;
        let injected = match time {
            Some(time) => Live::inject_at(self, time.time(), lp, event),
            None => Live::inject(self, lp, event),
        };
        injected.map(Timestamp::of).map_err(refused)
    }

    fn barrier(&self, time: Option<Timestamp>) -> Result<Box<dyn AnyBarrier>, Refusal> {
        Ok(Box::new(match time {
            Some(time) => Live::barrier(self, time.time())?,
            None => Live::barrier_now(self)?,
        }))
    }

    fn release(&self, lp: u32) -> bool {
        Live::release(self, lp)
    }

    fn broadcast_to(&self, hub: Arc<Hub>) {
        let mut line = Vec::new();
        self.subscribe(move |update| {
            match update {
                Update::Output { time, lp, value } => {
                    hub.broadcast(&Message::Output { time: Timestamp::of(time), lp, value }, &mut line);
                }
                Update::Barrier { time, lp } => {
                    hub.broadcast(&Message::Barrier { time: Timestamp::of(time), lp }, &mut line);
                }
                Update::Time(time) => hub.advance(Timestamp::of(time)),
                Update::End => {}
            }
            true
        });
    }
}

impl<M: Served> AnyBarrier for Barrier<M> {
    fn time(&self) -> Timestamp {
        Timestamp::of(Barrier::time(self))
    }

    fn advance_to(&mut self, time: Timestamp) -> Result<(), Refusal> {
        Barrier::advance_to(self, time.time())
    }
}

fn bad_event(error: serde_json::Error) -> Box<dyn Error> {
    format!("bad `event`: {error}").into()
}

/// Boxing it in generic code would compile its `Display` and `Debug` for each model.
fn refused(refusal: Refusal) -> Box<dyn Error> {
    refusal.into()
}
