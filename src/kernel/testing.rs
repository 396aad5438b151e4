//! What the unit tests of the engine's parts have in common.

use super::{Counters, Lp};
use crate::model::{Clock, Context, Model, Rules, order};
use crate::queue::{Header, Incarnation, Message};

/// Each event adds its payload to its LP's state, after a shift, so that the state tells their order.
pub(crate) struct Plain;

impl Plain {
    pub fn rules() -> Rules {
        Rules::new(Clock::Ticks, u32::MAX, 0, 100, Default::default())
    }
}

impl Model for Plain {
    type Time = u64;
    type State = u64;
    type Event = u64;
    type Output = u64;

    fn lps(&self) -> u32 {
        Self::rules().lps
    }

    fn init(&self, _: &mut Context<Self>) -> u64 {
        0
    }

    fn handle(&self, state: &mut u64, event: &u64, _: &mut Context<Self>) {
        *state = 100 * *state + event;
    }
}

pub(crate) fn lp() -> Lp<u64, u64> {
    Lp::new(0, Counters { random: 0, sends: 0 })
}

/// An event that `lp` sent itself, whose payload is its time.
pub(crate) fn event(time: u64, lp: u32) -> Message<u64, u64, u64> {
    Message::event(Header::new(time, order::rank(0, 0, lp), 0, lp, Incarnation::FIRST), time)
}
