//! A web page about a run or a study. It needs the `report` feature.
//!
//! ```no_run
//! use warpline::{Simulation, models::Phold};
//!
//! let outcome = Simulation::new(Phold::new(8192)?).until(1e3).profile(true).run()?;
//! outcome.report().save("run.html")?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod advice;
#[doc(hidden)]
pub mod chart;
#[cfg(feature = "cli")]
pub(crate) mod csv;
mod document;
#[doc(hidden)]
pub mod html;
mod intervals;
mod page;
mod run;
mod series;
mod study;
mod tables;
mod traffic;

pub use document::Report;
