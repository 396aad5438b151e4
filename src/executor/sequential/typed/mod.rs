//! The sequential executor's LPs and events, with the model's types.

mod check;
mod shard;

pub(crate) use check::Check;
pub(crate) use shard::{Inspector, TypedSequentialShard};
