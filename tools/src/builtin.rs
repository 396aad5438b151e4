//! What the command needs from a model, beyond what the engine does.

use std::fmt::Debug;
use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use warpline::live::router::Served;
use warpline::{Model, Outcome, Time};

use crate::rows::Row;
use crate::values::VirtualTime;

/// Adds the cells of one output (with its time and LP) to a row. Several outputs may share a row.
pub type Print<M> = fn(&mut Row, <M as Model>::Time, u32, &<M as Model>::Output);

/// A model that `warpline run` can run. `Hash` feeds the digest, `PartialEq` `--lazy`, `Debug` `--check`, and
/// serde `--listen` and other ranks.
pub trait Builtin:
    Model<
        Time: Clock,
        State: Hash + Debug + DeserializeOwned,
        Event: Clone + PartialEq + Debug + Serialize,
        Output: Hash + Debug + DeserializeOwned,
    > + Served
{
    /// The name of its subcommand.
    const NAME: &str;

    /// How `--output` shows its output; `None` if it emits none.
    const PRINT: Option<Print<Self>>;

    /// The names of the cells that [`Self::PRINT`] puts in a row.
    fn columns(&self) -> Vec<String> {
        Vec::new()
    }

    /// Where a run ends without `--end`.
    fn default_end(&self) -> Self::Time;

    /// The depth limit without `--depth-limit`, if the engine's may be too low.
    fn depth_limit(&self) -> Option<u32> {
        None
    }

    /// The name that an input file gives an LP.
    fn lp_name(&self, _lp: u32) -> Option<String> {
        None
    }

    /// The model's own figures, as a JSON object. `states` are the final ones of all LPs, in order.
    fn results(outcome: &Outcome<Self>, states: impl Iterator<Item = Self::State>) -> Value;
}

/// Either kind of virtual time.
pub trait Clock: Time + Into<Value> {
    /// `time` on this clock; `None` if the clock never gets there.
    fn reach(time: VirtualTime) -> Option<Self>;

    /// The time as a word for the digest.
    fn word(self) -> u64;
}

impl Clock for f64 {
    fn reach(time: VirtualTime) -> Option<Self> {
        time.real.is_finite().then_some(time.real)
    }

    fn word(self) -> u64 {
        self.to_bits()
    }
}

impl Clock for u64 {
    fn reach(time: VirtualTime) -> Option<Self> {
        (time.ticks < Self::MAX).then_some(time.ticks)
    }

    fn word(self) -> u64 {
        self
    }
}
