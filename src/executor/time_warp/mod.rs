//! The optimistic executor: Breathing Time Warp, of which Time Warp and Breathing Time Buckets are the extremes.
//!
//! `main_loop` drives the parts: [`speculation`] (history and rollback), `messages`, `gvt_rounds`, `flow` and `dilation`.

mod cancellation;
mod dilation;
mod flow;
mod gvt_rounds;
mod history;
mod main_loop;
mod messages;
mod process;
mod speculation;
mod state_saving;
mod throttle;

pub(crate) use cancellation::{Aggressive, Cancellation, Lazy};
pub(crate) use main_loop::TimeWarp;
