//! Three ways to save a 64 KB state of which each event changes four words, under Time Warp.

use std::marker::PhantomData;
use std::ops::IndexMut;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use warpline::rand::RngExt;
use warpline::undo::UndoVec;
use warpline::{Context, Mode, Model, Simulation};

const LPS: u32 = 64;
const WORDS: usize = 64 * 1024 / size_of::<u64>();
const WORDS_CHANGED: usize = 4;
const END: f64 = 2000.0;

/// PHOLD, with a table of type `T` in each LP.
struct Tables<T> {
    /// What one save allocates.
    saved_bytes: usize,
    table: PhantomData<fn() -> T>,
}

impl<T: Clone + Send + From<Vec<u64>> + IndexMut<usize, Output = u64>> Model for Tables<T> {
    type Time = f64;
    type State = T;
    type Event = u64;
    type Output = ();

    fn lps(&self) -> u32 {
        LPS
    }

    fn init(&self, cx: &mut Context<Self>) -> T {
        let delay = cx.rng().random();
        cx.send(cx.me(), delay, 1);
        vec![1; WORDS].into()
    }

    fn handle(&self, table: &mut T, &(mut sum): &u64, cx: &mut Context<Self>) {
        for _ in 0..WORDS_CHANGED {
            let word = &mut table[cx.rng().random_range(0..WORDS)];
            sum = sum.wrapping_add(*word);
            *word = sum;
        }
        let to = if cx.rng().random_bool(0.25) { cx.rng().random_range(0..LPS) } else { cx.me() };
        let delay = cx.rng().random_range(0.5..1.5);
        cx.send(to, delay, sum);
    }

    fn state_heap_size(&self, _: &T) -> usize {
        self.saved_bytes
    }
}

fn time_warp<T>(saved_bytes: usize) -> Simulation<Tables<T>>
where
    Tables<T>: Model<Time = f64>,
{
    Simulation::new(Tables { saved_bytes, table: PhantomData }).until(END).mode(Mode::TimeWarp)
}

fn committed(simulation: Simulation<impl Model>) -> u64 {
    let outcome = simulation.run().expect("the model is valid");
    let statistics = outcome.statistics();
    assert!(statistics.safe < statistics.committed / 2, "most events must run with history");
    statistics.committed
}

/// One thread shows the cost of saving alone; two add rollbacks.
fn state_saving(criterion: &mut Criterion) {
    for threads in [1, 2] {
        let plain = || time_warp::<Vec<u64>>(WORDS * size_of::<u64>()).threads(threads);
        let logged = || time_warp::<UndoVec<u64>>(WORDS_CHANGED * size_of::<[u64; 3]>()).threads(threads);

        let mut group = criterion.benchmark_group(format!("state_saving/threads={threads}"));
        group.sample_size(10).sampling_mode(SamplingMode::Flat);
        group.throughput(Throughput::Elements(committed(logged())));
        group.bench_function("copy_every_event", |b| b.iter(|| committed(plain().save_interval(1))));
        group.bench_function("copy_periodically", |b| b.iter(|| committed(plain())));
        group.bench_function("undo_vec_every_event", |b| b.iter(|| committed(logged().save_interval(1))));
        group.bench_function("undo_vec", |b| b.iter(|| committed(logged())));
        group.finish();
    }
}

criterion_group!(benches, state_saving);
criterion_main!(benches);
