//! The built-in models. They use the public API alone, so they also serve as examples.
//!
//! Each keeps a [`Fold`] of the events it has handled in its state, so that a wrong order shows in the result.

mod circuit;
mod error;
mod fold;
mod phold;
mod tortoise_hare;
mod work;

pub use circuit::{Circuit, CircuitSize, FileError, GateState, Sample, Signal};
pub use error::ParameterError;
pub use fold::Fold;
pub use phold::Phold;
pub use tortoise_hare::{Runner, TortoiseHare, Track};
pub use work::Work;
