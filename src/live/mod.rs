//! Talking to a simulation while it runs.
//!
//! [`Simulation::start`](crate::Simulation::start) returns a [`Live`] handle, which threads can share to step,
//! pause and pace the run, inject events, query states, subscribe to output and hold GVT at barriers.

#![forbid(unsafe_code)]

mod barrier;
mod control;
mod handle;
mod holds;
mod host;
mod hub;
mod limit;
mod outputs;
mod pacer;
mod progress;
mod refusal;
pub(crate) mod requests;
#[cfg(feature = "host-router")]
pub mod router;
mod update;

pub use barrier::Barrier;
pub use handle::Live;
pub use outputs::Outputs;
pub use progress::Progress;
pub use refusal::Refusal;
pub use update::Update;

pub use crate::kernel::Injection;
