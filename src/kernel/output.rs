//! The last step of output: into the caller's function.

use std::backtrace::Backtrace;

use super::Error;
use super::panics::{self, Quiet};
use crate::model::order::Key;
use crate::model::{Encoding, Fault, Model, Time};

pub(crate) type Sink<'a, M> =
    &'a mut dyn FnMut(<M as Model>::Time, u32, <M as Model>::Output) -> Result<(), Error>;

/// An output or a fault, which the caller is told of once the event with this key commits.
pub(crate) struct Notice<M: Model> {
    pub key: Key,
    pub lp: u32,
    /// What the model said the output holds on the heap. It is asked once, so that sums of these always cancel.
    heap_bytes: u32,
    pub body: Result<M::Output, Box<Failed>>,
}

#[derive(Debug)]
pub(crate) struct Failed {
    pub fault: Fault,
    /// Of a panic, if the environment asks for it. It differs from mode to mode, so it is no part of the error.
    pub backtrace: Option<Backtrace>,
}

impl From<Fault> for Box<Failed> {
    fn from(fault: Fault) -> Self {
        Self::new(Failed { fault, backtrace: None })
    }
}

impl Failed {
    /// The event has committed.
    #[cold]
    fn into_error<T: Time>(self, lp: u32, time: u64) -> Error {
        self.backtrace.iter().for_each(panics::print_backtrace);
        Error::event::<T>(lp, time, self.fault)
    }
}

impl<M: Model> Notice<M> {
    pub fn new(key: Key, lp: u32, body: Result<M::Output, Box<Failed>>) -> Self {
        Self { key, lp, heap_bytes: 0, body }
    }

    /// Asks for the output's size, which is taken to be at least `guess`, and returns [`bytes`](Self::bytes).
    pub fn weigh(&mut self, model: &M, guess: usize) -> usize {
        let heap_bytes = self.body.as_ref().map_or(0, |output| model.output_heap_size(output).max(guess));
        self.heap_bytes = heap_bytes.try_into().unwrap_or(u32::MAX);
        self.bytes()
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.heap_bytes as usize
    }

    /// Gives the sink an output, or returns the error of a fault.
    #[inline(always)]
    pub fn deliver(self, sink: Sink<M>) -> Result<(), Error> {
        let output = self.body.map_err(|failed| failed.into_error::<M::Time>(self.lp, self.key.time))?;
        // The sink is the host's own code, so its panics are the host's to print.
        let _loud = Quiet::set(false);
        sink(M::Time::decode(self.key.time), self.lp, output)
    }
}
