//! What the released commits 0226d5f and 6a51d4d did, which later releases must still do: see `docs/compatibility.md`.
//!
//! The files in `data/` were recorded from those commits. Neither they nor the programs here are edited to make a test
//! pass. `tools/tests/released.rs` does the same for the command, `tools/c/test` runs the program in `c/`, and
//! `tools/python/test` that in `python/`.

mod auto_traits;
mod clinics;
#[cfg(feature = "mpi")]
mod cluster;
mod digests;
mod engine;
mod libraries;
mod lifetimes;
mod models;
mod random;
mod recorded;
mod relay;
mod router;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/data");
