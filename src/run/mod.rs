//! A run from start to finish: the builder, its checks, the series of phases, threads, ordered output and the outcome.

#![forbid(unsafe_code)]

mod collector;
mod course;
mod driver;
pub(crate) mod kept;
mod merge;
mod names;
mod outcome;
mod resume;
mod schedule;
mod simulation;
pub(crate) mod start;
mod threads;
pub(crate) mod validation;
mod watchdog;

pub use outcome::Outcome;
#[cfg(feature = "mpi")]
pub(crate) use simulation::Launcher;
pub use simulation::Simulation;
