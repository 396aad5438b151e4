//! Files that take their names only once they are whole.

#![forbid(unsafe_code)]
#![cfg_attr(not(feature = "cli"), expect(dead_code, reason = "a report needs only part of it"))]

pub(crate) mod checksum;
mod partial;
pub(crate) mod paths;

pub(crate) use partial::{PartialFile, sync};
