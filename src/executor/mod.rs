//! The executors. Each takes a [cut](crate::kernel::Cut) and advances it to a later one.
//!
//! [`sequential`] runs on the calling thread. [`windows`] and [`time_warp`] run on workers, and build on [`worker`].

#![forbid(unsafe_code)]

mod batch_size;
mod check;
mod live_host;
mod mode;
mod monitor;
mod output_queues;
mod packet;
mod plan;
mod ranks;
mod real_memory;
mod running;
pub(crate) mod sequential;
mod settings;
mod shaker;
mod statistics;
mod summary;
pub(crate) mod time_warp;
pub(crate) mod windows;
pub(crate) mod worker;

pub(crate) use check::Check;
pub(crate) use live_host::{LiveHost, Query};
pub use mode::Mode;
pub use monitor::Monitor;
pub(crate) use output_queues::OutputQueues;
#[cfg(feature = "mpi")]
pub(crate) use packet::{Packet, Signal};
pub(crate) use plan::{Injections, Phase, Plan, Supervision};
#[cfg(feature = "mpi")]
pub(crate) use ranks::{Ranks, RemoteLinks};
pub(crate) use real_memory::RealMemory;
pub(crate) use running::{Running, Sighting};
pub(crate) use settings::Settings;
pub(crate) use shaker::Shaker;
pub use statistics::{GvtRequests, Statistics};
#[cfg(feature = "mpi")]
pub(crate) use summary::{SyncSummary, WindowReport};
