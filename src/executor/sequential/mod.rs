//! The sequential executor: one event after another, in strict order. It is the oracle for the others.

mod main_loop;
mod shard;
mod typed;

pub(crate) use main_loop::advance;
pub(crate) use shard::{SequentialShard, Tally};
pub(crate) use typed::{Check, Inspector, TypedSequentialShard};
