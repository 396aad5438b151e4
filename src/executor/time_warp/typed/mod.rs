//! Time Warp's LPs, events and history, with the model's types.

mod cancellation;
mod events;
mod held;
mod history;
mod outbox;
mod shard;
mod speculation;
mod state_saving;

pub(crate) use cancellation::{Aggressive, Cancellation, Lazy};
pub(crate) use shard::TypedTimeWarpShard;
