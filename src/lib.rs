//! Parallel discrete-event simulation that commits exactly the sequential result.

pub mod comm;
mod engine;
mod gvt;
pub mod lab;
mod model;
pub mod models;
mod queue;

pub use engine::{Error, GvtRequests, Mode, Moment, Monitor, Outcome, Simulation, Statistics, Stop};
pub use gvt::{Gvt, ParseGvtError};
pub use model::undo;
pub use model::{Context, Fault, Model, Random, Time, Timer};
pub use rand;
