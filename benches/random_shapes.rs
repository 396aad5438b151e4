//! Hunts for models that lose by a second thread. Each seed draws a shape, which runs with default settings for about
//! half a second, and the worst are printed last.
//!
//! `cargo bench --bench random_shapes -- FIRST_SEED COUNT` picks the seeds; the default is `0 24`.

use std::hint::black_box;
use std::time::Instant;

use warpline::rand::rngs::Xoshiro256PlusPlus;
use warpline::rand::seq::IndexedRandom;
use warpline::rand::{RngExt, SeedableRng};
use warpline::{Context, Mode, Model, Simulation};

const SECONDS: f64 = 0.5;
const TURNS: usize = 3;
const WORST: usize = 5;
/// In ticks, beyond the least delay.
const MEAN_DELAY: u64 = 1000;

#[derive(Clone, Copy, Debug)]
struct Shape {
    lps: u32,
    events_each: u32,
    /// A state has this many allocations of 256 bytes, which is what makes a copy dear.
    blocks: usize,
    /// The words that an event holds on the heap.
    payload: usize,
    /// Steps of arithmetic in each event.
    work: u32,
    /// The percentages of events that go to another LP, of those that go to one of the `hot` first, and that emit output.
    remote: u32,
    skew: u32,
    emitting: u32,
    hot: u32,
    least_delay: u64,
    is_declared: bool,
    /// Delays are multiples of this, so a large one makes ties.
    grain: u64,
}

impl Shape {
    fn drawn(seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut pick = |choices: &[u32]| *choices.choose(&mut rng).unwrap();
        let lps = pick(&[16, 200, 3000, 50_000]);
        Self {
            lps,
            events_each: pick(&[1, 1, 8]),
            blocks: pick(&[0, 0, 1, 16, 256]).min(200_000 / lps) as usize,
            payload: pick(&[0, 0, 4, 64]) as usize,
            work: pick(&[0, 0, 30, 500]),
            remote: pick(&[10, 50, 100]),
            skew: pick(&[0, 0, 30, 90]),
            emitting: pick(&[0, 0, 2, 100]),
            hot: pick(&[1, 8]),
            least_delay: pick(&[0, 1, 100, 1000]).into(),
            is_declared: pick(&[0, 1]) == 1,
            grain: pick(&[1, 1, 500]).into(),
        }
    }

    fn send(&self, hash: u64, cx: &mut Context<Self>) {
        let receivers = if cx.rng().random_ratio(self.skew, 100) { self.hot } else { self.lps };
        let to = if cx.rng().random_ratio(self.remote, 100) {
            cx.rng().random_range(0..receivers)
        } else {
            cx.me()
        };
        let extra = cx.rng().random_range(0..2 * MEAN_DELAY) / self.grain * self.grain;
        cx.send(to, self.least_delay + extra, vec![hash; self.payload]);
    }

    /// The seconds that a run takes, and a digest of its states and output.
    fn run(self, mode: Mode, threads: usize, until: u64) -> (f64, u64) {
        let (started, mut digest) = (Instant::now(), 0);
        let simulation = Simulation::new(self).mode(mode).threads(threads).until(until);
        let outcome = simulation.run_with(|_, _, output| digest = mix(digest, output)).unwrap();
        let seconds = started.elapsed().as_secs_f64();
        (seconds, outcome.states().fold(digest, |digest, (_, state)| mix(digest, state.0)))
    }
}

fn mix(hash: u64, value: u64) -> u64 {
    (hash.rotate_left(23) ^ value).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl Model for Shape {
    type Time = u64;
    type State = (u64, Vec<Vec<u64>>);
    type Event = Vec<u64>;
    type Output = u64;

    fn lps(&self) -> u32 {
        self.lps
    }

    fn lookahead(&self) -> u64 {
        if self.is_declared { self.least_delay } else { 0 }
    }

    fn init(&self, cx: &mut Context<Self>) -> Self::State {
        (0..self.events_each).for_each(|_| self.send(1, cx));
        (cx.me().into(), vec![vec![0; 32]; self.blocks])
    }

    fn handle(&self, (hash, blocks): &mut Self::State, payload: &Vec<u64>, cx: &mut Context<Self>) {
        *hash = mix(*hash, payload.iter().fold(cx.now(), |sum, word| sum ^ word));
        (0..self.work).for_each(|step| *hash = black_box(mix(*hash, step.into())));
        if let Some(block) = blocks.get_mut((*hash >> 32) as usize % self.blocks.max(1)) {
            block[*hash as usize % 32] = *hash;
        }
        if cx.rng().random_ratio(self.emitting, 100) {
            cx.emit(*hash);
        }
        self.send(*hash, cx);
    }
}

/// One thread over the sequential run, and two threads over one.
fn ratios(shape: Shape) -> [f64; 2] {
    let mut until = MEAN_DELAY;
    let seconds = loop {
        match shape.run(Mode::Auto, 1, until).0 {
            ..0.08 => until *= 3,
            seconds => break seconds,
        }
    };
    let until = (until as f64 * SECONDS / seconds) as u64;
    let (ways, mut best) = ([(Mode::Sequential, 1), (Mode::Auto, 1), (Mode::Auto, 2)], [f64::MAX; 3]);
    for _ in 0..TURNS {
        let runs = ways.map(|(mode, threads)| shape.run(mode, threads, until));
        assert!(runs.iter().all(|run| run.1 == runs[0].1), "the results differ: {shape:?}");
        best = [0, 1, 2].map(|way| best[way].min(runs[way].0));
    }
    [best[0] / best[1], best[1] / best[2]]
}

fn main() {
    let mut numbers = std::env::args().filter_map(|word| word.parse::<u64>().ok());
    let (first, count) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(24));
    let print = |&(seed, [one, two]): &(u64, [f64; 2])| {
        println!("{seed:4} {one:5.2} {two:5.2}  {:?}", Shape::drawn(seed))
    };
    println!("The seed, one thread over the sequential run, and two threads over one:");
    let mut all: Vec<_> =
        (first..first + count).map(|seed| (seed, ratios(Shape::drawn(seed)))).inspect(print).collect();
    all.sort_by(|(_, a), (_, b)| a[0].min(a[1]).total_cmp(&b[0].min(b[1])));
    println!("The worst:");
    all.iter().take(WORST).for_each(print);
}
