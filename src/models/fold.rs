//! An order-sensitive summary of a sequence of words.

/// A running hash of 64-bit words that depends on their order. It is the same on every platform.
///
/// It costs one multiplication a word, and is not for cryptography.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Fold(u64);

impl Fold {
    /// The fold of no words.
    #[inline(always)]
    pub const fn new() -> Self {
        // Not zero, or leading zero words would leave no trace.
        Self(0x243F_6A88_85A3_08D3)
    }

    /// Takes in one more word.
    #[inline(always)]
    pub fn push(&mut self, word: u64) {
        // A product carries upward only; the rotation brings the high bits back down.
        self.0 = (self.0 ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
    }

    /// The hash of the words so far.
    #[inline(always)]
    pub const fn value(self) -> u64 {
        self.0
    }
}

impl Default for Fold {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::Fold;

    #[test]
    fn every_short_sequence_has_its_own_fold() {
        let words = [0, 1, 2, 1 << 63, u64::MAX, 1f64.to_bits(), 2f64.to_bits()];
        let (mut level, mut seen) = (vec![Fold::new()], HashSet::from([Fold::new()]));
        for _ in 0..5 {
            let extended = |mut fold: Fold, word| {
                fold.push(word);
                fold
            };
            level = level.iter().flat_map(|&fold| words.map(|word| extended(fold, word))).collect();
            assert!(level.iter().all(|&fold| seen.insert(fold)));
        }
    }
}
