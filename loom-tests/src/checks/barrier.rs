use loom::cell::Cell;

use super::{explore, on_threads};
use crate::comm::Team;

/// Each worker writes a plain cell before each generation, and reads all the others' after it.
fn generations(workers: usize, generations: usize) {
    let cells: Vec<_> = (0..workers).map(|_| [Cell::new(0), Cell::new(0)]).collect();
    on_threads(Team::new(workers).fuzzy_barrier(), move |me, barrier| {
        for generation in 1..=generations {
            cells[me][generation % 2].set(generation);
            barrier.sync();
            assert!(cells.iter().all(|cell| cell[generation % 2].get() == generation));
        }
    });
}

#[test]
fn one_counter_orders_consecutive_generations() {
    explore(4, || generations(2, 3));
}

#[test]
fn an_uneven_tree_orders_consecutive_generations() {
    explore(2, || generations(3, 2));
}

#[test]
fn a_full_tree_orders_a_generation() {
    explore(1, || generations(4, 1));
}

#[test]
fn dropping_an_endpoint_that_has_entered_strands_nobody() {
    explore(4, || {
        on_threads(Team::new(2).fuzzy_barrier().into_iter().map(Some).collect(), |me, barrier| {
            let mut barrier = barrier.take().unwrap();
            if me == 0 { barrier.nb_sync() } else { barrier.sync() }
        });
    });
}
