//! Syncs: the rare moments at which all workers stand still and agree on something. Every worker calls each function here
//! at the same point.
//!
//! - [`begin`] starts a phase, and [`settle`] makes a cut at its end.
//! - In between, any worker can request a sync through its [`Syncs`]: to move the end for a stop or a halt, to
//!   [grant](grant_requests) a live run's requests, or to look for a zero-delay loop.

mod agreement;
mod cut;
mod grant;
mod requested;

pub(crate) use cut::{begin, settle};
pub(crate) use grant::grant_requests;
pub(crate) use requested::Syncs;
