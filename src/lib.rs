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

pub mod comm;
mod engine;
mod gvt;
pub mod lab;
pub mod live;
mod model;
pub mod models;
mod queue;

pub use engine::profile;
pub use engine::what_if;
pub use engine::{Error, GvtRequests, Mode, Moment, Monitor, Outcome, Simulation, Statistics, Stop};
pub use gvt::{Gvt, ParseGvtError};
pub use model::undo;
pub use model::{Context, Fault, Model, Random, Time, Timer};
pub use rand;

/// Compiles and runs the Rust blocks of the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/writing-models.md")]
#[doc = include_str!("../docs/what-if.md")]
#[doc = include_str!("../docs/live.md")]
struct Manual;
