//! The built-in models. They use the public API alone, so they also serve as examples.
//!
//! Each keeps a [`Fold`] of the events it has handled in its state, so that a wrong order shows in the result.

mod error;
mod fold;
mod phold;
mod work;

pub use error::ParameterError;
pub use fold::Fold;
pub use phold::Phold;
pub use work::Work;
