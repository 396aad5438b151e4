//! Confidence intervals from Student's t distribution.

use std::f64::consts::FRAC_PI_2;

use crate::stats::Tally;

/// A mean over replications, and the range in which the true mean lies with the study's confidence.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The mean; NaN if no replication has the result.
    pub mean: f64,
    /// The lower end of the range. Both ends are NaN with fewer than two replications.
    pub low: f64,
    /// The upper end.
    pub high: f64,
    /// How many replications it is from.
    pub count: u64,
}

impl Interval {
    pub(super) fn of(values: &Tally, critical: &mut CriticalValues) -> Self {
        let (mean, count) = (values.mean(), values.count());
        let half = critical.get(count.saturating_sub(1)) * (values.variance() / count as f64).sqrt();
        Self { mean, low: mean - half, high: mean + half, count }
    }

    /// Half its width, as a share of the mean.
    pub fn precision(&self) -> f64 {
        if self.high == self.low { 0.0 } else { (self.high - self.mean) / self.mean.abs() }
    }
}

/// How many standard errors an interval reaches on each side. It remembers the last, which most results share.
pub(super) struct CriticalValues {
    confidence: f64,
    last: (u64, f64),
}

impl CriticalValues {
    pub fn new(confidence: f64) -> Self {
        Self { confidence, last: (0, f64::NAN) }
    }

    fn get(&mut self, degrees: u64) -> f64 {
        if degrees != self.last.0 {
            self.last =
                (degrees, if degrees == 0 { f64::NAN } else { critical_value(degrees, self.confidence) });
        }
        self.last.1
    }
}

fn critical_value(degrees: u64, confidence: f64) -> f64 {
    /// From here on the value is linear in 1 / degrees, to seven digits, and the series is long.
    const MANY: u64 = 4000;
    if degrees > 2 * MANY {
        let [near, far] = [MANY, 2 * MANY].map(|degrees| critical_value(degrees, confidence));
        return far - (near - far) * (1.0 - (2 * MANY) as f64 / degrees as f64);
    }
    let (mut below, mut above) = (0.0, FRAC_PI_2);
    for _ in 0..60 {
        let angle = f64::midpoint(below, above);
        if chance_within(degrees, angle) < confidence { below = angle } else { above = angle }
    }
    (degrees as f64).sqrt() * above.tan()
}

/// The chance that |t| is below √degrees · tan(angle). For whole degrees of freedom it is a finite series in the cosine.
fn chance_within(degrees: u64, angle: f64) -> f64 {
    let ((sine, cosine), parity) = (angle.sin_cos(), degrees % 2);
    let (mut term, mut sum) = (if parity == 1 { cosine } else { 1.0 }, 0.0);
    for power in (parity..degrees - 1).step_by(2) {
        sum += term;
        term *= cosine * cosine * (power + 1) as f64 / (power + 2) as f64;
    }
    if parity == 1 { (angle + sine * sum) / FRAC_PI_2 } else { sine * sum }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn critical_values_are_those_of_the_tables() {
        for (degrees, confidence, expected) in [
            (1, 0.95, 12.706_205),
            (2, 0.95, 4.302_653),
            (3, 0.90, 2.353_363),
            (9, 0.95, 2.262_157),
            (29, 0.95, 2.045_230),
            (30, 0.99, 2.749_996),
            (1000, 0.95, 1.962_339),
            (100_000_000, 0.95, 1.959_964),
        ] {
            let found = critical_value(degrees, confidence);
            assert!((found - expected).abs() < 1e-6, "{degrees}: {found}");
        }
    }
}
