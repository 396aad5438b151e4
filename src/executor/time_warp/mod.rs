//! The optimistic executor: Breathing Time Warp, of which Time Warp and Breathing Time Buckets are the extremes.
//!
//! `main_loop` drives the parts: `batch`, `routing`, `gvt_rounds`, `flow` and `dilation`. History and rollback have the
//! model's types, and are in `typed`.

mod batch;
mod dilation;
mod flow;
mod gvt_rounds;
mod main_loop;
mod routing;
mod save_interval;
mod shard;
mod throttle;
mod typed;

pub(crate) use main_loop::TimeWarp;
pub(crate) use shard::TimeWarpShard;
pub(crate) use typed::{Aggressive, Cancellation, Lazy, TypedTimeWarpShard};
