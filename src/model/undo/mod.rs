//! Incremental state saving: containers that log their changes, so that an event costs what it changes.
//!
//! To roll an LP back, the engine keeps clones of its state. That is slow for a large state of which each event
//! changes little. Put the large parts in these containers, anywhere in the state, also inside one another,
//! and derive `Clone` as usual:
//!
//! ```
//! use warpline::undo::{UndoDeque, UndoMap, UndoVec};
//!
//! #[derive(Clone, Default)]
//! struct Router {
//!     bytes_by_port: UndoVec<u64>,
//!     backlog_by_flow: UndoMap<u32, UndoDeque<u64>>,
//! }
//!
//! let mut router = Router { bytes_by_port: vec![0; 8192].into(), ..Router::default() };
//! router.bytes_by_port[80] += 1500;
//! router.backlog_by_flow.entry(7).or_default().push_back(1500);
//! assert_eq!(router.backlog_by_flow[&7].front(), Some(&1500));
//! ```
//!
//! They are ordinary values. A handler may replace one, drop it, or move it into an event or an output, and
//! your own `clone` is a deep, independent copy.
//!
//! # Costs
//!
//! - Reading is as in the standard containers. So is writing, until the engine first saves the state, which a
//!   sequential run never does.
//! - The first save makes one backup of the contents, so they take twice the memory. Later saves, and rollbacks,
//!   clone only the elements that were changed or borrowed mutably in between.
//! - A method that *counts as changing everything*, such as `iter_mut`, makes the next save a full copy. So does
//!   changing more than about a quarter of the elements.
//! - Saving an unchanged container takes constant time, but a plain `Vec` of them takes that for each one. Use an
//!   [`UndoVec`] of them.
//! - In [`Model::state_heap_size`](crate::Model::state_heap_size), count what an event changes in a container,
//!   not what the container holds.
//!
//! # Limits
//!
//! A change through a shared reference would go unlogged, so a container is `Clone` only if its elements are
//! `Sync`. That rules out `Cell` and `RefCell`; do not change elements through a lock or an atomic either.
//!
//! ```compile_fail,E0277
//! #[derive(Clone)]
//! struct State(warpline::undo::UndoVec<std::cell::Cell<u32>>);
//! ```
//!
//! In a recursive type, moving a container into one that it used to hold, as a tree rotation does, gives the
//! right result but may leak the logs of both. Keep such nodes in one [`UndoVec`] and link them by index.

mod cell;
mod deque;
mod logged;
mod map;
mod saving;
#[cfg(feature = "serde")]
mod serialize;
mod store;
#[cfg(test)]
mod tests;
mod vec;
mod version;

pub use cell::UndoCell;
pub use deque::UndoDeque;
pub use map::UndoMap;
pub(crate) use saving::save;
pub use vec::UndoVec;
