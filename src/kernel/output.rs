//! The last step of output: into the caller's function.

use std::backtrace::Backtrace;

use std::sync::Arc;

use super::panics::{self, Quiet};
use super::trace::{Record, Trace};
use super::{Details, Error, Moment};
use crate::model::order::Key;
use crate::model::{Encoding, Fault, Model, Time};

pub(crate) type Sink<'a, M> =
    &'a mut dyn FnMut(<M as Model>::Time, u32, <M as Model>::Output) -> Result<(), Error>;

/// An output or a remark, which the caller is told of once the event with this key commits.
pub(crate) struct Notice<M: Model> {
    pub key: Key,
    pub lp: u32,
    /// What the model said the output holds on the heap. It is asked once, so that sums of these always cancel.
    heap_bytes: u32,
    pub body: Result<M::Output, Box<Remark>>,
}

/// It is rare, and so kept out of line.
#[derive(Debug)]
pub(crate) enum Remark {
    Failed(Failed),
    Traced(Arc<Trace>, Record),
}

#[derive(Debug)]
pub(crate) struct Failed {
    pub fault: Fault,
    pub sender: Option<u32>,
    /// The event, if the run shows events.
    pub event: Option<String>,
    /// Of a panic, if the environment asks for it. It differs from mode to mode, so it is no part of the error.
    pub backtrace: Option<Backtrace>,
}

impl Failed {
    pub fn new(fault: Fault, sender: Option<u32>) -> Self {
        Self { fault, sender, event: None, backtrace: None }
    }

    /// The event has committed.
    #[cold]
    pub fn into_error<T: Time>(self, lp: u32, time: u64) -> Error {
        self.backtrace.iter().for_each(panics::print_backtrace);
        let details = Box::new(Details { sender: self.sender, event: self.event, ..Details::default() });
        Error::Event { lp, time: Moment::of::<T>(time), fault: self.fault, details }
    }
}

impl Remark {
    #[inline(never)]
    fn deliver<T: Time>(self, key: Key, lp: u32) -> Result<(), Error> {
        match self {
            Self::Failed(failed) => return Err(failed.into_error::<T>(lp, key.time)),
            Self::Traced(trace, record) => trace.commit(key, Moment::of::<T>(key.time), lp, record),
        }
        Ok(())
    }
}

impl<M: Model> Notice<M> {
    pub fn new(key: Key, lp: u32, body: Result<M::Output, Box<Remark>>) -> Self {
        Self { key, lp, heap_bytes: 0, body }
    }

    /// Asks for the output's size, which is taken to be at least `guess`, and returns [`bytes`](Self::bytes).
    pub fn weigh(&mut self, model: &M, guess: usize) -> usize {
        let heap_bytes = match self.body.as_ref().map_err(|remark| &**remark) {
            Ok(output) => model.output_heap_size(output).max(guess),
            Err(Remark::Traced(_, record)) => {
                size_of::<Remark>() + record.text.len() + size_of_val(&record.effects[..])
            }
            Err(Remark::Failed(_)) => 0,
        };
        self.heap_bytes = heap_bytes.try_into().unwrap_or(u32::MAX);
        self.bytes()
    }

    pub fn is_fault(&self) -> bool {
        self.body.as_ref().is_err_and(|remark| matches!(**remark, Remark::Failed(_)))
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.heap_bytes as usize
    }

    /// Gives the sink an output or the trace an event, or returns the error of a fault.
    #[inline(always)]
    pub fn deliver(self, sink: Sink<M>) -> Result<(), Error> {
        // The sink is the host's own code, so its panics are the host's to print.
        let _loud = Quiet::set(false);
        match self.body {
            Ok(output) => sink(M::Time::decode(self.key.time), self.lp, output),
            Err(remark) => remark.deliver::<M::Time>(self.key, self.lp),
        }
    }
}
