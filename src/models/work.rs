//! Arithmetic that stands in for a real handler's cost.

use std::hint::black_box;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// A fixed amount of arithmetic that keeps a core busy and changes no result. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    steps: u64,
}

impl Work {
    /// As much arithmetic as takes `duration` on this machine.
    ///
    /// The first call with a duration above zero measures the machine, in about a millisecond.
    pub fn lasting(duration: Duration) -> Self {
        static STEPS_PER_SECOND: OnceLock<f64> = OnceLock::new();
        if duration.is_zero() {
            return Self::default();
        }
        Self { steps: (duration.as_secs_f64() * STEPS_PER_SECOND.get_or_init(calibrate)).ceil() as u64 }
    }

    #[inline(always)]
    pub(super) fn is_some(self) -> bool {
        self.steps != 0
    }

    pub(super) fn times(self, factor: f64) -> Self {
        Self { steps: (self.steps as f64 * factor).round() as u64 }
    }

    /// Does the arithmetic.
    #[inline(always)]
    pub fn spend(self) {
        if self.is_some() {
            churn(self.steps);
        }
    }
}

/// Each step needs the one before, so neither the compiler nor the processor can shorten the chain.
#[inline(never)]
fn churn(steps: u64) {
    let step = |word: u64, _| (word ^ word >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    black_box((0..steps).fold(black_box(1), step));
}

/// Steps per second. Noise only ever slows a trial, so the best of many short ones is taken.
fn calibrate() -> f64 {
    let trial = |steps| {
        let start = Instant::now();
        churn(black_box(steps));
        start.elapsed()
    };
    let mut steps = 1 << 14;
    loop {
        let best = (0..40).map(|_| trial(steps)).fold(Duration::MAX, Duration::min);
        // Anything shorter says more about the clock than about the arithmetic.
        if best >= Duration::from_micros(10) {
            return steps as f64 / best.as_secs_f64();
        }
        steps *= 4;
    }
}
