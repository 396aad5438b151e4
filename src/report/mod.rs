//! A web page about a run or a study. It needs the `report` feature.
//!
//! ```no_run
//! use warpline::{Simulation, models::Phold};
//!
//! let outcome = Simulation::new(Phold::new(8192)?).until(1e3).profile(true).run()?;
//! outcome.report().save("run.html")?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Report`] can take tables and charts of your own, or consist of nothing else.

#![forbid(unsafe_code)]

mod advice;
mod chart;
#[cfg(feature = "cli")]
pub(crate) mod csv;
mod document;
mod html;
mod intervals;
pub mod numbers;
mod page;
mod run;
mod series;
mod study;
mod tables;
mod traffic;

pub use chart::{Axis, Line};
pub use document::Report;
