//! The executors. Each takes a [cut](crate::kernel::Cut) and advances it to a later one.
//!
//! [`sequential`] runs on the calling thread. [`windows`] and [`time_warp`] run on workers, and build on [`worker`].
//!
//! Each is in two halves. Its outer loop has none of the model's types, and is compiled once. It reaches the LPs and their
//! events through a trait in `shard.rs`, a batch of events at a time. The folder `typed` implements that trait for a model.

#![forbid(unsafe_code)]

mod batch_size;
mod collector_link;
mod live_host;
mod mode;
mod monitor;
mod output_queues;
mod plan;
mod ranks;
mod running;
pub(crate) mod sequential;
mod settings;
mod shaker;
mod signal;
mod statistics;
mod summary;
pub(crate) mod time_warp;
pub(crate) mod windows;
pub(crate) mod worker;

pub(crate) use collector_link::{Callback, CollectorLink};
pub(crate) use live_host::{LiveHost, Query};
pub use mode::Mode;
pub use monitor::Monitor;
pub(crate) use output_queues::{Amount, OutputQueues, OutputValues};
pub(crate) use plan::{Oversight, Plan, Supervision};
#[cfg(feature = "mpi")]
pub(crate) use ranks::{Arrival, Deliver, Network, WritePayload};
pub(crate) use ranks::{OneProcess, Ranks};
pub(crate) use running::{Running, RunningEvent};
pub(crate) use settings::Settings;
pub(crate) use shaker::Shaker;
#[cfg(feature = "mpi")]
pub(crate) use signal::Signal;
pub use statistics::{GvtRequests, Statistics};
#[cfg(feature = "mpi")]
pub(crate) use summary::{SyncSummary, WindowReport};
