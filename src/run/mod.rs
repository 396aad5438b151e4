//! A run from start to finish: the builder, its checks, the series of phases, threads, ordered output and the outcome.

#![forbid(unsafe_code)]

mod collector;
mod course;
mod driver;
mod merge;
mod names;
mod outcome;
mod simulation;
mod threads;
pub(crate) mod validation;
mod watchdog;

#[cfg(feature = "mpi")]
pub(crate) use outcome::Finished;
pub use outcome::Outcome;
#[cfg(feature = "mpi")]
pub(crate) use simulation::Launcher;
pub use simulation::Simulation;
