//! Parallel discrete-event simulation that commits exactly the sequential result.
//!
//! Write one plain event handler, as a [`Model`], and run it with a [`Simulation`]. States, output and errors
//! are those of the sequential run, for any number of threads.
//!
//! ```
//! use warpline::{Context, Model, Simulation};
//!
//! /// Two players return a ball, and call out every hundredth stroke.
//! struct Rally;
//!
//! impl Model for Rally {
//!     type Time = u64;
//!     type State = u32; // strokes played
//!     type Event = (); // the ball
//!     type Output = u32;
//!
//!     fn lps(&self) -> u32 {
//!         2
//!     }
//!
//!     fn init(&self, cx: &mut Context<Self>) -> u32 {
//!         if cx.me() == 0 {
//!             cx.send(0, 0, ());
//!         }
//!         0
//!     }
//!
//!     fn handle(&self, strokes: &mut u32, _: &(), cx: &mut Context<Self>) {
//!         *strokes += 1;
//!         if *strokes % 100 == 0 {
//!             cx.emit(*strokes);
//!         }
//!         cx.send(1 - cx.me(), 3, ());
//!     }
//! }
//!
//! let mut calls = Vec::new();
//! let outcome = Simulation::new(Rally).until(600).run_with(|time, lp, strokes| calls.push((time, lp, strokes)))?;
//! assert_eq!(calls, [(594, 0, 100), (597, 1, 100)]);
//! assert_eq!(outcome.state(1), Some(&100));
//! # Ok::<(), warpline::Error>(())
//! ```
//!
//! [`Model`], [`Context`], [`Simulation`] and [`Outcome`] are all that a first program needs. [`stats`] measures a
//! model, and [`study`] runs it many times. The crate's `examples/` folder has complete programs, and its `docs/` folder
//! is the manual, which starts with `tutorial.md`.
//!
//! # Cargo features
//!
//! None is on by default.
//!
//! - `cli`: `cli`, which makes a model a program with flags. It turns on all of the below but `mpi`.
//! - `report`: `report`, a web page about a run or a study.
//! - `csv`: edge lists for a [`topology`].
//! - `checkpoint`: `checkpoint`, which saves a run to a file and resumes it.
//! - `host-router`: `live::router`, which serves a running simulation over TCP.
//! - `mpi`: `cluster`, which runs one simulation on the ranks of an MPI job. It needs an MPI library and libclang.
//! - `serde`: serde for timers, streams, statistics, undo containers and the built-in models. The last three turn it on.
//! - `shaker`, `census`: for Warpline's own tests. Like all that these pages hide, they may change in any release.

#![cfg_attr(docsrs, feature(doc_cfg))]
#![warn(missing_debug_implementations, unnameable_types)]

mod balance;
#[cfg(feature = "checkpoint")]
pub mod checkpoint;
#[cfg(feature = "cli")]
pub mod cli;
#[cfg(feature = "mpi")]
pub mod cluster;
pub mod comm;
mod executor;
#[cfg(any(feature = "checkpoint", feature = "report"))]
mod files;
mod gvt;
mod kernel;
pub mod lab;
pub mod live;
mod model;
pub mod models;
mod queue;
#[cfg(feature = "report")]
pub mod report;
mod run;
pub mod stats;
pub mod study;
#[cfg_attr(not(feature = "report"), expect(dead_code, reason = "a study needs only part of it"))]
mod text;
pub mod topology;
pub mod what_if;

pub use executor::{GvtRequests, Mode, Monitor, Statistics};
pub use gvt::Gvt;
pub use kernel::{Details, Error, Moment, Stop, profile, trace};
pub use model::undo;
pub use model::{Context, Fault, Model, Random, RandomStream, Ties, Time, Timer};
/// The version of `rand` that [`Context::rng`] works with.
pub use rand;
/// Distributions for [`Context::rng`].
pub use rand_distr;
pub use run::{Outcome, Simulation};

/// Runs the whole programs in the manual. Its other Rust blocks quote the examples, as `tests/manual.rs` checks.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/what-if.md")]
struct Manual;
