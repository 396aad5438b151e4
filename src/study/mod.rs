//! Runs a model many times, and says how far its results can be trusted.
//!
//! One run of a random model gives one sample. A [`Study`] makes *replications*: runs that differ only in their seeds. It
//! gives the mean of each result with a *confidence interval*, a range that holds the true mean 95 times in 100. It can do so
//! for several *scenarios*: models with different parameters.
//!
//! ```
//! use warpline::models::Queues;
//! use warpline::study::{Results, Study};
//!
//! let study = Study::sweep([("clients", &[5, 20][..])], |[clients]| Queues::new(10, clients))?;
//! let findings = study.replications(20).run(|simulation| {
//!     let outcome = simulation.until(100.0).run()?;
//!     Ok(Results::new().with("events", outcome.statistics().committed))
//! })?;
//! println!("{findings}");
//! assert!(findings.scenarios[1].differences["events"].low > 0.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod builder;
mod findings;
mod interval;
mod plan;
mod results;
mod schedule;
mod tables;

pub use builder::Study;
pub use findings::{Findings, Intervals, Replication, Scenario};
pub use interval::Interval;
pub use results::{Figure, Results};
