//! The combining tree of arrival counters under the barrier, the reductions and the multirouter.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crossbeam_utils::CachePadded;

use super::sync::{AtomicU64, LOOM};
use super::{Team, Waiter};

/// The most children that share a counter. A team this small has just one.
const FAN_IN: usize = if LOOM { 2 } else { 4 };

/// Two buffers that generations use in turn, indexed by [`Member::parity`].
pub(super) type Alternating<T> = [CachePadded<T>; 2];

/// Vertices are numbered level by level: first the workers, last the root.
struct Tree {
    /// The counter above each vertex but the root.
    parents: Vec<usize>,
    counters: Vec<CachePadded<Counter>>,
    /// The fewest generations entered by any member that has been dropped.
    deserted_after: CachePadded<AtomicU64>,
}

struct Counter {
    /// Never reset, so a fast worker can enter the next generation before a slow one has seen this one end.
    arrivals: AtomicU64,
    children: Range<usize>,
}

impl Counter {
    /// The arrivals there have been when `generation` is complete.
    #[inline]
    fn quota(&self, generation: u64) -> u64 {
        generation * self.children.len() as u64
    }
}

impl Tree {
    fn new(workers: usize) -> Self {
        let (mut parents, mut counters) = (Vec::new(), Vec::new());
        let mut level = 0..workers;
        while level.len() > 1 || counters.is_empty() {
            for first in level.clone().step_by(FAN_IN) {
                let children = first..level.end.min(first + FAN_IN);
                parents.resize(children.end, counters.len());
                counters.push(CachePadded::new(Counter { arrivals: AtomicU64::new(0), children }));
            }
            level = level.end..workers + counters.len();
        }
        Self { parents, counters, deserted_after: CachePadded::new(AtomicU64::new(u64::MAX)) }
    }

    #[inline]
    fn root(&self) -> &Counter {
        &self.counters[self.counters.len() - 1]
    }
}

/// One worker's place in a tree. It alternates between `arrive` and a `check` that returns true.
///
/// One thread allocates all members side by side, and every `check` writes, so each has cache lines of its own.
#[repr(align(128))]
pub(super) struct Member {
    tree: Arc<Tree>,
    team: Team,
    /// Kept, because making one writes to the team's reference count, which all share.
    waiter: Waiter,
    worker: usize,
    /// How many generations it has entered.
    generation: u64,
    waiting: bool,
    /// It is inside `merge`, or that panicked, and then the generation never completes.
    merging: bool,
}

impl Member {
    pub fn all(team: &Team) -> Vec<Self> {
        let tree = Arc::new(Tree::new(team.workers()));
        let member = |worker| Self {
            tree: tree.clone(),
            team: team.clone(),
            waiter: team.waiter(worker),
            worker,
            generation: 0,
            waiting: false,
            merging: false,
        };
        (0..team.workers()).map(member).collect()
    }

    pub fn team(&self) -> &Team {
        &self.team
    }

    pub fn worker(&self) -> usize {
        self.worker
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting
    }

    /// Which of two buffers belongs to the generation that `check` has yet to see complete.
    ///
    /// Two are enough: a worker comes back to one only after all have entered the generation in between.
    pub fn parity(&self) -> usize {
        (self.generation + u64::from(!self.waiting)) as usize % 2
    }

    /// The number of vertices below the root.
    pub fn vertices(&self) -> usize {
        self.tree.parents.len()
    }

    /// The root's children.
    pub fn top(&self) -> Range<usize> {
        self.tree.root().children.clone()
    }

    /// Enters the next generation. The last to reach a vertex below the root calls `merge(vertex, children)`,
    /// ordered after the arrival of all beneath it, and goes on up.
    pub fn arrive(&mut self, mut merge: impl FnMut(usize, Range<usize>)) {
        assert!(!self.waiting, "a member arrives once in each generation");
        self.generation += 1;
        self.waiting = true;
        let mut vertex = self.worker;
        loop {
            let parent = self.tree.parents[vertex];
            let counter = &self.tree.counters[parent];
            // Release: publishes this subtree's writes. Acquire: the last takes over those of its siblings.
            // Pairs with itself, and with the load in `check`.
            if counter.arrivals.fetch_add(1, AcqRel) + 1 < counter.quota(self.generation) {
                return;
            }
            vertex = self.team.workers() + parent;
            if vertex == self.vertices() {
                return self.team.wake_all();
            }
            self.merging = true;
            merge(vertex, counter.children.clone());
            self.merging = false;
        }
    }

    /// Whether all have entered this member's generation.
    #[inline]
    pub fn check(&mut self) -> bool {
        let root = self.tree.root();
        // Acquire: pairs with the `fetch_add` in `arrive`, to see what all wrote before they arrived.
        self.waiting = root.arrivals.load(Acquire) < root.quota(self.generation);
        !self.waiting
    }

    /// Blocks until `check` is true, or panics if it never will be.
    pub fn wait(&mut self) {
        while !self.check() {
            // Relaxed: carries no data, and `drop` wakes us after writing it.
            let deserted = self.tree.deserted_after.load(Relaxed) < self.generation;
            assert!(!deserted, "worker {} waits for a worker whose endpoint was dropped", self.worker);
            self.waiter.idle(None);
        }
        self.waiter.reset();
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        let entered = self.generation - u64::from(self.merging);
        // Relaxed: pairs with the load in `wait` through the fence in `wake_all`.
        if self.tree.deserted_after.fetch_min(entered, Relaxed) > entered {
            self.team.wake_all();
        }
    }
}
