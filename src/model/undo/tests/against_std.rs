//! Random changes, saves, restores and commits, against standard containers that are copied in full.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::mem::{swap, take};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{ALIVE, Counted, counted};
use crate::model::undo::{UndoCell, UndoDeque, UndoMap, UndoVec, save};

/// Which change to make, and two numbers to make it with.
type Change = (u8, u32, u32);

fn flip(item: Option<&mut Counted>, bits: u32) {
    if let Some(item) = item {
        item.0 ^= bits;
    }
}

/// Expands the same changes for an undo container and for its standard twin.
macro_rules! changes {
    ($name:ident, $vec:ident, $deque:ident, $map:ident, $cell:ident) => {
        #[derive(Clone, Debug, Default, Hash)]
        struct $name {
            vec: $vec<Counted>,
            deque: $deque<Counted>,
            map: $map<Counted, Counted>,
            cell: $cell<Vec<Counted>>,
            nested: $map<u32, $vec<$deque<Counted>>>,
            wrapped: Vec<Option<Box<$cell<$vec<Counted>>>>>,
        }

        impl $name {
            fn new(len: u32) -> Self {
                let mut state = Self { wrapped: vec![None, None], ..Self::default() };
                state.vec = (0..len).map(counted).collect();
                state.deque = (0..len).map(counted).collect();
                state.map = (0..len).map(|n| (counted(n), counted(n))).collect();
                state
            }

            /// Returns what the change took out of the state, to be kept for a while like an event.
            fn change(&mut self, part: u8, (kind, a, b): Change) -> Self {
                let mut out = Self::default();
                let wrapped = &mut self.wrapped[a as usize % 2];
                match (part, kind) {
                    (0, _) => Self::change_vec(&mut self.vec, (kind, a, b), &mut out),
                    (1, _) => Self::change_deque(&mut self.deque, (kind, a, b), &mut out),
                    (2, _) => Self::change_map(&mut self.map, (kind, a, b), &mut out),
                    (3, 0) => out.cell = take(&mut self.cell),
                    (3, 1..4) => self.cell.push(counted(a)),
                    (3, 4) => *wrapped = None,
                    (3, 5) => swap(&mut self.vec, &mut ***wrapped.get_or_insert_default()),
                    (3, _) => Self::change_vec(wrapped.get_or_insert_default(), (kind - 6, a, b), &mut out),
                    (4, 0) => out.nested.extend(self.nested.pop_first()),
                    (4, 1) => self.nested.entry(a % 2).or_default().push(take(&mut self.deque)),
                    (4, 2) => self.deque = self.nested.entry(a % 2).or_default().pop().unwrap_or_default(),
                    _ => {
                        let row = self.nested.entry(b % 2).or_default();
                        row.resize(row.len().max(2), Default::default());
                        Self::change_deque(&mut row[a as usize % 2], (kind, a / 2, b), &mut out);
                    }
                }
                out
            }

            fn change_vec(vec: &mut $vec<Counted>, (kind, a, b): Change, out: &mut Self) {
                let len = vec.len();
                let (i, j) = (a as usize % (len + 1), b as usize % (len + 1));
                match kind {
                    0 => out.vec = take(vec),
                    1 if i < len => vec[i] = counted(b),
                    2 => flip(vec.get_mut(i), b),
                    3 => flip(vec.last_mut(), b),
                    4 | 5 => out.vec.extend(vec.pop()),
                    6 => vec.insert(i, counted(b)),
                    7 if i < len => out.vec.push(vec.remove(i)),
                    8 if i < len => out.vec.push(vec.swap_remove(i)),
                    9 if i.max(j) < len => vec.swap(i, j),
                    10 => vec.truncate(len.saturating_sub(i % 4)),
                    11 => vec.resize((len + i % 5).saturating_sub(2), counted(b)),
                    12 => vec[i..len.min(i + 3)].reverse(),
                    13 if b % 5 == 0 => vec.clear(),
                    13 if b % 5 == 1 => vec.retain(|item| item.0 % 7 != a % 7),
                    13 if b % 5 == 2 => vec.iter_mut().for_each(|item| item.0 ^= a),
                    13 if b % 5 == 3 => vec.as_mut_slice().sort(),
                    13 => out.vec = take(vec).into_iter().collect(),
                    14 => vec.extend((0..a % 20).map(counted)),
                    _ => vec.push(counted(b)),
                }
            }

            fn change_deque(deque: &mut $deque<Counted>, (kind, a, b): Change, out: &mut Self) {
                let len = deque.len();
                let (i, j) = (a as usize % (len + 1), b as usize % (len + 1));
                match kind {
                    0 => out.deque = take(deque),
                    1 if i < len => deque[i] = counted(b),
                    2 => flip(deque.get_mut(i), b),
                    3 => flip(deque.front_mut(), b),
                    4 => flip(deque.back_mut(), b),
                    5 | 6 => out.deque.extend(deque.pop_front()),
                    7 => out.deque.extend(deque.pop_back()),
                    8 => deque.insert(i, counted(b)),
                    9 => out.deque.extend(deque.remove(i)),
                    10 if i.max(j) < len => deque.swap(i, j),
                    11 => deque.truncate(len.saturating_sub(i % 4)),
                    12 if b % 4 == 0 => deque.clear(),
                    12 if b % 4 == 1 => deque.retain(|item| item.0 % 7 != a % 7),
                    12 if b % 4 == 2 => deque.iter_mut().for_each(|item| item.0 ^= a),
                    12 => out.deque = take(deque).into_iter().collect(),
                    13 | 14 => deque.push_front(counted(b)),
                    _ => deque.push_back(counted(b)),
                }
            }

            fn change_map(map: &mut $map<Counted, Counted>, (kind, a, b): Change, out: &mut Self) {
                let key = counted(a % 48);
                match kind {
                    0 => out.map = take(map),
                    1 | 2 => flip(map.get_mut(&key), b),
                    3 | 4 => map.entry(key).or_insert_with(|| counted(0)).0 ^= b,
                    5..8 => out.vec.extend(map.remove(&key)),
                    8 => out.map.extend(map.pop_first()),
                    9 => out.map.extend(map.pop_last()),
                    10 if b % 5 == 0 => map.clear(),
                    10 if b % 5 == 1 => map.retain(|key, _| key.0 % 7 != a % 7),
                    10 if b % 5 == 2 => map.iter_mut().for_each(|(key, item)| item.0 ^= key.0),
                    10 if b % 5 == 3 => map.values_mut().for_each(|item| item.0 ^= a),
                    10 => out.map = take(map).into_iter().collect(),
                    _ => out.vec.extend(map.insert(key, counted(b))),
                }
            }
        }
    };
}

