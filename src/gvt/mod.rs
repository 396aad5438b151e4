//! Global Virtual Time: one file per algorithm, behind one trait.

mod algorithm;

pub(crate) use algorithm::{Algorithm, Demand, Estimate, Flow, Orders, Status, Tag, Transit};

/// A control message of one of the algorithms.
#[derive(Clone, Debug)]
pub(crate) enum Control {}
