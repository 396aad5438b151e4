//! Parallel discrete-event simulation that commits exactly the sequential result.

pub mod comm;
mod gvt;
pub mod lab;
mod model;
pub mod models;

pub use gvt::{Gvt, ParseGvtError};
pub use model::undo;
pub use model::{Context, Fault, Model, Random, Time, Timer};
pub use rand;
