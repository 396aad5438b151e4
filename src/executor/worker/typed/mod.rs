//! The parts of a worker that have the model's types, and that all executors share.

mod endpoints;
mod mail;
mod outputs;
mod shard;
mod shared;

pub(crate) use endpoints::Endpoints;
pub(crate) use mail::Mail;
pub(crate) use outputs::Slots;
pub(crate) use shard::{Parts, TypedShard};
#[cfg(feature = "mpi")]
pub(crate) use shared::RankCodecs;
pub(crate) use shared::{TypedShared, WorkerSlot};
