//! Runs that keep their history, so that you can look at the past, change it, and see what follows.
//!
//! Start one with [`Simulation::what_if`](crate::Simulation::what_if).

#![forbid(unsafe_code)]

mod error;
mod eviction;
mod handle;
mod history;
mod sweep;

pub use error::Error;
pub use handle::{Provisional, WhatIf};
pub use sweep::Counts;
