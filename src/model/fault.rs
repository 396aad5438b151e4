//! What can go wrong inside one event.

/// Why an event failed. Times are shown as the model's clock prints them.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The handler called [`Context::fail`](crate::Context::fail) with this message.
    #[error("{0}")]
    Reported(String),
    /// The handler panicked with this message.
    #[error("the model panicked: {0}")]
    Panicked(String),
    /// It gave this negative or NaN delay.
    #[error("it sent an event with delay {0}\n  help: a delay must be zero or more")]
    BadDelay(String),
    /// It sent an event to this LP, which does not exist.
    #[error("it sent an event to LP {0}, which does not exist\n  help: LPs run from 0 to `Model::lps() - 1`")]
    UnknownLp(u32),
    /// The current time plus this delay does not fit the clock.
    #[error("it sent an event with delay {0}, which overflows the clock\n  help: use a shorter delay")]
    TimeOverflow(String),
    /// It sent an event to another LP sooner than the lookahead allows.
    #[error(
        "it sent an event to LP {to} with delay {delay}, below the model's lookahead of {lookahead}\n  \
         help: lower `Model::lookahead`, or raise the delay"
    )]
    #[non_exhaustive]
    BrokenLookahead {
        /// The receiver.
        to: u32,
        /// The delay it gave.
        delay: String,
        /// The model's lookahead.
        lookahead: String,
    },
    /// A chain of events that did not advance the clock grew longer than this limit, or was found to be going to.
    #[error(
        "more than {0} events in a row caused each other without advancing the clock\n  \
         help: look for a zero-delay loop, or raise the depth limit"
    )]
    TooDeep(u32),
    /// It cancelled a timer that belongs to this other LP.
    #[error("it cancelled a timer of LP {0}\n  help: only the LP that set a timer can cancel it")]
    ForeignTimer(u32),
    /// It asked to stop the run one lookahead later, and the clock never gets there.
    #[error(
        "it called `stop`, which takes effect one lookahead later, and the lookahead is infinite\n  \
         help: declare a finite lookahead"
    )]
    EndlessLookahead,
    /// It sent an event for this time, which has passed, or is NaN.
    #[error("it sent an event for time {0}\n  help: `send_at` needs the current time or a later one")]
    PastTime(String),
}
