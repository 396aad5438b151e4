//! The window executor.
//!
//! No event can cause one on another LP within the lookahead. So the workers run all events within one lookahead of GVT,
//! a *window*, with no history and in any order that keeps each LP's own. Then they exchange messages, which also gives
//! the next GVT. `main_loop` drives the parts: `agenda`, `exchange`, `bucket_width` and `epoch`.

mod agenda;
mod bucket_width;
mod epoch;
mod exchange;
mod main_loop;
mod process;
mod reach;
mod surplus;

pub(crate) use main_loop::Windows;
