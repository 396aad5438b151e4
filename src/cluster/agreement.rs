//! Brings one rank's error to all.

use serde::{Deserialize, Serialize};

use super::job::{Purpose, RollCalls};
use crate::kernel::{Details, Error, Moment};
use crate::model::Fault;

/// An error, as it travels.
#[derive(Serialize, Deserialize)]
enum SentError {
    Settings(String),
    Event(u32, SentMoment, SentFault, bool),
    Memory { needed: u64, bound: u64, stuck_at: Option<SentMoment> },
    Panic(String),
    Sink(String),
    System(String),
    Checkpoint(String),
    Cluster(String),
}

#[derive(Serialize, Deserialize)]
struct SentMoment(#[serde(with = "Moments")] Moment);

#[derive(Serialize, Deserialize)]
#[serde(remote = "Moment")]
enum Moments {
    Real(f64),
    Ticks(u64),
}

/// So that the format of a [`Fault`] is no part of the public interface.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Fault")]
enum Faults {
    Reported(String),
    Panicked(String),
    BadDelay(String),
    UnknownLp(u32),
    TimeOverflow(String),
    BrokenLookahead { to: u32, delay: String, lookahead: String },
    TooDeep(u32),
    ForeignTimer(u32),
    EndlessLookahead,
    PastTime(String),
}

/// With the event's sender and text.
#[derive(Serialize, Deserialize)]
pub(crate) struct SentFault(#[serde(with = "Faults")] pub Fault, pub Option<u32>, pub Option<String>);

impl From<&Error> for SentError {
    fn from(error: &Error) -> Self {
        match *error {
            Error::Settings(ref text) => Self::Settings(text.clone()),
            Error::Event { lp, time, ref fault, ref details } => {
                let fault = SentFault(fault.clone(), details.sender, details.event.clone());
                Self::Event(lp, SentMoment(time), fault, details.has_speculated)
            }
            Error::Memory { needed, bound, stuck_at } => {
                Self::Memory { needed, bound, stuck_at: stuck_at.map(SentMoment) }
            }
            Error::Panic(ref text) => Self::Panic(text.clone()),
            Error::Sink(ref error) => Self::Sink(error.to_string()),
            Error::System(ref error) => Self::System(error.to_string()),
            Error::Checkpoint(ref text) => Self::Checkpoint(text.clone()),
            Error::Cluster(_) | Error::Unrepeatable { .. } => Self::Cluster(error.to_string()),
        }
    }
}

impl From<SentError> for Error {
    fn from(error: SentError) -> Self {
        match error {
            SentError::Settings(text) => Self::Settings(text),
            SentError::Event(lp, SentMoment(time), SentFault(fault, sender, event), has_speculated) => {
                let details = Box::new(Details { sender, event, has_speculated, ..Details::default() });
                Self::Event { lp, time, fault, details }
            }
            SentError::Memory { needed, bound, stuck_at } => {
                Self::Memory { needed, bound, stuck_at: stuck_at.map(|time| time.0) }
            }
            SentError::Panic(text) => Self::Panic(text),
            SentError::Sink(text) => Self::Sink(text.into()),
            SentError::System(text) => Self::System(std::io::Error::other(text)),
            SentError::Checkpoint(text) => Self::Checkpoint(text),
            SentError::Cluster(text) => Self::Cluster(text),
        }
    }
}

/// Returns the error of the first rank that has one, or else the own result. `Err(None)` is for a rank that has only
/// given up because of another.
pub(crate) fn agree<T>(
    roll: &mut RollCalls,
    own: Result<T, Option<Error>>,
    meanwhile: impl FnMut(),
) -> Result<T, Error> {
    let error = own.as_ref().err().and_then(Option::as_ref).map(SentError::from);
    let errors = roll.share(Purpose::Finish, &error, meanwhile)?;
    match errors.into_iter().enumerate().find_map(|(rank, error)| Some((rank, error?))) {
        Some((rank, error)) if rank != roll.world.rank() => Err(error.into()),
        _ => own.map_err(|error| error.expect("a rank gave up, and none knows why")),
    }
}
