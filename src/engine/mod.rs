//! Runs a model: the sequential loop, the workers, history and rollback, flow control and statistics.

mod cancellation;
mod check;
mod checkpoints;
mod collector;
mod deferred;
mod envelope;
mod error;
mod history;
mod lp;
mod memory;
mod mode;
mod monitor;
mod outcome;
mod pace;
mod panics;
mod parallel;
mod pending;
mod placement;
mod ring;
mod sequential;
mod settings;
mod shaker;
mod simulation;
mod sink;
mod slab;
mod statistics;
mod summons;
mod throttle;
mod worker;

pub use error::{Error, Moment};
pub use mode::Mode;
pub use monitor::Monitor;
pub use outcome::{Outcome, Stop};
pub use simulation::Simulation;
pub use statistics::{GvtRequests, Statistics};
