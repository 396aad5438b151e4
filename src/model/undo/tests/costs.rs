//! Work and memory, counted in elements.

use std::collections::VecDeque;

use super::{ALIVE, Counted, clones_in, counted};
use crate::model::undo::{UndoCell, UndoDeque, UndoMap, UndoVec, save};

const LEN: u32 = 1000;

fn long<C: FromIterator<Counted>>() -> C {
    (0..LEN).map(counted).collect()
}

/// Checks that ten saved events, each changing `changes` elements, and their rollback clone only those.
fn assert_costs_its_changes<S: Clone + PartialEq>(mut state: S, changes: usize, event: fn(&mut S, u32)) {
    let start = state.clone();
    let mut saves = vec![save(&state)];
    for _round in 0..3 {
        let forward = clones_in(|| {
            for n in 0..10 {
                event(&mut state, n);
                saves.push(save(&state));
            }
        });
        assert!(state != start);
        let back = clones_in(|| {
            saves.drain(1..).rev().for_each(|saved| state = saved);
            state = save(&saves[0]);
            assert!(state == start);
        });
        assert!(forward <= 10 * changes && back <= 10 * changes, "{forward} forward, {back} back");
    }
}

#[test]
fn saving_and_rolling_back_clone_only_what_changed() {
    assert_costs_its_changes(long::<UndoVec<_>>(), 1, |vec, n| vec[n as usize * 7].0 += 1);
    assert_costs_its_changes(long::<UndoDeque<_>>(), 1, |deque, n| {
        deque.pop_front();
        deque.push_back(counted(n));
    });
    assert_costs_its_changes(long::<UndoDeque<_>>(), 3, |deque, _| drop(deque.remove(2)));
    let map: UndoMap<_, _> = (0..LEN).map(|n| (n, counted(n))).collect();
    assert_costs_its_changes(map, 1, |map, n| drop(map.insert(n * 200, counted(1))));
}

#[test]
fn nested_containers_clone_only_the_innermost_change() {
    let rows: UndoVec<UndoVec<_>> = (0..20).map(|_| long()).collect();
    assert_costs_its_changes(UndoCell::new(rows), 1, |rows, n| rows[n as usize % 3][n as usize].0 += 1);
}

#[test]
fn a_cell_that_is_only_read_is_not_cloned() {
    let state = (UndoCell::new(long::<Vec<_>>()), 0);
    assert_costs_its_changes(state, 0, |(cell, sum), n| *sum += cell[n as usize].0);
}

#[test]
fn writing_the_same_elements_often_costs_one_clone_each() {
    assert_costs_its_changes(long::<UndoVec<_>>(), 2, |vec, _| (0..5000).for_each(|n| vec[n % 2].0 += 1));
}

#[test]
fn a_state_that_is_never_saved_logs_nothing() {
    let mut vec: UndoVec<_> = long();
    assert_eq!(clones_in(|| (0..10).for_each(|n| vec[n].0 += 1)), 0);
    assert_eq!((vec.noted(), ALIVE.get()), (0, LEN as isize));
}

#[test]
fn the_log_reaches_back_only_to_the_oldest_marker() {
    let mut vec: UndoVec<_> = long();
    let mut saves = VecDeque::new();
    for n in 0..10_000 {
        vec[n % 997].0 += 1;
        saves.push_back(save(&vec));
        if saves.len() > 16 {
            saves.pop_front();
        }
        assert_eq!(ALIVE.get() as usize, 2 * vec.len() + saves.len() - 1);
    }
}

#[test]
fn events_without_saves_take_bounded_memory_and_still_roll_back() {
    let mut vec: UndoVec<_> = long();
    let saved = save(&vec);
    for n in 0..100_000 {
        vec[n % 997].0 += 1;
        assert!(vec.noted() < vec.len());
    }
    assert_eq!(ALIVE.get(), 2 * LEN as isize);
    vec = saved;
    assert_eq!(vec, long());
}

#[test]
fn the_backup_is_freed_once_saving_has_stopped() {
    let mut vec: UndoVec<_> = long();
    drop(save(&vec));
    (0..LEN).for_each(|_| vec[0].0 += 1);
    assert_eq!(ALIVE.get(), LEN as isize);
}
