//! The distribution of values.

use super::Tally;
use crate::{Context, Model};

/// The bits of an `f64` that a bin leaves out. Six of the fraction's stay.
const DROPPED_BITS: u32 = 46;

/// The values recorded since the warm-up, in bins. It needs no range: each value is rounded by at most 0.8%, and whole
/// numbers up to 128 not at all. Only bins that have a value take memory, up to 64 from one power of two to the next.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Histogram {
    /// In order, each with its count.
    bins: Vec<(i32, u64)>,
    tally: Tally,
}

impl Histogram {
    /// Records a value. A NaN makes the mean and every quantile NaN.
    #[inline]
    pub fn record<M: Model>(&mut self, cx: &Context<M>, value: f64) {
        if cx.now() >= cx.warm_up() {
            self.push(value);
        }
    }

    fn push(&mut self, value: f64) {
        self.tally.push(value);
        if !value.is_nan() {
            let size = ((value.abs().to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS) as i32;
            self.add(if value < 0.0 { -size } else { size }, 1);
        }
    }

    fn add(&mut self, bin: i32, count: u64) {
        match self.bins.binary_search_by_key(&bin, |&(bin, _)| bin) {
            Ok(at) => self.bins[at].1 += count,
            Err(at) => self.bins.insert(at, (bin, count)),
        }
    }

    /// The exact count, mean, variance and range.
    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    /// The least value that this `share` of all, from 0 to 1, do not exceed. The median is `quantile(0.5)`.
    pub fn quantile(&self, share: f64) -> f64 {
        let (count, mut seen) = (self.tally.count(), 0);
        if !(0.0..=1.0).contains(&share) || self.bins().map(|(_, count)| count).sum::<u64>() < count {
            return f64::NAN;
        }
        // 0.07 of 100 is a hair over 7.
        let wanted = share * count as f64 * (1.0 - f64::EPSILON);
        let reached = self.bins().find(|(_, count)| {
            seen += count;
            seen as f64 >= wanted
        });
        reached.map_or(f64::NAN, |(value, _)| value.max(self.tally.min()).min(self.tally.max()))
    }

    /// Each rounded value and how often it came, in order.
    pub fn bins(&self) -> impl Iterator<Item = (f64, u64)> {
        let value =
            |bin: i32| f64::from_bits(u64::from(bin.unsigned_abs()) << DROPPED_BITS).copysign(bin.into());
        self.bins.iter().map(move |&(bin, count)| (value(bin), count))
    }

    /// Adds the values of another LP.
    pub fn merge(&mut self, other: &Self) {
        self.tally.merge(&other.tally);
        other.bins.iter().for_each(|&(bin, count)| self.add(bin, count));
    }
}

summable!(Histogram);

#[cfg(test)]
mod tests {
    use super::*;

    fn histogram(values: impl IntoIterator<Item = f64>) -> Histogram {
        let mut histogram = Histogram::default();
        values.into_iter().for_each(|value| histogram.push(value));
        histogram
    }

    #[test]
    fn quantiles_of_merged_parts_are_those_of_the_sorted_values() {
        let mut values: Vec<_> = (0..3000).map(|n| f64::from(n).sin() * 10f64.powi(n % 19 - 9)).collect();
        let merged: Histogram = values.chunks(700).map(|part| histogram(part.iter().copied())).sum();
        values.sort_by(f64::total_cmp);
        for percent in 1..=100 {
            let (found, exact) = (merged.quantile(percent as f64 / 100.0), values[30 * percent - 1]);
            assert!((found - exact).abs() <= 0.008 * exact.abs(), "{percent}: {found} {exact}");
        }
    }

    #[test]
    fn small_whole_numbers_are_exact_and_nonsense_is_nan() {
        let whole = histogram((1..=100).map(f64::from));
        assert!((1..=100).all(|percent| whole.quantile(f64::from(percent) / 100.0) == f64::from(percent)));
        assert_eq!(histogram([0.0, f64::MAX]).quantile(1.0), f64::MAX);
        let nonsense =
            [whole.quantile(95.0), histogram([]).quantile(0.5), histogram([1.0, f64::NAN]).quantile(0.5)];
        assert!(nonsense.iter().all(|quantile| quantile.is_nan()));
    }
}
