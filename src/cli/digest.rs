//! One number that tells whether two runs committed the same result.

use std::any::Any;
use std::fmt;
use std::hash::{Hash, Hasher};

use crate::Time;
use crate::models::Fold;

/// A hash of a run's committed output, in order, and of its final states, in any order. `Display` gives the `digest` of
/// `--json`. It is the same on every platform.
#[derive(Clone, Debug, Default)]
pub struct Digest {
    output: PortableHasher,
    /// The sum of the states' hashes.
    states: u64,
}

impl Digest {
    /// Takes in the next output, with the time and the LP that the sink is given.
    #[inline]
    pub fn add_output(&mut self, time: impl Time, lp: u32, output: &impl Hash) {
        let time = (&time as &dyn Any).downcast_ref::<u64>().copied().unwrap_or(time.to_f64().to_bits());
        (time, lp, output).hash(&mut self.output);
    }

    /// Takes in the final state of `lp`.
    #[inline]
    pub fn add_state(&mut self, lp: u32, state: &impl Hash) {
        let mut hasher = PortableHasher::default();
        (lp, state).hash(&mut hasher);
        self.states = self.states.wrapping_add(hasher.finish());
    }

    /// All that it knows of the output.
    #[inline]
    pub(super) fn output_word(&self) -> u64 {
        self.output.0.value()
    }

    /// Goes on from an [`output_word`](Self::output_word).
    pub(super) fn after_output(word: u64) -> Self {
        let fold = serde_json::from_value(word.into()).expect("a fold is one word");
        Self { output: PortableHasher(fold), states: 0 }
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut hasher = self.output.clone();
        hasher.write_u64(self.states);
        write!(f, "{:016x}", hasher.finish())
    }
}

/// Takes each integer as a 64-bit value, so that neither byte order nor the width of `usize` shows.
#[derive(Clone, Debug, Default)]
struct PortableHasher(Fold);

impl Hasher for PortableHasher {
    #[inline]
    fn finish(&self) -> u64 {
        // Two more rounds spread the last word over all bits, so that differences do not cancel in a sum.
        let mut fold = self.0;
        fold.push(fold.value() >> 32);
        fold.push(fold.value() >> 32);
        fold.value()
    }

    fn write(&mut self, bytes: &[u8]) {
        self.write_usize(bytes.len());
        for chunk in bytes.chunks(8) {
            self.0.push(chunk.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
        }
    }

    #[inline]
    fn write_u8(&mut self, value: u8) {
        self.0.push(value.into());
    }

    #[inline]
    fn write_u16(&mut self, value: u16) {
        self.0.push(value.into());
    }

    #[inline]
    fn write_u32(&mut self, value: u32) {
        self.0.push(value.into());
    }

    #[inline]
    fn write_u64(&mut self, value: u64) {
        self.0.push(value);
    }

    #[inline]
    fn write_u128(&mut self, value: u128) {
        self.0.push(value as u64);
        self.0.push((value >> 64) as u64);
    }

    #[inline]
    fn write_usize(&mut self, value: usize) {
        self.0.push(value as u64);
    }

    #[inline]
    fn write_isize(&mut self, value: isize) {
        self.0.push(value as u64);
    }
}

#[cfg(test)]
mod tests {
    use super::Digest;

    fn digest(states: &[(u32, u64)], outputs: &[(u64, u32, &str)]) -> String {
        let mut digest = Digest::default();
        states.iter().for_each(|(lp, state)| digest.add_state(*lp, state));
        outputs.iter().for_each(|(time, lp, output)| digest.add_output(*time, *lp, output));
        digest.to_string()
    }

    #[test]
    fn states_count_by_lp_in_any_order() {
        assert_eq!(digest(&[(0, 5), (1, 6)], &[]), digest(&[(1, 6), (0, 5)], &[]));
        assert_ne!(digest(&[(0, 5), (1, 6)], &[]), digest(&[(0, 6), (1, 5)], &[]));
    }

    #[test]
    fn output_counts_by_order_time_lp_and_value() {
        let (first, second) = ((1, 0, "a"), (1, 1, "b"));
        for other in [[second, first], [first, (2, 1, "b")], [first, (1, 2, "b")], [first, (1, 1, "c")]] {
            assert_ne!(digest(&[], &other), digest(&[], &[first, second]));
        }
    }
}
