//! `Simulation::check` finds the handlers that rollback would break.

use std::collections::HashMap;
use std::fmt::Debug;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use warpline::{Context, Error, Model, Moment, Simulation};

use crate::support::chaos::{Chaos, Shape};
use crate::support::harness::{Way, agrees, record};

/// Three LPs tick, and from time 4 on LP 1 emits what `step` makes of its state.
struct Suspect<S>(fn() -> S, fn(&mut S) -> u64);

impl<S: Clone + Send> Model for Suspect<S> {
    type Time = u64;
    type State = S;
    type Event = &'static str;
    type Output = u64;

    fn lps(&self) -> u32 {
        3
    }

    fn init(&self, cx: &mut Context<Self>) -> S {
        cx.send(cx.me(), 1, "tick");
        self.0()
    }

    fn handle(&self, state: &mut S, _: &&'static str, cx: &mut Context<Self>) {
        if cx.me() == 1 && cx.now() >= 4 {
            cx.emit(self.1(state));
        }
        cx.send(cx.me(), 1, "tick");
    }
}

fn difference<S: Clone + Send + Debug>(suspect: Suspect<S>) -> String {
    match Simulation::new(suspect).until(10).check().run() {
        Err(Error::Unrepeatable { lp: 1, time: Moment::Ticks(4), event, difference, .. })
            if event == "\"tick\"" =>
        {
            difference
        }
        other => panic!("{other:?}"),
    }
}

fn map() -> HashMap<u64, u64> {
    (0..200).map(|key| (key, key)).collect()
}

#[test]
fn hidden_global_is_found() {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let difference = difference(Suspect(|| (), |()| CALLS.fetch_add(1, Relaxed)));
    assert!(difference.contains("running it again") && difference.contains("emits [1]"), "{difference}");
}

#[test]
fn hash_map_order_is_found() {
    fn in_order(map: &mut HashMap<u64, u64>) -> u64 {
        map.keys().copied().fold(0, crate::support::harness::fold)
    }
    assert!(difference(Suspect(map, in_order)).contains("an LP with the same past"));
    assert!(difference(Suspect(|| (), |()| in_order(&mut map()))).contains("running it again"));
}

#[test]
fn shallow_clone_is_found() {
    let shared = Suspect(Arc::<Mutex<u64>>::default, |count| {
        *count.lock().unwrap() += 1;
        0
    });
    assert!(difference(shared).contains("`Clone` must copy"));
}

#[test]
fn hash_map_whose_order_never_shows_passes() {
    let rebuilt = Suspect(map, |state| {
        *state = state.iter().map(|(key, value)| (*key, value + 1)).collect();
        state.values().sum()
    });
    Simulation::new(rebuilt).until(10).check().run().unwrap();
}

#[test]
fn correct_model_passes_with_the_sequential_result() {
    let model = Chaos::<f64>::new(Shape::busy(9));
    agrees(Simulation::new(model.clone()).check(), &record(Way::SEQUENTIAL.of(model)).0, "checked");
}
