//! Saves a run to a file, and resumes it under any settings. It needs the `checkpoint` feature.
//!
//! A [`Checkpoint`] names the file and what it is of. The model's states and events need serde.
//!
//! ```no_run
//! use warpline::checkpoint::Checkpoint;
//! use warpline::{Simulation, models::Phold};
//!
//! let checkpoint = Checkpoint::at("phold.ckpt").parameter("remote", 0.5);
//! let mut simulation = Simulation::new(Phold::new(1 << 20)?.remote(0.5)?).until(1e6);
//! if checkpoint.path().exists() {
//!     simulation = simulation.resume_from(&checkpoint)?;
//! }
//! let mut outcome = simulation.save_periodically(&checkpoint).run()?;
//! outcome.save(&checkpoint)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! `docs/checkpoints.md` has the file's format.

#![forbid(unsafe_code)]

pub(crate) mod codec;
mod frame;
mod header;
mod load;
mod reader;
mod records;
mod save;
mod shape;
mod target;
mod writer;

pub use reader::Contents;
pub use target::Checkpoint;
