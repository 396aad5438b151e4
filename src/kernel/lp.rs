//! A logical process, and a worker's array of them.

use std::num::NonZeroU64;
use std::ops::{Index, IndexMut};

use super::Error;
use crate::model::undo;
use crate::queue::Slab;

pub(crate) struct Lp<S, N> {
    pub state: S,
    pub counters: Counters<N>,
    /// One more than [`newest`](Self::newest), so that a vacant slot needs no tag.
    mark: NonZeroU64,
}

/// What rolls back along with the state.
#[derive(Clone, Copy)]
pub(crate) struct Counters<N> {
    pub random: u64,
    pub sends: N,
}

impl<S: Clone, N: Copy> Lp<S, N> {
    #[inline(always)]
    pub fn new(state: S, counters: Counters<N>) -> Self {
        Self { state, counters, mark: NonZeroU64::MIN }
    }

    /// The number of its newest entry in its worker's history, which may have been collected since; 0 for none.
    #[inline(always)]
    pub fn newest(&self) -> u64 {
        self.mark.get() - 1
    }

    #[inline(always)]
    pub fn set_newest(&mut self, entry: u64) {
        self.mark = NonZeroU64::MIN.saturating_add(entry);
    }

    /// An independent copy, which has no history.
    pub fn copy(&self) -> Self {
        Self::new(self.state.clone(), self.counters)
    }

    /// A copy to roll back to.
    pub fn save(&self) -> Self {
        Self { state: undo::save(&self.state), ..*self }
    }
}

/// One worker's LPs, by the indices that the placement gives. One that leaves for another worker leaves a vacant slot.
pub(crate) struct Lps<S, N>(Slab<Option<Lp<S, N>>>);

impl<S: Clone, N: Copy> Lps<S, N> {
    #[inline(never)]
    pub fn with_capacity(lps: usize) -> Result<Self, Error> {
        Slab::with_capacity(lps).map(Self).map_err(|_| Error::refused(lps * size_of::<Lp<S, N>>()))
    }

    /// So many slots, all vacant.
    pub fn vacant(slots: usize) -> Result<Self, Error> {
        let mut lps = Self::with_capacity(slots)?;
        for _ in 0..slots {
            lps.0.push(None);
        }
        Ok(lps)
    }

    #[inline]
    pub fn push(&mut self, lp: Lp<S, N>) {
        self.0.push(Some(lp));
    }

    /// Moves the LPs of `other` here, and gives them the next indices.
    pub fn append(&mut self, other: &mut Self) -> Result<(), Error> {
        self.0.reserve(other.len()).map_err(|_| Error::refused(size_of_val(other.slots())))?;
        for slot in other.slots() {
            self.0.push(slot.take());
        }
        Ok(())
    }

    /// Moves the LP at `from` in `other` to the vacant slot `to`. Its entries belong to another history, and are forgotten.
    #[inline]
    pub fn take_from(&mut self, to: usize, other: &mut Self, from: usize) {
        other[from].set_newest(0);
        self.0[to] = other.0[from].take();
    }

    pub fn slots(&mut self) -> &mut [Option<Lp<S, N>>] {
        &mut self.0
    }

    /// How many slots there are, vacant or not.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        self.0.prefetch(index);
    }
}

impl<S, N> Index<usize> for Lps<S, N> {
    type Output = Lp<S, N>;

    #[inline(always)]
    fn index(&self, index: usize) -> &Lp<S, N> {
        self.0[index].as_ref().expect("the placement leads to no vacant slot")
    }
}

impl<S, N> IndexMut<usize> for Lps<S, N> {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut Lp<S, N> {
        self.0[index].as_mut().expect("the placement leads to no vacant slot")
    }
}
