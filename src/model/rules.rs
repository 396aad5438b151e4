//! What holds for every event of a run.

use super::order::{self, Key, Senders};
use super::random::mix;
use super::{Clock, Fault, Ties, Time};

/// The settings that a result depends on, and that a run must keep when it is continued.
#[derive(Clone, Copy, Default)]
pub(crate) struct Conditions {
    pub seed: u64,
    pub ties: Ties,
    /// The bits of the time from which statistics count.
    pub warm_up: u64,
}

/// What every send is held to, and what a handler can learn of its run.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub clock: Clock,
    pub lps: u32,
    /// The bits of the lookahead.
    pub lookahead: u64,
    pub depth_limit: u32,
    pub conditions: Conditions,
    pub senders: Senders,
}

impl Rules {
    pub fn new(clock: Clock, lps: u32, lookahead: u64, depth_limit: u32, conditions: Conditions) -> Self {
        let senders = match conditions.ties {
            Ties::Sender => Senders::default(),
            Ties::Random => Senders::among(lps),
        };
        Self { clock, lps, lookahead, depth_limit, conditions, senders }
    }

    /// The LP that sent the event with this key. An injection has none, nor has `init`.
    #[inline(always)]
    pub fn sender(&self, Key { time, rank, .. }: Key) -> Option<u32> {
        let is_init = time == 0 && order::depth(rank) == 0;
        Some(self.senders.of(rank)).filter(|&sender| sender < self.lps && !is_init)
    }

    /// The final rank of an event for `receiver` at `time`. A handler's `rank` has the sender's number alone.
    pub fn break_tie(&self, rank: u64, receiver: u32, time: u64) -> u64 {
        let pair = rank << 32 | u64::from(receiver);
        match self.conditions.ties {
            Ties::Sender => rank,
            Ties::Random => {
                self.senders.with_lot(rank, mix(mix(mix(!self.conditions.seed) ^ time) ^ pair) as u32)
            }
        }
    }

    /// Names the rule that a send broke.
    #[cold]
    #[inline(never)]
    pub fn broken_by<T: Time>(&self, me: u32, now: u64, to: u32, delay: T) -> Fault {
        let lookahead = T::decode(self.lookahead);
        if to >= self.lps {
            Fault::UnknownLp(to)
        } else if delay.partial_cmp(&T::ZERO).is_none_or(|order| order.is_lt()) {
            Fault::BadDelay(format!("{delay:?}"))
        } else if T::after(now, delay) >= T::NEVER {
            Fault::TimeOverflow(format!("{delay:?}"))
        } else if to != me && delay < lookahead {
            Fault::BrokenLookahead { to, delay: format!("{delay:?}"), lookahead: format!("{lookahead:?}") }
        } else {
            Fault::TooDeep(self.depth_limit)
        }
    }
}
