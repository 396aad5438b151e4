//! The `warpline` command, run as a user runs it.

mod circuit;
mod flags;
#[cfg(unix)]
mod interrupt;
mod lab;
mod models;
mod output;
mod runs;
mod support;
