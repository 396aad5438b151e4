//! What studies and statistics cost. Each line is a ratio of best times, from runs that take turns.

use std::collections::VecDeque;
use std::hint::black_box;
use std::time::Instant;

use warpline::rand_distr::Exp1;
use warpline::stats::{Request, Resource};
use warpline::study::{Results, Study};
use warpline::{Context, Model, Simulation};

const ARRIVAL_RATE: f64 = 0.9;
const ROUNDS: usize = 9;

enum Event {
    Arrive,
    Depart,
}

/// An M/M/1 queue as one would write it by hand, with the sum of its waits.
struct Bare;

#[derive(Clone, Default)]
struct Queue {
    is_busy: bool,
    arrivals: VecDeque<f64>,
    waited: f64,
}

impl Model for Bare {
    type Time = f64;
    type State = Queue;
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Queue {
        cx.send(0, 0.0, Event::Arrive);
        Queue::default()
    }

    fn handle(&self, queue: &mut Queue, event: &Event, cx: &mut Context<Self>) {
        match event {
            Event::Arrive => {
                cx.send(0, cx.draw(Exp1) / ARRIVAL_RATE, Event::Arrive);
                queue.arrivals.push_back(cx.now());
            }
            Event::Depart => queue.is_busy = false,
        }
        if !queue.is_busy
            && let Some(arrived) = queue.arrivals.pop_front()
        {
            (queue.is_busy, queue.waited) = (true, queue.waited + cx.now() - arrived);
            cx.send(0, cx.draw(Exp1), Event::Depart);
        }
    }
}

/// The same with a resource, and all its statistics.
struct Measured;

impl Model for Measured {
    type Time = f64;
    type State = Resource<()>;
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Resource<()> {
        cx.send(0, 0.0, Event::Arrive);
        Resource::new(1)
    }

    fn handle(&self, server: &mut Resource<()>, event: &Event, cx: &mut Context<Self>) {
        let starts = match event {
            Event::Arrive => {
                cx.send(0, cx.draw(Exp1) / ARRIVAL_RATE, Event::Arrive);
                server.request(cx, ()) == Request::Started(())
            }
            Event::Depart => server.release(cx).is_some(),
        };
        if starts {
            cx.send(0, cx.draw(Exp1), Event::Depart);
        }
    }
}

/// The best time of each, in seconds.
fn race<const N: usize>(rivals: [&dyn Fn(); N]) -> [f64; N] {
    let mut best = [f64::INFINITY; N];
    for _ in 0..ROUNDS {
        for (best, rival) in best.iter_mut().zip(rivals) {
            let started = Instant::now();
            rival();
            *best = best.min(started.elapsed().as_secs_f64());
        }
    }
    best
}

/// Returns the mean number of events.
fn study(replications: u64, end: f64, threads: usize) -> f64 {
    let findings = Study::new(Measured).replications(replications).threads(threads).run(|simulation| {
        Ok(Results::new().with("events", simulation.until(end).run()?.statistics().committed))
    });
    findings.unwrap().scenarios[0].summary["events"].mean
}

fn main() {
    let [one, two] = race([&|| _ = study(200, 5e4, 1), &|| _ = study(200, 5e4, 2)]);
    println!("200 replications: {one:.3} s on one thread, {two:.3} s on two, {:.2} times as fast", one / two);

    let [one, two] =
        race([&|| _ = study(20_000, 5.5, 1), &|| _ = study(20_000, 5.5, 2)]).map(|all| all * 1e6 / 20_000.0);
    println!("a run of {:.1} events: {one:.1} µs on one thread, {two:.1} µs on two", study(1000, 5.5, 1));

    let end = 1e6 / ARRIVAL_RATE;
    let [bare, measured] = race([
        &|| {
            _ = black_box(Simulation::new(&Bare).until(end).run().unwrap().state(0).map(|queue| queue.waited))
        },
        &|| {
            _ = black_box(
                Simulation::new(&Measured).until(end).run().unwrap().state(0).map(|it| it.waits().mean()),
            )
        },
    ]);
    println!(
        "a million customers: {bare:.3} s bare, {measured:.3} s with a resource, {:.2} times as long",
        measured / bare
    );
}
