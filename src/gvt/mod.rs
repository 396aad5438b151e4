//! Global Virtual Time: one file per algorithm, behind one trait.

mod algorithm;
mod bellenot;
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

pub(crate) use algorithm::{Algorithm, Demand, Estimate, Flow, Orders, Status, Tag, Transit};
pub use choice::Gvt;
pub(crate) use control::Control;
pub(crate) use tuning::{Tuning, by_messages};
