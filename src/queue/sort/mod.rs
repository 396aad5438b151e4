//! Sorts a bucket by words of its items' keys. Items stay where they are; only the numbers of their slots move.
//!
//! A pass orders slots by *place*: the leading bits of a word's distance from the least. Slots that share a place get
//! another pass, over their narrower range or the next word.

mod distribution;
#[cfg(all(target_arch = "x86_64", not(miri)))]
mod network;
mod pass;

use std::cmp::Ordering;

use super::Item;
use distribution::Distribution;
use pass::Ties;

/// Up to here, comparisons are cheaper than a pass.
const FEW: usize = 4;

#[derive(Default)]
pub(super) struct Sorter {
    /// What the next pass orders.
    slots: Vec<u32>,
    words: Vec<u64>,
    ties: Ties,
    distribution: Distribution,
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    network: network::Network,
}

impl Sorter {
    /// Fills `sorted` with the slots of the items in `chunks`, in order. There are as many of either, each chunk
    /// comes with its first slot, and `item` finds the item in a slot.
    pub fn sort_into<'a, T: Item + 'a>(
        &mut self,
        sorted: &mut [u32],
        chunks: impl Iterator<Item = (u32, &'a [T])>,
        item: impl Fn(u32) -> &'a T + Copy,
    ) {
        self.slots.clear();
        self.words.clear();
        self.ties.ranges.clear();
        for (first, items) in chunks {
            self.slots.extend(first..first + items.len() as u32);
            self.words.extend(items.iter().map(T::time));
        }
        if !self.pass(sorted, 0) {
            sorted.copy_from_slice(&self.slots);
            self.ties.ranges.push(0..sorted.len());
        }
        while let Some(range) = self.ties.ranges.pop() {
            let (offset, tied) = (range.start, &mut sorted[range]);
            if tied.len() <= FEW {
                insertion_sort(tied, item);
            } else if !(self.pass_by(tied, offset, |slot| item(slot).time())
                || self.pass_by(tied, offset, |slot| item(slot).rank())
                || self.pass_by(tied, offset, |slot| (item(slot).count() >> 64) as u64)
                || self.pass_by(tied, offset, |slot| item(slot).count() as u64))
            {
                // Only a message and those that cancel or replace it have one key.
                sort_slots(tied, &|a, b| item(a).cmp(item(b)));
            }
        }
    }

    fn pass_by(&mut self, tied: &mut [u32], offset: usize, word: impl Fn(u32) -> u64) -> bool {
        self.slots.clear();
        self.slots.extend_from_slice(tied);
        self.words.clear();
        self.words.extend(tied.iter().map(|&slot| word(slot)));
        self.pass(tied, offset)
    }

    /// Returns false, and does nothing, if all words are equal.
    fn pass(&mut self, sorted: &mut [u32], offset: usize) -> bool {
        assert!(self.slots.len() == sorted.len() && self.words.len() == sorted.len());
        self.ties.offset = offset;
        #[cfg(all(target_arch = "x86_64", not(miri)))]
        if let Some(has_sorted) = self.network.pass(&self.slots, &mut self.words, sorted, &mut self.ties) {
            return has_sorted;
        }
        self.distribution.pass(&self.slots, &self.words, sorted, &mut self.ties)
    }
}

#[inline]
fn insertion_sort<'a, T: Item + 'a>(slots: &mut [u32], item: impl Fn(u32) -> &'a T) {
    for sorted in 1..slots.len() {
        let mut at = sorted;
        while at > 0 && item(slots[at]) < item(slots[at - 1]) {
            slots.swap(at - 1, at);
            at -= 1;
        }
    }
}

/// Not generic, since a sort is much code, and would be compiled for every model.
fn sort_slots(slots: &mut [u32], compare: &dyn Fn(u32, u32) -> Ordering) {
    slots.sort_unstable_by(|&a, &b| compare(a, b));
}
