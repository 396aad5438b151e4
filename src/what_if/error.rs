//! What a what-if run can refuse, and why it can end.

use crate::kernel::{self, Bytes, Moment};

/// Why a call on a [`WhatIf`](super::WhatIf) failed. Only [`Run`](Self::Run) ends it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The time is before GVT. Nothing changed.
    #[error(
        "time {time} is already committed: history is kept from {gvt} on\n  \
         help: keep history from an earlier time, or commit less"
    )]
    #[non_exhaustive]
    Committed {
        /// The time that was asked for.
        time: Moment,
        /// Where kept history begins.
        gvt: Moment,
    },
    /// The time is beyond what has been simulated. Nothing changed.
    #[error(
        "time {time} has not been simulated: the run has reached {reached}\n  help: call `run_until` first"
    )]
    #[non_exhaustive]
    NotReached {
        /// The time that was asked for.
        time: Moment,
        /// Where kept history ends.
        reached: Moment,
    },
    /// This time is negative or NaN, or an event was to happen at the clock's very end. Nothing changed.
    #[error("{0} is not a time at which an event can happen")]
    BadTime(String),
    /// There is no LP with this number. Nothing changed.
    #[error("LP {0} does not exist\n  help: LPs run from 0 to `Model::lps() - 1`")]
    UnknownLp(u32),
    /// Kept history has filled the memory bound. It is whole up to `reached`, and a commit makes room.
    #[error(
        "kept history filled the memory bound of {} at time {reached}\n  \
         help: commit some of it, or raise the bound",
        Bytes(*bound)
    )]
    #[non_exhaustive]
    HistoryFull {
        /// Where kept history now ends.
        reached: Moment,
        /// In bytes.
        bound: u64,
    },
    /// An event failed before the time that was asked for, with this error. An injection can still undo that.
    #[error("unless an injection prevents it, {0}")]
    Provisional(kernel::Error),
    /// The run has failed for good, as an ordinary run would.
    #[error(transparent)]
    Run(#[from] kernel::Error),
    /// An earlier call ended the run, with this message.
    #[error("the run has already failed: {0}")]
    Ended(String),
}
