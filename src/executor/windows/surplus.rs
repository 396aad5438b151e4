//! What a worker has sent from events that GVT has not passed. The sequential run, at GVT, would not hold that yet.

use std::collections::VecDeque;

use crate::model::order::Key;

/// Beyond so many windows, the latest are lumped together.
const MOST_WINDOWS: usize = 64;

/// Invariant: it may overstate the surplus, but never understates it.
#[derive(Default)]
pub(super) struct Surplus(VecDeque<(Key, usize)>);

impl Surplus {
    /// Events before `end` have sent so many bytes.
    pub fn add(&mut self, gvt: Key, end: Key, bytes: usize) {
        while self.0.front().is_some_and(|&(end, _)| end <= gvt) {
            self.0.pop_front();
        }
        let last = if self.0.len() == MOST_WINDOWS { self.0.pop_back() } else { None };
        self.0.push_back(last.map_or((end, bytes), |last| (end.max(last.0), bytes + last.1)));
    }

    pub fn bytes(&self, gvt: Key) -> usize {
        self.0.iter().filter(|&&(end, _)| end > gvt).map(|&(_, bytes)| bytes).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_count_until_gvt_has_passed_them() {
        let mut surplus = Surplus::default();
        (1..=100).for_each(|end| surplus.add(Key::MIN, Key::at(end), 1));
        assert_eq!([0, 10, 90, 100].map(|gvt| surplus.bytes(Key::at(gvt))), [100, 90, 37, 0]);
    }
}
