//! Why a run can fail.

use std::fmt;

use crate::model::{Fault, Time};

/// Why a run failed. All output that the sequential run gives before an [`Event`](Self::Event) error has been
/// delivered.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings do not fit each other, the model or the machine. Nothing ran.
    #[error("{0}")]
    Settings(String),
    /// An event, or an `init`, failed: the first that fails in the sequential run.
    #[error("LP {lp} failed at time {time}: {fault}")]
    #[non_exhaustive]
    Event {
        /// The LP that ran it.
        lp: u32,
        /// Its time.
        time: Moment,
        /// What went wrong.
        fault: Fault,
    },
    /// The pending events alone exceed the memory bound, as they would in the sequential run.
    #[error(
        "the model's pending events need {} or more, but the memory bound is {}\n  \
         help: raise the bound, or keep fewer events pending",
        Bytes(*needed), Bytes(*bound)
    )]
    #[non_exhaustive]
    Memory {
        /// In bytes.
        needed: u64,
        /// In bytes.
        bound: u64,
    },
    /// [`Simulation::check`](crate::Simulation::check) found an event that cannot be undone and repeated.
    #[error("LP {lp} cannot repeat {event} at time {time}: {difference}")]
    #[non_exhaustive]
    Unrepeatable {
        /// The LP that ran it.
        lp: u32,
        /// Its time.
        time: Moment,
        /// The event, as `Debug` prints it.
        event: String,
        /// What differed, and the likely cause.
        difference: String,
    },
    /// Something other than a handler panicked: `Clone`, a hint or the output sink.
    #[error("a panic outside the model's handlers ended the run: {0}")]
    Panic(String),
    /// The output sink returned this error.
    #[error("{0}")]
    Sink(Box<dyn std::error::Error + Send + Sync>),
    /// The operating system refused a thread or memory.
    #[error("the system could not start the run: {0}")]
    System(std::io::Error),
    /// The ranks of an MPI job are out of step, or a value cannot travel between them.
    #[cfg(feature = "mpi")]
    #[error("{0}")]
    Cluster(String),
}

impl Error {
    /// The error of an event on `lp` whose time has these bits.
    #[cold]
    pub(crate) fn event<T: Time>(lp: u32, time: u64, fault: Fault) -> Self {
        Self::Event { lp, time: Moment::of::<T>(time), fault }
    }

    pub(crate) fn memory(needed: usize, bound: usize) -> Self {
        Self::Memory { needed: needed as u64, bound: bound as u64 }
    }
}

/// A time on either kind of clock.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Moment {
    /// Of a model whose time is `f64`.
    Real(f64),
    /// Of a model whose time is `u64`.
    Ticks(u64),
}

impl Moment {
    pub(crate) fn of<T: Time>(bits: u64) -> Self {
        if T::NEVER == u64::MAX { Self::Ticks(bits) } else { Self::Real(f64::from_bits(bits)) }
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Real(time) => write!(f, "{time:?}"),
            Self::Ticks(time) => write!(f, "{time}"),
        }
    }
}

/// Prints a size in binary units.
pub(crate) struct Bytes(pub u64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.max(1).ilog2() / 10 {
            0 => write!(f, "{} bytes", self.0),
            power => {
                let unit = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize - 1];
                write!(f, "{:.2} {unit}", self.0 as f64 / (1u64 << (10 * power)) as f64)
            }
        }
    }
}
