//! The tree along which broadcasts go down and collections come up.

use std::ops::Range;

/// One worker's place in a tree that is numbered row by row from worker 0.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tree {
    me: usize,
    workers: usize,
    degree: usize,
}

impl Tree {
    pub fn new(me: usize, workers: usize, degree: usize) -> Self {
        Self { me, workers, degree: degree.clamp(1, workers) }
    }

    /// Worker 0 is the parent of all others.
    pub fn flat(me: usize, workers: usize) -> Self {
        Self::new(me, workers, workers)
    }

    pub fn binary(me: usize, workers: usize) -> Self {
        Self::new(me, workers, 2)
    }

    pub fn is_root(self) -> bool {
        self.me == 0
    }

    pub fn parent(self) -> Option<usize> {
        self.me.checked_sub(1).map(|before| before / self.degree)
    }

    pub fn children(self) -> Range<usize> {
        let first = self.me * self.degree + 1;
        first.min(self.workers)..(first + self.degree).min(self.workers)
    }
}
