//! What all executors share: LPs, pending events, the cut, running one event, output, faults and measurements.

#![forbid(unsafe_code)]

mod cut;
mod describe;
mod error;
mod fork_join;
mod injection;
mod lp;
pub(crate) mod memory;
pub(crate) mod meter;
mod output;
pub(crate) mod panics;
mod pending;
mod placement;
mod position;
pub mod profile;
mod runner;
mod send_count;
pub(crate) mod standstill;
#[cfg(test)]
pub(crate) mod testing;
pub mod trace;

pub(crate) use cut::{Cut, Shard};
pub(crate) use describe::{Describe, describe};
pub(crate) use error::Bytes;
pub use error::{Details, Error, Moment};
pub(crate) use fork_join::ForkJoin;
pub use injection::Injection;
pub(crate) use lp::{Counters, Lp, Lps};
pub(crate) use output::{Failed, Notice, Remark, Sink};
pub(crate) use pending::{Pending, Stashed};
pub(crate) use placement::{Assignment, Home, Placement};
pub use position::Stop;
pub(crate) use position::{Ends, Position};
pub(crate) use runner::{Consequences, Ran, Recorded, Runner, init_key};
pub(crate) use send_count::{SendCount, StableCount};
