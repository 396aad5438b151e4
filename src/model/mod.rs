//! What a modeller touches: the model, its context, time, event order and random streams.

#![forbid(unsafe_code)]

mod clock;
mod context;
mod definition;
pub(crate) mod effects;
mod fault;
pub(crate) mod order;
mod random;
mod rules;
mod shared;
mod stream;
mod ties;
mod time;
mod timer;
pub mod undo;

pub(crate) use clock::Clock;
pub use context::Context;
pub(crate) use context::EffectsOf;
pub use definition::Model;
pub(crate) use definition::Visitor;
pub(crate) use effects::{Effects, Outgoing, Requests};
pub use fault::Fault;
pub use random::Random;
pub(crate) use rules::{Conditions, Rules};
pub use stream::RandomStream;
pub use ties::Ties;
pub(crate) use time::Encoding;
pub use time::Time;
pub(crate) use timer::Origin;
pub use timer::Timer;
