//! The built-in models. They use the public API alone, so they also serve as examples.
//!
//! A model's states, events and outputs are in the module of its name.
//! Each keeps a [`Fold`] of the events it has handled in its state, so that a wrong order shows in the result.

#![forbid(unsafe_code)]

pub mod circuit;
mod error;
#[cfg(feature = "serde")]
mod events;
mod fold;
pub mod neurons;
pub mod pcs;
mod phold;
pub mod queues;
pub mod sxn;
pub mod tortoise_hare;
mod work;

pub use circuit::Circuit;
pub use error::ParameterError;
pub use fold::Fold;
pub use neurons::Neurons;
pub use pcs::Pcs;
pub use phold::Phold;
pub use queues::Queues;
pub use sxn::Sxn;
pub use tortoise_hare::TortoiseHare;
pub use work::Work;
