//! What the machine lets this process have: threads, memory, and cores of its own.
//!
//! This is the one reader of Linux's `/proc` and `/sys`. Elsewhere there is no memory limit and no pinning.

mod arenas;
mod cores;
#[cfg(feature = "cli")]
pub(crate) mod description;
mod files;
mod memory;

pub(crate) use arenas::limit_arenas;
pub(crate) use cores::{Cores, allowed_cpus, default_threads, unpin};
pub(crate) use memory::{MemoryLimits, ProcessSize, SizeReader};
