//! Global Virtual Time: one file per algorithm, behind one trait.

mod algorithm;
mod choice;
pub(crate) mod fujimoto;
pub(crate) mod speedes;

pub(crate) use algorithm::{Algorithm, Demand, Estimate, Flow, Orders, Status, Tag, Transit};
pub use choice::{Gvt, ParseGvtError};

/// A control message of one of the algorithms.
#[derive(Clone, Debug)]
pub(crate) enum Control {}
