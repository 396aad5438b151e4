use super::{explore, on_threads};
use crate::comm::Team;

/// Each contribution is a bit of its own, so one that is stale, lost or doubled shows.
fn sums(workers: usize, rounds: usize) {
    on_threads(Team::new(workers).sum(), move |me, sum| {
        for round in 0..rounds {
            let shift = round * workers;
            assert_eq!(sum.reduce(1 << me << shift), ((1 << workers) - 1) << shift);
        }
    });
}

#[test]
fn slots_are_reused_without_mixing_rounds() {
    explore(4, || sums(2, 3));
}

#[test]
fn a_tree_combines_back_to_back() {
    explore(2, || sums(3, 2));
    explore(1, || sums(3, 3));
}
