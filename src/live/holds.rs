//! All that holds a live run back. The earliest of them is its *limit*: GVT stops there, and no event at or after
//! it is processed.

use std::collections::BTreeMap;

/// Where a hold stands that holds nothing.
pub(crate) const LIFTED: u64 = u64::MAX;

pub(crate) struct Holds {
    /// Where the run is paused, or is to pause.
    pub pause: u64,
    /// How far the wall clock has got.
    pub pace: u64,
    /// Where the run has run out of events, so that its clock does not jump to the end.
    pub idle: u64,
    /// By time and serial number.
    barriers: BTreeMap<(u64, u64), Owner>,
    serial: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Owner {
    Guard,
    Event { lp: u32, is_announced: bool },
}

impl Holds {
    pub fn paused_at_zero() -> Self {
        Self { pause: 0, pace: LIFTED, idle: LIFTED, barriers: BTreeMap::new(), serial: 0 }
    }

    pub fn limit(&self) -> u64 {
        let barrier = self.barriers.first_key_value().map_or(LIFTED, |(&(time, _), _)| time);
        self.pause.min(self.pace).min(self.idle).min(barrier)
    }

    /// Returns the barrier's name.
    pub fn raise(&mut self, time: u64, owner: Owner) -> (u64, u64) {
        self.serial += 1;
        self.barriers.insert((time, self.serial), owner);
        (time, self.serial)
    }

    pub fn release(&mut self, name: (u64, u64)) {
        self.barriers.remove(&name);
    }

    /// The earliest barrier that an event on `lp` raised.
    pub fn raised_by(&self, lp: u32) -> Option<(u64, u64)> {
        let is_its = |owner: &Owner| matches!(*owner, Owner::Event { lp: raiser, .. } if raiser == lp);
        self.barriers.iter().find(|(_, owner)| is_its(owner)).map(|(&name, _)| name)
    }

    /// The times and LPs of events' barriers that the run has newly reached.
    pub fn announce(&mut self, time: u64) -> Vec<(u64, u32)> {
        let reached = self.barriers.range_mut(..=(time, u64::MAX));
        reached
            .filter_map(|(&(time, _), owner)| match owner {
                Owner::Event { lp, is_announced } => {
                    (!std::mem::replace(is_announced, true)).then_some((time, *lp))
                }
                Owner::Guard => None,
            })
            .collect()
    }
}
