//! Why a running simulation can turn a request down.

use crate::kernel::Moment;
use crate::model::{Clock, Time};

/// A request that was turned down. The run is unharmed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The run has already passed this time for good.
    #[error(
        "time {time} is already committed\n  help: the earliest open time was {now}; ask for \"now\" instead"
    )]
    #[non_exhaustive]
    Committed {
        /// The time asked for.
        time: Moment,
        /// The earliest time that would have been granted.
        now: Moment,
    },
    /// There is no such LP.
    #[error("there is no LP {0}")]
    UnknownLp(u32),
    /// No event can have this time.
    #[error("{0} is not a time: it must be finite, and zero or more")]
    BadTime(String),
    /// A pace must be above zero.
    #[error("the rate must be above zero, not {0}")]
    BadRate(f64),
    /// The call waits for output to be delivered, so a subscriber's callback cannot make it.
    #[error("a subscriber cannot wait for the run\n  help: make this call from another thread")]
    InCallback,
    /// The pending events fill the memory bound.
    #[error("the pending events fill the memory bound\n  help: let the run go on, or raise the bound")]
    Full,
    /// The run has ended.
    #[error("the run has ended")]
    Ended,
}

/// The bits of a time that an event can have.
pub(super) fn checked<T: Time>(time: T) -> Result<u64, Refusal> {
    time.checked().ok_or_else(|| Refusal::BadTime(time.to_string()))
}

/// `time` if the run is not beyond it, or `now` if there is none.
pub(super) fn granted(clock: Clock, time: Option<u64>, now: u64) -> Result<u64, Refusal> {
    match time {
        Some(time) if time < now => {
            Err(Refusal::Committed { time: Moment::on(clock, time), now: Moment::on(clock, now) })
        }
        _ => Ok(time.unwrap_or(now)),
    }
}
