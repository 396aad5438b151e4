//! What the caller hears of events once they commit: their output, their faults and their records in the trace.

use std::backtrace::Backtrace;
use std::sync::Arc;

use super::panics::{self, Quiet};
use super::trace::{Record, Trace};
use super::{Details, Error, Moment};
use crate::model::order::Key;
use crate::model::{Clock, Fault};

/// The caller's function, which takes the time, LP and value of each output.
pub(crate) type Sink<'a, T, O> = &'a mut dyn FnMut(T, u32, O) -> Result<(), Error>;

/// One thing that the caller is told of once the event with this key commits.
pub(crate) struct Notice {
    pub key: Key,
    pub lp: u32,
    /// What it takes beyond this struct. The model is asked once, so that sums of these always cancel.
    extra_bytes: u32,
    pub body: Body,
}

pub(crate) enum Body {
    /// The value travels apart, so that notices are sorted and merged by code that is compiled once. Until the event
    /// commits, it waits in this slot of its worker's store.
    Output { slot: u32 },
    /// It is rare, and so kept out of line.
    Other(Box<FaultOrTrace>),
}

#[derive(Debug)]
pub(crate) enum FaultOrTrace {
    Fault(Failed),
    Trace(Arc<Trace>, Record),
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
    pub fn into_error(self, lp: u32, time: Moment) -> Error {
        if let Some(backtrace) = &self.backtrace {
            panics::print_backtrace(backtrace);
        }
        let details = Box::new(Details { sender: self.sender, event: self.event, ..Details::default() });
        Error::Event { lp, time, fault: self.fault, details }
    }
}

impl FaultOrTrace {
    /// The event with this key, on `lp`, has committed. Gives the trace its record, or returns the error of its fault.
    pub fn deliver(self, clock: Clock, key: Key, lp: u32) -> Result<(), Error> {
        let time = Moment::on(clock, key.time);
        match self {
            Self::Fault(failed) => Err(failed.into_error(lp, time)),
            Self::Trace(trace, record) => {
                // The trace's sink is the host's own code, so its panics are the host's to print.
                let _loud = Quiet::set(false);
                trace.commit(key, time, lp, record);
                Ok(())
            }
        }
    }
}

impl Notice {
    /// For an output that takes so many `bytes`, its heap included.
    #[inline]
    pub fn output(key: Key, lp: u32, slot: u32, bytes: usize) -> Self {
        Self { key, lp, extra_bytes: bytes.try_into().unwrap_or(u32::MAX), body: Body::Output { slot } }
    }

    pub fn other(key: Key, lp: u32, other: Box<FaultOrTrace>) -> Self {
        let bytes = match &*other {
            FaultOrTrace::Fault(_) => 0,
            FaultOrTrace::Trace(_, record) => {
                size_of::<FaultOrTrace>() + record.text.len() + size_of_val(&record.effects[..])
            }
        };
        Self { key, lp, extra_bytes: bytes.try_into().unwrap_or(u32::MAX), body: Body::Other(other) }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.extra_bytes as usize
    }
}
