//! Warpline for C and C++. `include/warpline.h` is generated from this crate, and `docs/c.md` is its manual.
//!
//! # Safety
//!
//! Every function has the contract at the top of that header: a pointer is null, or valid for its type or for the size that
//! the model states; and callbacks neither unwind nor break the rules of their fields. The `SAFETY` comments here call that
//! "the contract".

#![expect(clippy::enum_variant_names, reason = "C has one namespace for all")]

mod arguments;
mod context;
mod definition;
mod handle;
mod interrupt;
mod model;
mod output;
mod session;
mod settings;
mod statistics;
mod status;
mod storage;
mod study;
