//! How far a window reaches: one lookahead, unless GVT moves much less than that.
//!
//! Nothing is undone, so a run can halt only beyond the latest event of any worker. With a very long lookahead, a worker
//! with little to do would otherwise put every halt far off.

use crate::model::Time;

/// Invariant: it goes by GVT alone, so all workers' windows end together.
pub(super) struct Reach {
    last_gvt: u64,
    span: f64,
}

impl Reach {
    pub fn new() -> Self {
        Self { last_gvt: 0, span: 0.0 }
    }

    /// The end of the next window, which begins at the time `gvt`.
    pub fn next<T: Time>(&mut self, gvt: u64, lookahead: T) -> u64 {
        *self = Self { last_gvt: gvt, span: (4.0 * T::since(gvt, self.last_gvt)).max(self.span / 2.0) };
        let most = T::after(gvt, lookahead);
        if self.span < lookahead.to_f64() { T::shifted(gvt, self.span).max(gvt + 1).min(most) } else { most }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_widen_to_the_lookahead_and_narrow_when_gvt_falls_behind() {
        let mut reach = Reach::new();
        let ends = [0, 1, 5, 21, 85, 185, 186, 187, 188].map(|gvt| reach.next(gvt, 100u64));
        assert_eq!(ends, [1, 5, 21, 85, 185, 285, 286, 287, 238]);
    }
}
