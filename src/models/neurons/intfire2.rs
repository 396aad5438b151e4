//! One neuron's equations, solved between inputs.

use crate::models::ParameterError;
use crate::models::error::within;

/// The greatest current. A neuron driven this hard fires a million times in one membrane time constant.
pub(super) const MAX_CURRENT: f64 = 1e6;

/// The constants of the IntFire2 neuron: τs·di/dt = ib − i and τm·dm/dt = i − m.
///
/// An input adds its weight to the current i. When the membrane m reaches 1 the neuron fires, and m returns to 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IntFire2 {
    pub(super) tau_m: f64,
    pub(super) tau_s: f64,
    pub(super) bias: f64,
}

/// A neuron's two variables at one moment.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Charge {
    pub m: f64,
    pub i: f64,
}

impl IntFire2 {
    /// The membrane's time constant τm, the synapses' τs, and the current ib at rest.
    ///
    /// Any two time constants will do. τs = 2τm is fastest, since the firing time then has a closed form.
    ///
    /// # Errors
    ///
    /// If a time constant is not from 10⁻⁶ to 10⁶, or the bias is not within ±10⁶.
    pub fn new(tau_m: f64, tau_s: f64, bias: f64) -> Result<Self, ParameterError> {
        Ok(Self {
            tau_m: within(1e-6..=1e6, "tau-m", tau_m)?,
            tau_s: within(1e-6..=1e6, "tau-s", tau_s)?,
            bias: within(-MAX_CURRENT..=MAX_CURRENT, "bias", bias)?,
        })
    }

    #[inline]
    fn is_quadratic(&self) -> bool {
        self.tau_s == 2.0 * self.tau_m
    }

    /// What `charge` becomes after `time` with no input and no firing.
    #[inline]
    pub(super) fn advance(&self, charge: Charge, time: f64) -> Charge {
        let Charge { m, i } = self.departure_from_rest(charge, time);
        Charge { m: self.bias + m, i: self.bias + i }
    }

    /// Like `advance`, less the bias that both variables tend to.
    #[inline]
    fn departure_from_rest(&self, charge: Charge, time: f64) -> Charge {
        let (m, i) = (charge.m - self.bias, charge.i - self.bias);
        let synapse = (-time / self.tau_s).exp();
        if self.is_quadratic() {
            return Charge { m: (2.0 * i + (m - 2.0 * i) * synapse) * synapse, i: i * synapse };
        }
        let membrane = (-time / self.tau_m).exp();
        // (synapse − membrane) / (1/τm − 1/τs), in a form that stays exact as the constants meet.
        let gap = (1.0 / self.tau_m - 1.0 / self.tau_s).abs();
        let response = synapse.max(membrane) * if gap > 0.0 { -(-gap * time).exp_m1() / gap } else { time };
        Charge { m: m * membrane + i * response / self.tau_m, i: i * synapse }
    }

    /// How long until the neuron fires if no input comes; `None` if it never does.
    #[inline]
    pub(super) fn time_to_fire(&self, charge: Charge) -> Option<f64> {
        if charge.m >= 1.0 {
            Some(0.0)
        } else if charge.i.max(self.bias) <= 1.0 {
            // The membrane only ever moves toward the current.
            None
        } else if self.is_quadratic() {
            self.solve_quadratic(charge)
        } else {
            self.solve_by_newton(charge)
        }
    }

    /// With x = exp(−t/τs), m − 1 is ax² + 2bx + c. Time runs from x = 1 down to 0.
    #[inline]
    fn solve_quadratic(&self, Charge { m, i }: Charge) -> Option<f64> {
        let (b, c) = (i - self.bias, self.bias - 1.0);
        let a = m - self.bias - 2.0 * b;
        let discriminant = b * b - a * c;
        // With a bias above the threshold there is a root, whatever rounding says.
        if discriminant < 0.0 && c <= 0.0 {
            return None;
        }
        let root = discriminant.max(0.0).sqrt();
        // The root at which m rises, in whichever form does not cancel. Here i > m, so b > 0 makes a negative.
        let x = if b > 0.0 { (b + root) / -a } else { c / (root - b) };
        // Only rounding can put x above 1.
        (x > 0.0).then(|| -self.tau_s * x.min(1.0).ln() + 0.0)
    }

