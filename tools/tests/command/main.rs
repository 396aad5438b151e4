//! The `warpline` command, run as a user runs it.

mod bench;
mod checkpoint;
mod circuit;
mod client;
mod flags;
mod guards;
#[cfg(unix)]
mod interrupt;
mod lab;
mod listen;
mod models;
mod output;
#[cfg(all(feature = "mpi", unix))]
mod ranks;
mod report;
mod runs;
mod support;
mod watch;
