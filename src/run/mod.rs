//! A run from start to finish: the builder, its checks, the series of phases, threads, ordered output and the outcome.
//!
//! `simulation`, `outcome` and `resume` are the public shell, and `typed` holds the model's values during a run. All between
//! them is compiled once, and reaches those values through the traits in `core`.

#![forbid(unsafe_code)]

mod choices;
mod collector;
pub(crate) mod core;
pub(crate) mod driver;
pub(crate) mod launch;
mod merge;
mod names;
mod outcome;
mod planner;
#[cfg(feature = "checkpoint")]
pub(crate) mod records;
mod resume;
pub(crate) mod resumption;
pub(crate) mod saving;
mod shards;
mod simulation;
pub(crate) mod threads;
pub(crate) mod typed;
pub(crate) mod validation;
mod watchdog;
mod workers;

pub use outcome::Outcome;
#[cfg(feature = "checkpoint")]
pub(crate) use simulation::Continued;
pub use simulation::Simulation;
