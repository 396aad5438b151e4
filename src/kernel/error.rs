//! Why a run can fail.

use std::fmt;

use crate::comm::machine::MemoryLimits;
use crate::model::order::{self, Key};
use crate::model::{Clock, Fault, Time};

/// Why a run failed. All output that the sequential run gives before an [`Event`](Self::Event) error has been
/// delivered.
///
/// `Debug` prints the message too, so that a `main` which returns it says what went wrong.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings do not fit each other, the model or the machine. Nothing ran.
    #[error("{0}")]
    Settings(String),
    /// An event, or an `init`, failed: the first that fails in the sequential run.
    #[error("{} failed at time {time}: {fault}{details}", Named(*lp, &details.lp_name))]
    #[non_exhaustive]
    Event {
        /// The LP that ran it.
        lp: u32,
        /// Its time.
        time: Moment,
        /// What went wrong.
        fault: Fault,
        /// Which event it was.
        details: Box<Details>,
    },
    /// The pending events alone exceed the memory bound, as they would in the sequential run; or the system refused the
    /// engine memory before they did.
    #[error("{}", shortage(*needed, *bound, *stuck_at))]
    #[non_exhaustive]
    Memory {
        /// In bytes.
        needed: u64,
        /// In bytes. After a refusal, it is what the process may use.
        bound: u64,
        /// The time at which the clock stood, if events were causing each other without advancing it.
        stuck_at: Option<Moment>,
    },
    /// [`Simulation::check`](crate::Simulation::check) found an event that cannot be undone and repeated.
    #[error("{} cannot repeat {event} at time {time}: {difference}", Named(*lp, lp_name))]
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
        /// The [name](crate::Model::lp_name) of the LP.
        lp_name: Option<String>,
    },
    /// Something other than a handler panicked: `Clone`, a hint or the output sink.
    #[error("a panic outside the model's handlers ended the run: {0}")]
    Panic(String),
    /// The output sink returned this error.
    #[error("{0}")]
    Sink(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// The operating system refused a thread.
    #[error("the system could not start the run: {0}")]
    System(#[source] std::io::Error),
    /// A checkpoint cannot be written, cannot be read, or is not of this run; or an outcome cannot be continued.
    #[error("{0}")]
    Checkpoint(String),
    /// The ranks of an MPI job are out of step, or a value cannot travel between them.
    #[cfg(feature = "mpi")]
    #[error("{0}")]
    Cluster(String),
}

/// What is known of an event that failed.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Details {
    /// The [name](crate::Model::lp_name) of the LP that ran it.
    pub lp_name: Option<String>,
    /// The LP that sent it. `init` has none, nor has an event from outside.
    pub sender: Option<u32>,
    /// The name of that.
    pub sender_name: Option<String>,
    /// The event as `Debug` prints it, if the run [shows events](crate::Simulation::show_events).
    pub event: Option<String>,
    /// Whether the run had let events run that might be undone. Unlike the rest, this depends on the mode.
    pub has_speculated: bool,
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(event) = &self.event {
            write!(f, "\n  event: {event}")?;
        }
        match self.sender {
            Some(lp) => write!(f, "\n  sender: {}", Named(lp, &self.sender_name)),
            None => Ok(()),
        }
    }
}

/// Prints an LP's number, and its name if it has one.
struct Named<'a>(u32, &'a Option<String>);

impl fmt::Display for Named<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self(lp, Some(name)) => write!(f, "LP {lp} ({})", name.replace(char::is_control, "\u{fffd}")),
            Self(lp, None) => write!(f, "LP {lp}"),
        }
    }
}

/// The advice stays out of `Display`, whose text is the same in every mode.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")?;
        if matches!(self, Self::Event { details, .. } if details.has_speculated) {
            f.write_str(
                "\n  help: this run ran events ahead of their turn; if one thread does not fail, `--check` or \
                 `Simulation::check` finds a handler that cannot be repeated",
            )?;
        }
        Ok(())
    }
}

impl Error {
    /// Adds the names of the LPs that it speaks of.
    pub(crate) fn named(mut self, name_of: &dyn Fn(u32) -> Option<String>) -> Self {
        if let Self::Event { lp, details, .. } = &mut self {
            details.lp_name = name_of(*lp);
            details.sender_name = details.sender.and_then(name_of);
        } else if let Self::Unrepeatable { lp, lp_name, .. } = &mut self {
            *lp_name = name_of(*lp);
        }
        self
    }

    pub(crate) fn after_speculation(mut self, has_speculated: bool) -> Self {
        if let Self::Event { details, .. } = &mut self {
            details.has_speculated |= has_speculated;
        }
        self
    }

    /// `at` is the key of an event that has just run, or is about to.
    pub(crate) fn memory(clock: Clock, needed: usize, bound: usize, at: Key) -> Self {
        // A first event at time 0 has a depth of 1 already.
        let stuck_at = (order::depth(at.rank) > 1).then(|| Moment::on(clock, at.time));
        Self::Memory { needed: needed as u64, bound: bound as u64, stuck_at }
    }

    /// The system would not give the engine room for so many bytes.
    pub(crate) fn refused(bytes: usize) -> Self {
        Self::Memory { needed: bytes as u64, bound: MemoryLimits::read().least(), stuck_at: None }
    }
}

fn shortage(needed: u64, bound: u64, stuck_at: Option<Moment>) -> String {
    let (fits, needed, bound) = (needed <= bound, Bytes(needed), Bytes(bound));
    let cause = if fits {
        format!("the system refused the run {needed} of memory, of the {bound} that the process may use")
    } else {
        format!("the model's pending events need {needed} or more, but the memory bound is {bound}")
    };
    match stuck_at {
        Some(time) => {
            format!("{cause}; the clock was stuck at time {time}\n  help: look for a zero-delay loop")
        }
        None if fits => format!("{cause}\n  help: free some memory, or keep fewer events pending"),
        None => format!("{cause}\n  help: raise the bound, or keep fewer events pending"),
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
    /// The nearest `f64`.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Real(time) => time,
            Self::Ticks(time) => time as f64,
        }
    }

    pub(crate) fn of<T: Time>(bits: u64) -> Self {
        Self::on(Clock::of::<T>(), bits)
    }

    pub(crate) fn on(clock: Clock, bits: u64) -> Self {
        match clock {
            Clock::Real => Self::Real(f64::from_bits(bits)),
            Clock::Ticks => Self::Ticks(bits),
        }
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
