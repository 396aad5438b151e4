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
    barriers: BTreeMap<BarrierName, Owner>,
    /// How many barriers have been raised.
    serial: u64,
}

/// Barriers sort by their times, and then in the order in which they were raised.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BarrierName {
    pub time: u64,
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
        let barrier = self.barriers.first_key_value().map_or(LIFTED, |(name, _)| name.time);
        self.pause.min(self.pace).min(self.idle).min(barrier)
    }

    pub fn raise(&mut self, time: u64, owner: Owner) -> BarrierName {
        self.serial += 1;
        let name = BarrierName { time, serial: self.serial };
        self.barriers.insert(name, owner);
        name
    }

    pub fn release(&mut self, name: BarrierName) {
        self.barriers.remove(&name);
    }

    /// The earliest barrier that an event on `lp` raised.
    pub fn raised_by(&self, lp: u32) -> Option<BarrierName> {
        let is_its = |owner: &Owner| matches!(*owner, Owner::Event { lp: raiser, .. } if raiser == lp);
        self.barriers.iter().find(|(_, owner)| is_its(owner)).map(|(&name, _)| name)
    }

    /// The times and LPs of events' barriers that the run has newly reached.
    pub fn announce(&mut self, time: u64) -> Vec<(u64, u32)> {
        let mut reached = Vec::new();
        for (name, owner) in self.barriers.range_mut(..=BarrierName { time, serial: u64::MAX }) {
            if let Owner::Event { lp, is_announced: is_announced @ false } = owner {
                *is_announced = true;
                reached.push((name.time, *lp));
            }
        }
        reached
    }
}
