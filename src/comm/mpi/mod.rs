//! The four operations across the ranks of an MPI job: shared memory inside a rank, and MPI between ranks.
//!
//! Worker 0 of each rank is its *gateway*, and the only worker that calls MPI. Every call is non-blocking.

mod all_reduce;
mod all_to_all;
mod channel;
mod collective;
mod crystal;
mod parcel;
mod request;
mod routing;
mod spanning;
mod world;

pub(crate) use all_reduce::{AllReduce, Merge};
pub(crate) use all_to_all::AllToAll;
pub(crate) use channel::Channel;
pub(crate) use collective::{Barrier, Collective, Rounds};
pub(crate) use crystal::Crystal;
pub(crate) use parcel::{Bag, Parcel};
pub use routing::Routing;
pub(crate) use spanning::{Exchange, SpanningLanes, SpanningReduction, SpanningRouter};
pub(crate) use world::{Context, Patience, Tag, World, lock};
