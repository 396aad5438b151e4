//! Compares the GVT algorithms on a simulated machine of any size.
//!
//! The lab drives the engine's own state machines over a seeded network, under the traffic of a small Time Warp
//! simulation with stragglers and antimessages. It knows the true GVT at every step, and checks every estimate
//! against it. All times are simulated, so the same settings give the same [`Report`] on every run.
//!
//! ```
//! use warpline::{Gvt, lab::Lab};
//!
//! let report = Lab::new(Gvt::Bellenot, 64).seed(7).run()?;
//! assert!(report.messages_per_round < 4.0 * 64.0);
//! assert_eq!(report.violations, 0);
//! # Ok::<(), warpline::lab::Error>(())
//! ```

#![forbid(unsafe_code)]

mod experiment;
mod machine;
mod meter;
mod network;
#[cfg(test)]
mod tests;
mod time;
mod traffic;

pub use experiment::{Error, Lab};
pub use meter::Report;
