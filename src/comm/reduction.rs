//! Global reductions: a slot for each vertex of the combining tree.

use std::fmt;
use std::ops::{Add, Range};
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::Team;
use super::sync::Slot;
use super::tree::{Alternating, Member};

/// One worker's end of a lock-free reduction. It is reusable at once, and is also a barrier.
///
/// Values are combined in worker order and always grouped alike, so a floating-point sum is the same for
/// every worker and in every run.
pub struct Reduction<T> {
    member: Member,
    slots: Arc<Slots<T>>,
}

struct Slots<T> {
    /// By vertex.
    values: Box<[Alternating<Slot<Option<T>>>]>,
    combine: fn(T, T) -> T,
}

// SAFETY: the tree orders each write of a slot with its reads, and threads get copies, never references.
unsafe impl<T: Copy + Send> Sync for Slots<T> {}

impl<T: Copy> Slots<T> {
    /// # Safety
    /// All beneath `vertices` have arrived in the caller's generation, which has this parity.
    unsafe fn fold(&self, vertices: Range<usize>, parity: usize) -> Option<T> {
        // SAFETY: each was written before its arrival, and is not again until the caller has arrived anew.
        vertices.filter_map(|vertex| unsafe { self.values[vertex][parity].read() }).reduce(self.combine)
    }
}

impl Team {
    /// A new reduction by an associative function: one endpoint for each worker, in order.
    pub fn reduction<T: Copy + Send>(&self, combine: fn(T, T) -> T) -> Vec<Reduction<T>> {
        let members = Member::all(self);
        let empty = |_| [None, None].map(|value| CachePadded::new(Slot::new(value)));
        let slots = Arc::new(Slots { values: (0..members[0].vertices()).map(empty).collect(), combine });
        members.into_iter().map(|member| Reduction { member, slots: slots.clone() }).collect()
    }

    /// A reduction to the least value. Like [`f64::min`], it passes over NaN.
    pub fn min<T: Copy + Send + PartialOrd>(&self) -> Vec<Reduction<T>> {
        self.reduction(|a, b| if b < a || is_nan(a) { b } else { a })
    }

    /// A reduction to the greatest value. Like [`f64::max`], it passes over NaN.
    pub fn max<T: Copy + Send + PartialOrd>(&self) -> Vec<Reduction<T>> {
        self.reduction(|a, b| if b > a || is_nan(a) { b } else { a })
    }

    /// A reduction to the sum. It overflows as `+` does.
    pub fn sum<T: Copy + Send + Add<Output = T>>(&self) -> Vec<Reduction<T>> {
        self.reduction(T::add)
    }
}

fn is_nan<T: PartialOrd>(value: T) -> bool {
    value.partial_cmp(&value).is_none()
}

impl<T: Copy + Send> Reduction<T> {
    /// Contributes this worker's value and returns at once.
    ///
    /// # Panics
    /// If [`nb_check`](Self::nb_check) has not returned the last result yet.
    pub fn nb_start(&mut self, value: T) {
        assert!(!self.member.is_waiting(), "nb_start was called again before nb_check returned a result");
        let (slots, parity) = (&*self.slots, self.member.parity());
        // SAFETY: only this worker writes here. The readers of two generations ago have all arrived since.
        unsafe { slots.values[self.member.worker()][parity].write(Some(value)) };
        self.member.arrive(|vertex, children| {
            // SAFETY: all beneath `vertex` have arrived, and only the last of them gets here.
            unsafe { slots.values[vertex][parity].write(slots.fold(children, parity)) }
        });
    }

    /// Returns the result, once, when every worker has contributed.
    ///
    /// # Panics
    /// If this worker has not started a reduction.
    #[inline]
    pub fn nb_check(&mut self) -> Option<T> {
        assert!(self.member.is_waiting(), "nb_check was called without nb_start");
        self.member.check().then(|| self.result())
    }

    /// Contributes this worker's value and waits for the result.
    ///
    /// # Panics
    /// As [`nb_start`](Self::nb_start), or if an endpoint is dropped before it contributes.
    pub fn reduce(&mut self, value: T) -> T {
        self.nb_start(value);
        self.member.wait();
        self.result()
    }

    /// Each worker combines the top level for itself, which saves passing a result through another line.
    fn result(&self) -> T {
        // SAFETY: both callers have just seen the generation complete, which moved `parity` on.
        let result = unsafe { self.slots.fold(self.member.top(), self.member.parity() ^ 1) };
        result.expect("every vertex has a value once all have arrived")
    }
}

impl<T> fmt::Debug for Reduction<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reduction").field("worker", &self.member.worker()).finish_non_exhaustive()
    }
}
