//! What a modeller touches: the model, its context, time, event order and random streams.

#![forbid(unsafe_code)]

mod context;
mod definition;
mod fault;
pub(crate) mod order;
mod random;
mod time;
mod timer;
pub mod undo;

pub use context::Context;
pub(crate) use context::{Effects, Outgoing, Rules};
pub use definition::Model;
pub use fault::Fault;
pub use random::Random;
pub(crate) use time::Encoding;
pub use time::Time;
pub(crate) use timer::Origin;
pub use timer::Timer;
