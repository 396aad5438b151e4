//! Workloads of many shapes, on one thread and on two, beside a plain loop on `BinaryHeap` that does the same work.
//!
//! Each LP holds one event, and passes a quarter of those it gets to a random LP. The handler only looks a delay up, so
//! the engine is nearly all that is timed. An argument selects the rows whose names contain it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use warpline::{Context, Model, Simulation, Time};

const EVENTS: f64 = 2e6;
const TABLE: usize = 4093;
const TURNS: usize = 3;
const POPULATIONS: [u32; 4] = [10, 300, 10_000, 300_000];

/// The inverse of a distribution function.
type Quantile = fn(f64) -> f64;

const DELAYS: [(&str, Quantile); 4] = [
    ("exponential", |u| -(1.0 - u).ln()),
    ("constant", |_| 1.0),
    ("bimodal", |u| if u < 0.9 { u * 0.01 } else { u * 10.0 }),
    ("heavy-tailed", |u| (1.0 - u).powf(-1.0 / 1.2) - 1.0),
];

trait Clock: Time {
    fn of(units: f64) -> Self;
    /// Bits that sort as the time does.
    fn bits(self) -> u64;
    fn add(bits: u64, delay: Self) -> u64;
}

impl Clock for f64 {
    fn of(units: f64) -> f64 {
        units
    }

    fn bits(self) -> u64 {
        self.to_bits()
    }

    fn add(bits: u64, delay: f64) -> u64 {
        (f64::from_bits(bits) + delay).to_bits()
    }
}

impl Clock for u64 {
    /// So coarse that most events tie.
    fn of(units: f64) -> u64 {
        (units * 100.0).ceil() as u64
    }

    fn bits(self) -> u64 {
        self
    }

    fn add(bits: u64, delay: u64) -> u64 {
        bits + delay
    }
}

/// Events have a payload of `WORDS` words.
#[derive(Clone, Copy)]
struct Hold<'a, T, const WORDS: usize> {
    population: u32,
    delays: &'a [T; TABLE],
}

impl<T: Clock, const WORDS: usize> Hold<'_, T, WORDS> {
    fn draw(&self, me: u32, position: &mut u64) -> (u32, T) {
        *position = position.wrapping_mul(0xD134_2543_DE82_EF95).wrapping_add(1);
        let pick = |shift: u32, bound: u64| ((*position >> shift & 0xFF_FFFF) * bound) >> 24;
        let to = if *position >> 62 == 0 { pick(38, self.population.into()) as u32 } else { me };
        (to, self.delays[pick(14, TABLE as u64) as usize])
    }

    /// Events are (time, sender, send count, receiver, payload).
    fn on_a_heap(&self, until: T) -> u64 {
        let mut lps: Vec<_> = (0..self.population).map(|lp| (first_position(lp), 0u32)).collect();
        let mut send = |me: u32, now: u64, payload: [u64; WORDS]| {
            let (position, sent) = &mut lps[me as usize];
            let (to, delay) = self.draw(me, position);
            *sent += 1;
            Reverse((T::add(now, delay), me, *sent, to, payload))
        };
        let mut heap: BinaryHeap<_> = (0..self.population).map(|lp| send(lp, 0, [0; WORDS])).collect();
        let mut events = 0;
        while let Some(Reverse((now, _, _, me, payload))) = heap.pop().filter(|next| next.0.0 < until.bits())
        {
            heap.push(send(me, now, payload));
            events += 1;
        }
        events
    }
}

fn first_position(lp: u32) -> u64 {
    u64::from(lp + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl<T: Clock, const WORDS: usize> Model for Hold<'_, T, WORDS> {
    type Time = T;
    type State = u64;
    type Event = [u64; WORDS];
    type Output = ();

    fn lps(&self) -> u32 {
        self.population
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        let mut position = first_position(cx.me());
        self.handle(&mut position, &[0; WORDS], cx);
        position
    }

    #[inline(always)]
    fn handle(&self, position: &mut u64, payload: &[u64; WORDS], cx: &mut Context<Self>) {
        let (to, delay) = self.draw(cx.me(), position);
        cx.send(to, delay, *payload);
    }
}

fn row<T: Clock, const WORDS: usize>((shape, quantile): (&str, Quantile)) {
    let name = format!("{}, {shape}, {} bytes", std::any::type_name::<T>(), 8 * WORDS);
    if !std::env::args().skip(1).all(|word| word.starts_with('-') || name.contains(&word)) {
        return;
    }
    let units: [f64; TABLE] = std::array::from_fn(|at| quantile((at as f64 + 0.5) / TABLE as f64));
    let cells = POPULATIONS.map(|population| {
        let model = Hold::<T, WORDS> { population, delays: &units.map(T::of) };
        let until = T::of(units.iter().sum::<f64>() / TABLE as f64 * EVENTS / f64::from(population));
        let run = |threads| {
            Simulation::new(model).threads(threads).until(until).run().unwrap().statistics().committed
        };
        let (mut best, mut events) = ([f64::MAX; 3], [0; 3]);
        for threads in (0..3).cycle().take(3 * TURNS) {
            let started = Instant::now();
            events[threads] = if threads == 0 { model.on_a_heap(until) } else { run(threads) };
            best[threads] = best[threads].min(started.elapsed().as_secs_f64());
        }
        assert_eq!(events, [events[0]; 3], "all do the same work");
        format!("{:.2}, {:.2}", best[0] / best[1], best[1] / best[2])
    });
    println!("| {name} | {} |", cells.join(" | "));
}

fn main() {
    println!("One thread over the heap, and two threads over one, with {POPULATIONS:?} LPs:");
    DELAYS.into_iter().for_each(row::<f64, 0>);
    DELAYS.into_iter().for_each(row::<u64, 0>);
    row::<f64, 32>(DELAYS[0]);
}
