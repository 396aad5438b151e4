//! Orders a bucket LP by LP: each LP's items together, and in order. Items stay where they are.
//!
//! Counting passes do nearly all of it, since a comparison's branch cannot be predicted.

use std::cmp::Ordering;
use std::mem;

use super::Item;

/// Up to so many items of one LP are put right by insertion.
const FEW: usize = 12;
/// Where LPs have more items than this on average, a pass by time saves more insertions than it costs.
const LONG_TURN: usize = 2;
/// Into how many parts the pass by time divides a bucket.
const PARTS: usize = 256;

/// An item's slot, and the index of its LP.
#[derive(Clone, Copy, Default)]
pub(super) struct Place {
    pub slot: u32,
    pub index: u32,
}

#[derive(Default)]
pub(super) struct Grouping {
    order: Vec<Place>,
    unordered: Vec<Place>,
    times: Vec<u64>,
    /// For each LP; all zero between calls.
    counts: Vec<u32>,
    /// The LPs that have items, and how many they are.
    busy: Vec<u32>,
    busy_lps: usize,
}

impl Grouping {
    /// Each slot that was given, once.
    #[inline(always)]
    pub fn order(&self) -> &[Place] {
        &self.order
    }

    pub fn busy_lps(&self) -> usize {
        self.busy_lps
    }

    /// Each chunk comes with its first slot, `index` gives an item's LP among so many `lps`, and `item` finds the item
    /// in a slot.
    pub fn arrange<'a, T: Item + 'a>(
        &mut self,
        chunks: impl Iterator<Item = (u32, &'a [T])>,
        lps: usize,
        index: impl Fn(&T) -> usize,
        item: impl Fn(u32) -> &'a T,
    ) {
        self.unordered.clear();
        for (first, items) in chunks {
            let places = (first..first + items.len() as u32)
                .zip(items)
                .map(|(slot, item)| Place { slot, index: index(item) as u32 });
            self.unordered.extend(places);
        }
        let busy = self.count(lps);
        self.busy_lps = busy;
        if self.unordered.len() > LONG_TURN * busy {
            self.times.clear();
            self.times.extend(self.unordered.iter().map(|place| item(place.slot).time()));
            self.distribute_by_time();
        }
        self.distribute_by_lp(busy);
        if busy < self.order.len() {
            finish(&mut self.order, item);
        }
    }

    /// Counts each LP's items, lists the LPs that have any, and returns how many those are.
    fn count(&mut self, lps: usize) -> usize {
        let (len, mut busy) = (self.unordered.len(), 0);
        self.counts.resize(lps, 0);
        self.busy.resize(self.busy.len().max(len + 1), 0);
        self.order.resize(len, Place::default());
        let (counts, list) = (&mut self.counts[..], &mut self.busy[..]);
        if lps <= 2 * len {
            // In ascending order, LPs of one kind follow each other, and so do their states.
            self.unordered.iter().for_each(|place| counts[place.index as usize] += 1);
            for (index, &count) in (0..).zip(&*counts) {
                list[busy] = index;
                busy += usize::from(count > 0);
            }
        } else {
            for place in &self.unordered {
                let count = &mut counts[place.index as usize];
                list[busy] = place.index;
                busy += usize::from(*count == 0);
                *count += 1;
            }
        }
        busy
    }

    /// Orders the places roughly by time, so that the stable pass by LP leaves few out of order.
    fn distribute_by_time(&mut self) {
        let (least, greatest) = self
            .times
            .iter()
            .fold((u64::MAX, 0), |(least, greatest), &time| (least.min(time), greatest.max(time)));
        let Some(bits) = greatest.saturating_sub(least).checked_ilog2() else { return };
        let shift = (bits + 1).saturating_sub(PARTS.ilog2());
        let (part, mut starts) = (|time: u64| ((time - least) >> shift) as usize % PARTS, [0u32; PARTS]);
        self.times.iter().for_each(|&time| starts[part(time)] += 1);
        starts[..=part(greatest)].iter_mut().fold(0, |sum, count| sum + mem::replace(count, sum));
        let order = &mut self.order[..];
        for (&place, &time) in self.unordered.iter().zip(&self.times) {
            let start = &mut starts[part(time)];
            order[*start as usize] = place;
            *start += 1;
        }
        mem::swap(&mut self.order, &mut self.unordered);
    }

    fn distribute_by_lp(&mut self, busy: usize) {
        let (busy, counts, order) = (&self.busy[..busy], &mut self.counts[..], &mut self.order[..]);
        busy.iter().fold(0, |sum, &index| sum + mem::replace(&mut counts[index as usize], sum));
        for &place in &self.unordered {
            let start = &mut counts[place.index as usize];
            order[*start as usize] = place;
            *start += 1;
        }
        busy.iter().for_each(|&index| counts[index as usize] = 0);
    }
}

/// Sorts each LP's items, most of which are in order already.
fn finish<'a, T: Item + 'a>(order: &mut [Place], item: impl Fn(u32) -> &'a T) {
    let mut at = 1;
    while at < order.len() {
        let (before, place) = (order[at - 1], order[at]);
        // One branch, which is nearly always false.
        if (before.index == place.index) & (item(before.slot).prefix() >= item(place.slot).prefix()) {
            let is_later = |other: &Place| other.index == place.index && item(other.slot) > item(place.slot);
            let mut to = at;
            while to > 0 && at - to < FEW && is_later(&order[to - 1]) {
                order[to] = order[to - 1];
                to -= 1;
            }
            order[to] = place;
            if at - to == FEW {
                let is_same = |other: &&Place| other.index == place.index;
                let start = to - order[..to].iter().rev().take_while(is_same).count();
                at += order[at + 1..].iter().take_while(is_same).count();
                sort_one_lp(&mut order[start..=at], &|a, b| item(a).cmp(item(b)));
            }
        }
        at += 1;
    }
}

/// Not generic, since a sort is much code, and would be compiled for every model.
fn sort_one_lp(places: &mut [Place], compare_slots: &dyn Fn(u32, u32) -> Ordering) {
    places.sort_unstable_by(|a, b| compare_slots(a.slot, b.slot));
}
