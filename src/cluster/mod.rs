//! One simulation on the ranks of an MPI job. It needs the `mpi` feature.
//!
//! Every rank runs the same program: it joins the [`Cluster`], builds the same [`Simulation`](crate::Simulation), adds
//! [`across`](crate::Simulation::across), and runs it.
//!
//! ```no_run
//! use warpline::cluster::Cluster;
//! use warpline::{Simulation, models::Phold};
//!
//! let cluster = Cluster::join()?;
//! let outcome = Simulation::new(Phold::new(1 << 24)?).until(10.0).across(&cluster).run()?;
//! if cluster.rank() == 0 {
//!     println!("{} events on {} ranks", outcome.statistics().committed, cluster.ranks());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod agreement;
mod codec;
mod gather;
mod job;
mod launcher;
mod live_relay;
mod membership;
mod operations;
mod other_ranks;
mod output_relay;
mod remote_links;
mod saving;
mod settings;
mod sync_relay;

pub use crate::comm::mpi::Routing;
pub use membership::Cluster;
