//! How far a window reaches: one lookahead, unless GVT moves much less than that.
//!
//! Nothing is undone, so a run can halt only beyond the latest event of any worker. With a very long lookahead, a worker
//! with little to do would otherwise put every halt far off.

use crate::model::Clock;

/// A window is this many times as wide as GVT's last step, so that a few windows reach any lookahead.
const WIDENING: f64 = 4.0;
/// It is narrower than the last by at most this factor, so that one short step does little harm.
const NARROWING: f64 = 2.0;

/// Invariant: it goes by GVT alone, so all workers' windows end together.
pub(super) struct Reach {
    clock: Clock,
    lookahead: u64,
    last_gvt: u64,
    width: f64,
}

impl Reach {
    pub fn new(clock: Clock, lookahead: u64) -> Self {
        Self { clock, lookahead, last_gvt: 0, width: 0.0 }
    }

    /// The end of the next window, which begins at the time `gvt`.
    pub fn next(&mut self, gvt: u64) -> u64 {
        self.width = (WIDENING * self.clock.since(gvt, self.last_gvt)).max(self.width / NARROWING);
        self.last_gvt = gvt;
        let furthest = self.clock.after(gvt, self.lookahead);
        if self.width < self.clock.to_f64(self.lookahead) {
            self.clock.shifted(gvt, self.width).max(gvt + 1).min(furthest)
        } else {
            furthest
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_widen_to_the_lookahead_and_narrow_when_gvt_falls_behind() {
        let mut reach = Reach::new(Clock::Ticks, 100);
        let ends = [0, 1, 5, 21, 85, 185, 186, 187, 188].map(|gvt| reach.next(gvt));
        assert_eq!(ends, [1, 5, 21, 85, 185, 285, 286, 287, 238]);
    }
}
