//! The pending-event set beside `BinaryHeap`, in the hold model: take the next event, and put it back later.
//!
//! The queue is timed through the sequential engine, with a handler that only looks a delay up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use warpline::{Context, Mode, Model, Simulation};

const EVENTS: u64 = 2_000_000;
const TABLE: usize = 4093;

/// The inverse of a distribution function.
type Quantile = fn(f64) -> f64;

const DELAYS: [(&str, Quantile); 4] = [
    ("exponential", |u| -(1.0 - u).ln()),
    ("constant", |_| 1.0),
    ("bimodal", |u| if u < 0.9 { u * 0.01 } else { u * 10.0 }),
    ("heavy-tailed", |u| (1.0 - u).powf(-1.0 / 1.2) - 1.0),
];

/// One event per LP, each with a payload of `WORDS` words.
#[derive(Clone, Copy)]
struct Hold<'a, const WORDS: usize> {
    population: u32,
    delays: &'a [f64; TABLE],
}

impl<const WORDS: usize> Hold<'_, WORDS> {
    fn delay(&self, position: &mut u32) -> f64 {
        *position = position.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        self.delays[((u64::from(*position) * TABLE as u64) >> 32) as usize]
    }

    fn on_a_heap(&self, until: f64) -> u64 {
        let mut positions: Vec<u32> = (0..self.population).map(first_position).collect();
        let first = |(lp, position)| Reverse((self.delay(position).to_bits(), lp, [0u64; WORDS]));
        let mut heap: BinaryHeap<_> = (0u32..).zip(&mut positions).map(first).collect();
        let mut events = 0;
        while let Some(Reverse((time, lp, payload))) = heap.pop().filter(|next| next.0.0 < until.to_bits()) {
            let time = f64::from_bits(time) + self.delay(&mut positions[lp as usize]);
            heap.push(Reverse((time.to_bits(), lp, payload)));
            events += 1;
        }
        events
    }
}

fn first_position(lp: u32) -> u32 {
    lp.wrapping_mul(0x9E37_79B9)
}

impl<const WORDS: usize> Model for Hold<'_, WORDS> {
    type Time = f64;
    type State = u32;
    type Event = [u64; WORDS];
    type Output = ();

    fn lps(&self) -> u32 {
        self.population
    }

    fn init(&self, cx: &mut Context<Self>) -> u32 {
        let mut position = first_position(cx.me());
        cx.send(cx.me(), self.delay(&mut position), [0; WORDS]);
        position
    }

    fn handle(&self, position: &mut u32, payload: &[u64; WORDS], cx: &mut Context<Self>) {
        cx.send(cx.me(), self.delay(position), *payload);
    }
}

fn compare<const WORDS: usize>(c: &mut Criterion, name: &str, quantile: Quantile, population: u32) {
    let delays = std::array::from_fn(|at| quantile((at as f64 + 0.5) / TABLE as f64));
    let model = Hold::<WORDS> { population, delays: &delays };
    let until = delays.iter().sum::<f64>() / TABLE as f64 * EVENTS as f64 / f64::from(population);
    let run =
        || Simulation::new(model).mode(Mode::Sequential).until(until).run().unwrap().statistics().committed;
    let events = run();
    assert_eq!(events, model.on_a_heap(until), "both do the same work");

    let mut group = c.benchmark_group(format!("queue/{name}/{}-byte", 8 * WORDS));
    group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(events));
    group.bench_function(BenchmarkId::new("warpline", population), |b| b.iter(run));
    group.bench_function(BenchmarkId::new("heap", population), |b| {
        b.iter(|| model.on_a_heap(black_box(until)))
    });
}

fn queue(c: &mut Criterion) {
    for (name, quantile) in DELAYS {
        for population in [100, 10_000, 300_000] {
            compare::<0>(c, name, quantile, population);
        }
    }
    compare::<32>(c, DELAYS[0].0, DELAYS[0].1, 10_000);
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(std::time::Duration::from_millis(200))
        .measurement_time(std::time::Duration::from_secs(1));
    targets = queue
}
criterion_main!(benches);
