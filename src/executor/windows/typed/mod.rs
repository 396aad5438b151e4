//! The window executor's LPs and events, with the model's types.

mod agenda;
mod epoch;
mod events;
mod shard;

pub(crate) use shard::TypedWindowShard;
