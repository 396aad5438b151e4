//! Global Virtual Time: one file per algorithm, behind one trait.

#![forbid(unsafe_code)]

mod algorithm;
mod bellenot;
mod by_messages;
mod choice;
mod colour;
mod control;
pub(crate) mod fujimoto;
mod interval;
mod mattern;
mod pacer;
mod ring;
mod routing;
mod samadi;
mod snapshot;
pub(crate) mod speedes;
mod time_quantum;
mod token;
mod tree;
mod tuning;
mod twos;

pub(crate) use algorithm::{Algorithm, Demand, Estimate, Flow, Orders, Status, Transit};
pub(crate) use by_messages::by_messages;
pub use choice::Gvt;
pub(crate) use control::{Control, Tag};
pub(crate) use tuning::Tuning;
