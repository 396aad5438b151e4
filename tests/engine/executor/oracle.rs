//! The sequential run against a loop on `BinaryHeap` that shares no code with it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use warpline::Stop;

use crate::support::chaos::{Chaos, Clock, Engine, Parcel, Shape, Trouble};
use crate::support::harness::{Way, record};

struct Ordered<T>(T);

impl<T: PartialOrd> Ord for Ordered<T> {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.partial_cmp(&other.0).unwrap()
    }
}

impl<T: PartialOrd> PartialOrd for Ordered<T> {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: PartialOrd> PartialEq for Ordered<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T: PartialOrd> Eq for Ordered<T> {}

/// Time, depth, priority, sender and a serial number, which orders one sender's events as its count would.
type Key<T> = (Ordered<T>, u32, i8, u32, u64);

struct Heap<T> {
    keys: BinaryHeap<Reverse<Key<T>>>,
    /// A cancelled event is taken out of here.
    events: HashMap<u64, (u32, Parcel)>,
    serial: u64,
    me: u32,
    now: T,
    depth: u32,
    output: Vec<(T, u32, u64)>,
}

impl<T: Clock> Engine<T> for Heap<T> {
    type Handle = u64;

    fn me(&self) -> u32 {
        self.me
    }

    fn send(&mut self, to: u32, delay: T, priority: i8, parcel: Parcel) {
        let time = self.now + delay;
        let depth = if time > self.now { 0 } else { self.depth + 1 };
        self.serial += 1;
        self.keys.push(Reverse((Ordered(time), depth, priority, self.me, self.serial)));
        self.events.insert(self.serial, (to, parcel));
    }

    fn set_timer(&mut self, delay: T, parcel: Parcel) -> u64 {
        self.send(self.me, delay, 0, parcel);
        self.serial
    }

    fn cancel(&mut self, timer: u64) {
        self.events.remove(&timer);
    }

    fn emit(&mut self, word: u64) {
        self.output.push((self.now, self.me, word));
    }
}

fn holds<T: Clock>(shape: Shape) {
    let (model, until) = (Chaos::<T>::new(shape), shape.until.map(T::units));
    let (keys, events, output) = Default::default();
    let mut heap = Heap { keys, events, serial: 0, me: 0, now: T::ZERO, depth: 0, output };
    let mut states = Vec::new();
    for me in 0..shape.lps {
        heap.me = me;
        states.push(model.start(&mut heap));
    }
    let (mut committed, mut stop) = (0, Stop::NoEvents);
    while let Some(Reverse((Ordered(time), depth, _, _, serial))) = heap.keys.pop() {
        let Some((me, parcel)) = heap.events.remove(&serial) else { continue };
        if let Some(until) = until.filter(|&until| time >= until) {
            (heap.now, stop) = (until, Stop::EndTime);
            break;
        }
        (heap.me, heap.now, heap.depth) = (me, time, depth);
        model.step(&mut states[me as usize], &parcel, &mut heap);
        committed += 1;
    }

    let simulation = Way::SEQUENTIAL.of(model);
    let (found, _) = record(match until {
        Some(until) => simulation.until(until),
        None => simulation,
    });
    let end = found.end.unwrap();
    assert_eq!((end.committed, end.stop, end.time), (committed, stop, heap.now), "{shape:?}");
    assert!(end.states.iter().map(|state| state.hash).eq(states.iter().map(|state| state.hash)), "{shape:?}");
    assert!(found.output == heap.output, "{shape:?}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn sequential_run_equals_a_binary_heap_loop(seed: u64) {
        let shape = Shape { trouble: Trouble::None, ..Shape::random(seed) };
        holds::<f64>(shape);
        holds::<u64>(shape);
    }
}

#[test]
fn sequential_run_equals_a_binary_heap_loop_with_many_events_pending() {
    for spread in [1, 4, 100_000] {
        let shape =
            Shape { lps: 5000, starters: 5000, receivers: 5000, events: 100_000, spread, ..Shape::busy(3) };
        holds::<f64>(shape);
        holds::<u64>(Shape { timers: 100, ..shape });
    }
}
