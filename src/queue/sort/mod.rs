//! Sorts a bucket by words of its items' keys. Items stay where they are; only the numbers of their slots move.
//!
//! A pass orders slots by *place*: the leading bits of a word's distance from the least. Slots that share a place get
//! another pass, over their narrower range or the next word.

mod distribution;
#[cfg(all(target_arch = "x86_64", not(miri)))]
mod network;

use std::ops::Range;

use super::Item;
use distribution::Distribution;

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

/// The stretches of the bucket that are still to be sorted.
#[derive(Default)]
struct Ties {
    stretches: Vec<Range<usize>>,
    /// Where in the bucket the current pass begins.
    offset: usize,
}

impl Ties {
    /// The slot at this position of the pass shares its place with the next.
    fn note(&mut self, at: usize) {
        let at = self.offset + at;
        match self.stretches.last_mut() {
            Some(stretch) if stretch.end == at + 1 => stretch.end += 1,
            _ => self.stretches.push(at..at + 2),
        }
    }
}

/// The least word, and the shift that makes the greatest distance from it fill a word. `None` if all are equal.
#[inline(always)]
fn spread(words: impl Iterator<Item = u64>) -> Option<(u64, u64, u32)> {
    let (least, greatest) =
        words.fold((u64::MAX, 0), |(least, greatest), word| (least.min(word), greatest.max(word)));
    (least < greatest).then(|| (least, greatest - least, (greatest - least).leading_zeros()))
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
        self.ties.stretches.clear();
        for (first, items) in chunks {
            self.slots.extend(first..first + items.len() as u32);
            self.words.extend(items.iter().map(T::time));
        }
        if !self.pass(sorted, 0) {
            sorted.copy_from_slice(&self.slots);
            self.ties.stretches.push(0..sorted.len());
        }
        while let Some(stretch) = self.ties.stretches.pop() {
            let (offset, tied) = (stretch.start, &mut sorted[stretch]);
            if tied.len() <= FEW
                || !(self.pass_by(tied, offset, |slot| item(slot).time())
                    || self.pass_by(tied, offset, |slot| item(slot).rank()))
            {
                tied.sort_unstable_by(|&a, &b| item(a).cmp(item(b)));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Random;
    use rand::RngExt;

    pub type Pass<'a> = &'a mut dyn FnMut(&[u32], &mut Vec<u64>, &mut [u32], &mut Ties) -> bool;

    /// Once its ties are sorted too, a pass must give what `std` gives.
    pub fn check(pass: Pass) {
        let mut random = Random::resume(1, 2);
        for (len, bits) in (0..70)
            .chain([255, 256, 257, 1000, 8192])
            .flat_map(|len| [0, 1, 7, 33, 63].map(|bits| (len, bits)))
        {
            let word = |at| (1 << 62) + (random.random::<u64>() >> 1 >> (63 - bits) >> (at % 3 * 9));
            let (words, slots): (Vec<u64>, Vec<u32>) =
                ((0..len).map(word).collect(), (0..len).map(|at| 3 * at).collect());
            let (mut sorted, mut ties) = (vec![0; slots.len()], Ties::default());
            let differ = words.iter().any(|&word| word != words[0]);
            assert_eq!(pass(&slots, &mut words.clone(), &mut sorted, &mut ties), differ);
            if differ {
                let (key, mut expected) = (|&slot: &u32| (words[slot as usize / 3], slot), slots.clone());
                assert!(
                    ties.stretches.iter().all(|tied| tied.len() < slots.len()),
                    "a pass must make progress"
                );
                ties.stretches.into_iter().for_each(|tied| sorted[tied].sort_by_key(key));
                expected.sort_by_key(key);
                assert_eq!(sorted, expected, "{len} words of {bits} bits");
            }
        }
    }

    #[test]
    fn a_distribution_pass_sorts_but_for_its_ties() {
        let mut distribution = Distribution::default();
        check(&mut |slots, words, sorted, ties| distribution.pass(slots, words, sorted, ties));
    }
}
