//! What all executors share: LPs, pending events, the cut, running one event, output, faults, memory and measurements.

#![forbid(unsafe_code)]

#[cfg(feature = "checkpoint")]
pub(crate) mod codec;
mod consequences;
mod cut;
mod describe;
mod error;
mod event_notes;
mod fork_join;
mod handover;
mod lp;
pub(crate) mod memory;
pub(crate) mod meter;
mod model_info;
mod output;
pub(crate) mod panics;
mod pending;
mod placement;
mod position;
pub mod profile;
pub(crate) mod relocation;
mod runner;
mod send_count;
pub(crate) mod standstill;
#[cfg(test)]
pub(crate) mod testing;
pub mod trace;

pub(crate) use consequences::{Consequences, Recorded, Report};
pub(crate) use cut::{Cut, ShardData, ShardDataOf, Totals};
pub(crate) use describe::{Describe, describe};
pub(crate) use error::Bytes;
pub use error::{Details, Error, Moment};
pub(crate) use fork_join::{fork_join, lock};
pub use handover::Injection;
pub(crate) use handover::{Handover, HandoverOf, InjectionHeader};
pub(crate) use lp::{Counters, Lp, Lps};
pub(crate) use model_info::{ModelInfo, TypeInfo};
pub(crate) use output::{Body, Failed, FaultOrTrace, Notice, Sink};
pub(crate) use pending::{Pending, PendingOf, PendingSize, Stashed};
pub(crate) use placement::{Assignment, Home, Placement};
pub use position::Stop;
pub(crate) use position::{Ends, Position, init_key};
pub(crate) use runner::{Ran, Runner};
pub(crate) use send_count::{SendCount, StableCount};
