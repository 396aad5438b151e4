//! Talking to a simulation while it runs.
//!
//! [`Simulation::start`](crate::Simulation::start) returns a [`Live`] handle, which threads can share to step,
//! pause and pace the run, inject events, query states, subscribe to output and hold GVT at barriers.

mod barrier;
mod handle;
mod hub;
mod pacer;
mod refusal;
#[cfg(feature = "host-router")]
pub mod router;
mod subscription;

pub use barrier::Barrier;
pub use handle::Live;
pub use hub::Progress;
pub use refusal::Refusal;
pub use subscription::{Outputs, Update};

pub use crate::engine::Injection;
