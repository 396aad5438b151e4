//! Panics, threads, long histories and unusual element types.

use std::cmp::Ordering;
use std::mem::{forget, take};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use super::{clones_in, counted};
use crate::model::undo::{UndoCell, UndoDeque, UndoMap, UndoVec, save};

#[test]
fn a_handler_that_panics_midway_rolls_back() {
    type State = (UndoVec<u32>, UndoDeque<u32>);
    let handlers: [fn(&mut State); 8] = [
        |(vec, _)| vec[usize::MAX] = 0,
        |(vec, _)| vec[1..usize::MAX].fill(0),
        |(vec, _)| vec.insert(usize::MAX, 0),
        |(vec, _)| vec.swap(0, 99),
        |(vec, _)| vec.retain(|&item| item == 3 && panic!("midway")),
        |(_, deque)| deque[usize::MAX] = 0,
        |(_, deque)| deque.insert(usize::MAX, 0),
        |(_, deque)| deque.extend((0..).inspect(|&item| assert!(item < 2))),
    ];
    for handler in handlers {
        let mut state: State = ([1, 2, 3, 4].into(), [1, 2, 3, 4].into());
        let (start, saved) = (state.clone(), save(&state));
        state.0[0] = 9;
        state.1.pop_front();
        assert!(catch_unwind(AssertUnwindSafe(|| handler(&mut state))).is_err());
        assert_eq!(save(&state), state);
        state = saved;
        assert_eq!(state, start);
    }
}

#[derive(Debug)]
struct Fragile(bool);

impl Clone for Fragile {
    fn clone(&self) -> Self {
        assert!(!self.0, "broken");
        Self(false)
    }
}

#[test]
fn a_panic_while_saving_leaves_later_clones_deep() {
    assert!(catch_unwind(|| save(&vec![Fragile(true)])).is_err());
    let vec = UndoVec::from([counted(1), counted(2)]);
    let _saved = save(&vec);
    assert_eq!(clones_in(|| drop(vec.clone())), 2);
}

#[test]
#[should_panic(expected = "lost its history")]
fn a_log_broken_by_a_panicking_clone_says_so() {
    let mut vec = UndoVec::from([Fragile(false)]);
    let saved = save(&vec);
    vec[0].0 = true;
    assert!(catch_unwind(AssertUnwindSafe(|| save(&vec))).is_err());
    drop(Vec::from(saved));
}

#[test]
fn a_container_sent_to_another_thread_rolls_back_on_both() {
    for _ in 0..200 {
        let mut state: UndoVec<_> = (0..100).collect();
        let saved = save(&state);
        state[0] = -1;
        state = save(&state);
        let mut sent = take(&mut state);
        thread::scope(|scope| {
            scope.spawn(move || {
                let saved = save(&sent);
                sent[1] = -2;
                assert_eq!(save(&sent)[..3], [-1, -2, 2]);
                assert_eq!(saved[..3], [-1, 1, 2]);
            });
            state = saved;
            state[2] = -3;
            assert_eq!(save(&state)[..3], [0, 1, -3]);
        });
    }
}

#[test]
fn a_leaked_container_rolls_back() {
    let mut state = UndoCell::new(1);
    let saved = save(&state);
    *state = 2;
    forget(take(&mut state));
    assert_eq!(saved.into_inner(), 1);
}

#[test]
fn a_long_log_is_rewound_and_freed_without_recursion() {
    let long_log = || {
        let mut state = UndoVec::from([0]);
        let oldest = save(&state);
        for _ in 0..100_000 {
            state[0] += 1;
            drop(save(&state));
        }
        oldest
    };
    drop(long_log());
    assert_eq!(*long_log(), [0]);
}

#[test]
fn a_key_replaced_by_an_equal_one_rolls_back() {
    #[derive(Clone, Debug, Eq)]
    struct Key(&'static str);
    impl Ord for Key {
        fn cmp(&self, other: &Self) -> Ordering {
            self.0.len().cmp(&other.0.len())
        }
    }
    impl PartialOrd for Key {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }
    impl PartialEq for Key {
        fn eq(&self, other: &Self) -> bool {
            self.cmp(other).is_eq()
        }
    }

    let mut map = UndoMap::from([(Key("old"), 1)]);
    let older = save(&map);
    map.pop_first();
    map.insert(Key("new"), 2);
    let newer = save(&map);
    drop(map);
    assert_eq!(format!("{newer:?}"), r#"{Key("new"): 2}"#);
    drop(newer);
    assert_eq!(format!("{older:?}"), r#"{Key("old"): 1}"#);
}

#[test]
fn a_recursive_type_rolls_back() {
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Tree(UndoVec<Tree>);

    let mut root = Tree([Tree([Tree::default()].into()), Tree::default()].into());
    let (start, saved) = (root.clone(), save(&root));
    let mut child = root.0.remove(0);
    child.0.push(take(&mut root));
    root = child;
    assert_eq!(save(&root), root);
    assert_ne!(root, start);
    root = saved;
    assert_eq!(root, start);
}
