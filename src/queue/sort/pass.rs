//! What both kinds of sorting pass have in common.

use std::ops::Range;

/// The ranges of the bucket that are still to be sorted.
#[derive(Default)]
pub(super) struct Ties {
    pub ranges: Vec<Range<usize>>,
    /// Where in the bucket the current pass begins.
    pub offset: usize,
}

impl Ties {
    /// The slot at this position of the pass shares its place with the next.
    pub fn note(&mut self, at: usize) {
        let at = self.offset + at;
        match self.ranges.last_mut() {
            Some(range) if range.end == at + 1 => range.end += 1,
            _ => self.ranges.push(at..at + 2),
        }
    }
}

/// The least word, the greatest distance from it, and the shift that makes that fill a word. `None` if all are equal.
#[inline(always)]
pub(super) fn spread(words: impl Iterator<Item = u64>) -> Option<(u64, u64, u32)> {
    let (least, greatest) =
        words.fold((u64::MAX, 0), |(least, greatest), word| (least.min(word), greatest.max(word)));
    (least < greatest).then(|| (least, greatest - least, (greatest - least).leading_zeros()))
}

#[cfg(test)]
pub(super) mod tests {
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
                assert!(ties.ranges.iter().all(|tied| tied.len() < slots.len()), "a pass must make progress");
                ties.ranges.into_iter().for_each(|tied| sorted[tied].sort_by_key(key));
                expected.sort_by_key(key);
                assert_eq!(sorted, expected, "{len} words of {bits} bits");
            }
        }
    }
}
