//! The core of a run: all that holds the model's values, behind the traits of [`core`](super::core).

mod caller;
mod core;
mod engine;
mod kept;
#[cfg(feature = "checkpoint")]
mod records;
#[cfg(test)]
mod tests;

#[cfg(feature = "checkpoint")]
pub(crate) use self::core::FileCodecs;
pub(crate) use engine::{Engine, Extras, ExtrasOf, Values, checked_engine, engine};
pub(crate) use kept::{KeptShards, KeptShardsOf};
