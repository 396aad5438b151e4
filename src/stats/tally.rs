//! The mean and variance of values.

use std::hash::{Hash, Hasher};

use crate::{Context, Model};

/// The count, mean, variance and range of the values recorded since the warm-up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Tally {
    count: u64,
    /// The first value. Sums of differences from it keep their digits where plain ones would not, and need no division.
    shift: f64,
    sum: f64,
    squares: f64,
    least: f64,
    greatest: f64,
}

impl Tally {
    /// Records a value. A NaN makes the mean NaN.
    #[inline]
    pub fn record<M: Model>(&mut self, cx: &Context<M>, value: f64) {
        if cx.now() >= cx.warm_up() {
            self.push(value);
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, value: f64) {
        if self.count == 0 {
            (self.shift, self.least, self.greatest) = (value, value, value);
        }
        let difference = value - self.shift;
        self.count += 1;
        self.sum += difference;
        self.squares += difference * difference;
        // Not `min` and `max`, whose care for NaN takes several instructions each.
        self.least = if value < self.least { value } else { self.least };
        self.greatest = if value > self.greatest { value } else { self.greatest };
    }

    /// How many values there are.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their mean.
    pub fn mean(&self) -> f64 {
        self.shift + self.sum / self.count as f64
    }

    /// Their sample variance, which needs two values.
    pub fn variance(&self) -> f64 {
        let count = self.count as f64;
        ((self.squares - self.sum * self.sum / count) / (count - 1.0)).clamp(0.0, f64::INFINITY)
    }

    /// The least of them.
    pub fn min(&self) -> f64 {
        if self.count > 0 { self.least } else { f64::NAN }
    }

    /// The greatest.
    pub fn max(&self) -> f64 {
        if self.count > 0 { self.greatest } else { f64::NAN }
    }

    /// Adds the values of another LP.
    pub fn merge(&mut self, other: &Self) {
        if self.count == 0 {
            *self = *other;
        } else if other.count > 0 {
            let (offset, count) = (other.shift - self.shift, other.count as f64);
            self.count += other.count;
            self.squares += other.squares + offset * (2.0 * other.sum + count * offset);
            self.sum += other.sum + count * offset;
            (self.least, self.greatest) = (self.least.min(other.least), self.greatest.max(other.greatest));
        }
    }
}

summable!(Tally);

impl Hash for Tally {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.count.hash(hasher);
        [self.shift, self.sum, self.squares].iter().for_each(|number| (number + 0.0).to_bits().hash(hasher));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tally(values: &[f64]) -> Tally {
        let mut tally = Tally::default();
        values.iter().for_each(|&value| tally.push(value));
        tally
    }

    #[test]
    fn parts_merge_into_the_whole_even_far_from_zero() {
        for base in [0.0, -1e12] {
            let values = [4.0, 2.0, 4.0, 4.0, 5.0, 9.0, 5.0, 7.0].map(|value| base + value);
            for cut in 0..=values.len() {
                let sum: Tally = [tally(&values[..cut]), tally(&[]), tally(&values[cut..])].iter().sum();
                let found = [sum.count() as f64, sum.mean() - base, sum.min() - base, sum.max() - base];
                assert_eq!((found, sum.variance()), ([8.0, 5.0, 2.0, 9.0], 32.0 / 7.0));
            }
        }
    }

    #[test]
    fn figures_of_too_few_values_are_nan() {
        let (none, one) = (tally(&[]), tally(&[3.0]));
        assert!(
            [none.mean(), none.variance(), none.min(), none.max(), one.variance()].iter().all(|x| x.is_nan())
        );
    }
}