    fn solve_by_newton(&self, charge: Charge) -> Option<f64> {
        // How far m is above the threshold, and its slope.
        let excess = |time| {
            let Charge { m, i } = self.departure_from_rest(charge, time);
            (self.bias - 1.0 + m, (i - m) / self.tau_m)
        };
        // The membrane can pass 1 only while the current is above 1, and cannot fall back until that ends. So
        // it crosses at most once before the horizon.
        let horizon = if self.bias < 1.0 {
            self.tau_s * ((charge.i - self.bias) / (1.0 - self.bias)).ln()
        } else {
            // Here the exponentials underflow.
            750.0 * self.tau_s.max(self.tau_m)
        };
        let (mut before, mut after) = (0.0, self.tau_m.min(self.tau_s).min(horizon));
        while excess(after).0 <= 0.0 {
            if after >= horizon {
                return None;
            }
            (before, after) = (after, (2.0 * after).min(horizon));
        }
        let mut time = before;
        for _ in 0..100 {
            let (above, slope) = excess(time);
            *(if above > 0.0 { &mut after } else { &mut before }) = time;
            let newton = time - above / slope;
            let next = if (before..=after).contains(&newton) { newton } else { before.midpoint(after) };
            if (next - time).abs() <= 1e-13 * (next + self.tau_m) {
                return Some(next);
            }
            time = next;
        }
        Some(time)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::{Charge, IntFire2};

    #[test]
    fn a_bias_at_the_threshold_fires_only_if_the_current_overshoots_enough() {
        for tau_s in [20.0, 30.0] {
            let cell = IntFire2::new(10.0, tau_s, 1.0).unwrap();
            assert_eq!(cell.time_to_fire(Charge { m: 0.3, i: 1.0 }), None);
            assert_eq!(cell.time_to_fire(Charge { m: 0.3, i: 0.9 }), None);
            // The slow term, k·exp(−t/τs), overtakes the fast one, (0.7 + k)·exp(−t/τm).
            let k = 0.01 * tau_s / (tau_s - 10.0);
            let expected = ((0.7 + k) / k).ln() / (0.1 - 1.0 / tau_s);
            assert!((cell.time_to_fire(Charge { m: 0.3, i: 1.01 }).unwrap() - expected).abs() < 1e-9);
        }
        // With fast synapses the membrane's own deficit outlasts the current.
        assert_eq!(IntFire2::new(10.0, 5.0, 1.0).unwrap().time_to_fire(Charge { m: 0.3, i: 1.01 }), None);
    }

    #[test]
    fn a_membrane_one_rounding_error_below_the_threshold_fires_at_once() {
        for (tau_s, step) in [20.0, 13.0].into_iter().flat_map(|tau| (1..500).map(move |step| (tau, step))) {
            let charge = Charge { m: 1f64.next_down(), i: 1.0 + f64::from(step) / 37.0 };
            let time = IntFire2::new(10.0, tau_s, 0.3).unwrap().time_to_fire(charge);
            assert!(time.is_some_and(|time| (0.0..1e-9).contains(&time)), "{charge:?}: {time:?}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
        })]

        #[test]
        fn newton_finds_the_root_of_the_quadratic(bias in -1.0..3.0, m in -3.0..1.0, i in -4.0..8.0) {
            let (cell, charge) = (IntFire2::new(10.0, 20.0, bias).unwrap(), Charge { m, i });
            let nearly = IntFire2::new(10.0, 20f64.next_up(), bias).unwrap();
            match (cell.time_to_fire(charge), nearly.time_to_fire(charge)) {
                (Some(closed), Some(newton)) => prop_assert!((closed - newton).abs() < 1e-9),
                (closed, newton) => prop_assert_eq!(closed, newton),
            }
        }
    }
}