changes!(Undo, UndoVec, UndoDeque, UndoMap, UndoCell);
changes!(Plain, Vec, VecDeque, BTreeMap, Box);

#[derive(Clone, Debug)]
enum Step {
    Change(Change),
    Save,
    /// Restores this many saves in a row, newest first.
    RollBack(usize),
    /// Restores the newest save and keeps it, as coasting forward does.
    RestoreAndKeep,
    CommitOldest,
    DropSave(usize),
    /// Opens the state. Nothing else does, so that unopened markers get saved, moved and dropped too.
    Compare,
    /// Restores any save and keeps all, later ones too.
    Branch(usize),
    /// Looks into a save while the live state exists.
    CompareSave(usize),
    DeepCopy,
    DeliverEvents,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        40 => (0..18u8, 0..1000u32, 0..1000u32).prop_map(Step::Change),
        16 => Just(Step::Save),
        4 => (1..4usize).prop_map(Step::RollBack),
        2 => Just(Step::RestoreAndKeep),
        4 => Just(Step::CommitOldest),
        2 => (0..8usize).prop_map(Step::DropSave),
        4 => Just(Step::Compare),
        1 => (0..8usize).prop_map(Step::Branch),
        1 => (0..8usize).prop_map(Step::CompareSave),
        1 => Just(Step::DeepCopy),
        4 => Just(Step::DeliverEvents),
    ]
}

fn assert_same((undo, plain): &(Undo, Plain)) {
    fn seen(state: &(impl Debug + Hash), name: &str) -> (String, u64) {
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(state);
        (format!("{state:?}").replacen(name, "", 1), hash)
    }
    assert_eq!(seen(undo, "Undo"), seen(plain, "Plain"));
}

/// Changes the parts in `parts` by turns.
fn run(len: u32, parts: &[u8], steps: Vec<Step>) {
    let saved = |(undo, plain): &(Undo, Plain)| (save(undo), plain.clone());
    let mut state = (Undo::new(len), Plain::new(len));
    let (mut saves, mut events) = (VecDeque::new(), Vec::new());
    for (step, &part) in steps.into_iter().zip(parts.iter().cycle()) {
        match step {
            Step::Change(change) => events.push((state.0.change(part, change), state.1.change(part, change))),
            Step::Save => saves.push_back(saved(&state)),
            Step::RollBack(count) => {
                for older in saves.drain(saves.len().saturating_sub(count)..).rev() {
                    state = older;
                }
            }
            Step::RestoreAndKeep => state = saves.back().map(saved).unwrap_or(state),
            Step::CommitOldest => drop(saves.pop_front()),
            Step::DropSave(index) => drop(saves.remove(index)),
            Step::Compare => assert_same(&state),
            Step::Branch(index) => state = saves.get(index).map(saved).unwrap_or(state),
            Step::CompareSave(index) => {
                if let Some(save) = saves.get(index) {
                    assert_same(save);
                }
            }
            Step::DeepCopy => events.push(state.clone()),
            Step::DeliverEvents => events.drain(..).for_each(|event| assert_same(&event)),
        }
    }
    for last in [state].into_iter().chain(saves.into_iter().rev()).chain(events) {
        assert_same(&last);
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 600,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn every_save_equals_a_full_copy_and_every_element_is_dropped_once(
        len in prop_oneof![0..4u32, 0..48u32],
        parts in vec(0..5u8, 1..4),
        steps in vec(step(), 0..300),
    ) {
        let before = ALIVE.get();
        run(len, &parts, steps);
        prop_assert_eq!(ALIVE.get(), before);
    }
}
