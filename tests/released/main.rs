//! What release 0.1.0 (commit 0226d5f) did, which later releases must still do: see `docs/compatibility.md`.
//!
//! The files in `data/` were recorded from that commit. Neither they nor the programs here are edited to make a test
//! pass. `tools/tests/released.rs` does the same for the command.

mod auto_traits;
#[cfg(feature = "mpi")]
mod cluster;
mod digests;
mod engine;
mod libraries;
mod models;
mod random;
mod recorded;
mod relay;
mod router;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/data");
