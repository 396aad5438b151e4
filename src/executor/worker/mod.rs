//! What every executor that runs on workers needs.
//!
//! A [`Worker`] is made of parts, each with its own invariant: `progress`, `uncommitted`, `links`, `live`, `measurements`
//! and its account of memory. The protocols that all workers go through together are in `sync`. All of that is compiled
//! once, and reaches the worker's LPs and events through [`Shard`], which `typed` implements.

mod assembly;
mod deferred;
mod links;
mod live;
mod measurements;
mod phase;
mod progress;
mod shard;
mod supervisor;
pub(crate) mod sync;
pub(crate) mod typed;
mod uncommitted;

pub(crate) use assembly::{Finish, Worker};
pub(crate) use deferred::Deferred;
pub(crate) use links::Links;
pub(crate) use phase::{Failure, Phase};
pub(crate) use shard::Shard;
pub(crate) use supervisor::Supervisor;
pub(crate) use uncommitted::{OutputSlots, Uncommitted};
