//! Files that take their names only once they are whole: checkpoints, reports and all that a program writes.

#![forbid(unsafe_code)]
#![cfg_attr(not(feature = "cli"), expect(dead_code, reason = "checkpoints and reports need only part of it"))]

#[cfg(feature = "cli")]
pub(crate) mod checksum;
mod partial;
pub(crate) mod paths;

pub(crate) use partial::PartialFile;
