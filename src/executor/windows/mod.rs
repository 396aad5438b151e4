//! The window executor.
//!
//! No event can cause one on another LP within the lookahead. So the workers run all events within one lookahead of GVT,
//! a *window*, with no history and in any order that keeps each LP's own. Then they exchange messages, which also gives
//! the next GVT.
//!
//! `main_loop` repeats those steps, and `window` runs one window. `lookahead` has all that differs when the lookahead is
//! only assumed.
//!
//! Times and delays are given by their *bits*: a `u64` that sorts as the model's time does (`model/time.rs`).

mod bucket_width;
mod lookahead;
mod main_loop;
mod reach;
mod shard;
mod typed;
mod window;

pub(crate) use main_loop::Windows;
pub(crate) use shard::WindowShard;
pub(crate) use typed::TypedWindowShard;
