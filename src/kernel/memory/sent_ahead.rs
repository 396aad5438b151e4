//! What a worker has sent from windows that GVT has not passed. The sequential run, at GVT, would not hold that yet.

use std::collections::VecDeque;

use crate::model::order::Key;

/// Beyond so many windows, the latest are lumped together.
const MOST_WINDOWS: usize = 64;

/// Invariant: it may overstate what was sent ahead, but never understates it.
#[derive(Default)]
pub(super) struct SentAhead(VecDeque<Window>);

struct Window {
    /// All its events are before this.
    end: Key,
    sent_bytes: usize,
}

impl SentAhead {
    /// Events before `end` have sent so many bytes.
    pub fn add(&mut self, gvt: Key, end: Key, sent_bytes: usize) {
        while self.0.front().is_some_and(|window| window.end <= gvt) {
            self.0.pop_front();
        }
        let is_full = self.0.len() == MOST_WINDOWS;
        match self.0.back_mut() {
            Some(last) if is_full => {
                *last = Window { end: end.max(last.end), sent_bytes: sent_bytes + last.sent_bytes }
            }
            _ => self.0.push_back(Window { end, sent_bytes }),
        }
    }

    pub fn bytes(&self, gvt: Key) -> usize {
        self.0.iter().filter(|window| window.end > gvt).map(|window| window.sent_bytes).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_count_until_gvt_has_passed_them() {
        let mut sent = SentAhead::default();
        (1..=100).for_each(|end| sent.add(Key::MIN, Key::at(end), 1));
        assert_eq!([0, 10, 90, 100].map(|gvt| sent.bytes(Key::at(gvt))), [100, 90, 37, 0]);
    }
}
