//! What talking to a running simulation costs: from an injection to its committed output under full PHOLD load,
//! a query under that load, a step over nothing, and the processor time of a run that stands still.

use std::sync::mpsc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use warpline::live::{Live, Update};
use warpline::rand::RngExt;
use warpline::{Context, Model, Simulation};

const LPS: u32 = 8192;
const SAMPLES: u32 = 2000;

/// PHOLD, in which an injected event only echoes.
#[derive(Clone, Copy)]
struct Load {
    start_events: u32,
    lookahead: f64,
}

enum Event {
    Hop,
    Echo,
}

impl Load {
    fn hop(&self, to: u32, cx: &mut Context<Self>) {
        let delay = self.lookahead - (1.0 - self.lookahead) * (1.0 - cx.rng().random::<f64>()).ln();
        cx.send(to, delay, Event::Hop);
    }

    fn start(self) -> Live<Self> {
        Simulation::new(self).threads(2).start().unwrap()
    }
}

impl Model for Load {
    type Time = f64;
    type State = u64;
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        LPS
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        (0..self.start_events).for_each(|_| self.hop(cx.me(), cx));
        0
    }

    fn handle(&self, count: &mut u64, event: &Event, cx: &mut Context<Self>) {
        *count += 1;
        match event {
            Event::Echo => cx.emit(()),
            Event::Hop if cx.rng().random::<f64>() < 0.25 => self.hop(cx.rng().random_range(0..LPS), cx),
            Event::Hop => self.hop(cx.me(), cx),
        }
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }
}

/// `act` returns when what it started was done.
fn percentiles(name: &str, gap: Duration, mut act: impl FnMut(u32) -> Instant) {
    let mut nanos = Histogram::<u64>::new(3).unwrap();
    for sample in 0..SAMPLES {
        sleep(gap);
        let started = Instant::now();
        nanos.record((act(sample) - started).as_nanos() as u64).unwrap();
    }
    let micros = |quantile| nanos.value_at_quantile(quantile) as f64 / 1e3;
    println!(
        "{name:34} median {:7.1} µs   p99 {:7.1} µs   max {:8.1} µs",
        micros(0.5),
        micros(0.99),
        micros(1.0)
    );
}

fn under_load(name: &str, load: Load) {
    let (live, (echoes, echo)) = (load.start(), mpsc::channel());
    live.subscribe(move |update| {
        !matches!(update, Update::Output { .. }) || echoes.send(Instant::now()).is_ok()
    });
    live.resume();
    let (gap, started) = (Duration::from_micros(500), Instant::now());
    percentiles(&format!("injection to output, {name}"), gap, |sample| {
        live.inject(sample * 4, Event::Echo).unwrap();
        echo.recv().unwrap()
    });
    println!(
        "{:34} {:.1} million events a second",
        "  load meanwhile",
        live.progress().committed as f64 / started.elapsed().as_micros() as f64
    );
    percentiles(&format!("query, {name}"), gap, |sample| {
        live.query(sample * 4).map(|_| Instant::now()).unwrap()
    });
}

/// The processor time of all threads, from Linux's scheduler.
fn processor_time() -> Option<Duration> {
    let tasks = std::fs::read_dir("/proc/self/task").ok()?;
    let nanos = tasks.map(|task| {
        std::fs::read_to_string(task.ok()?.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<u64>()
            .ok()
    });
    nanos.sum::<Option<u64>>().map(Duration::from_nanos)
}

fn standing(name: &str, load: Load, set_going: impl FnOnce(&Live<Load>)) {
    let live = load.start();
    set_going(&live);
    sleep(Duration::from_millis(100));
    let (before, started) = (processor_time(), Instant::now());
    sleep(Duration::from_secs(2));
    if let Some((before, after)) = before.zip(processor_time()) {
        println!("{name:34} {:.2}% of a core", 100.0 * (after - before).div_duration_f64(started.elapsed()));
    }
}

fn main() {
    let (sparse, empty) =
        (Load { start_events: 1, lookahead: 0.0 }, Load { start_events: 0, lookahead: 0.0 });
    under_load("sparse", sparse);
    under_load("dense", Load { start_events: 16, lookahead: 0.1 });
    let live = empty.start();
    percentiles("step over nothing", Duration::ZERO, |step| {
        live.run_until(f64::from(step + 1)).map(|_| Instant::now()).unwrap()
    });
    drop(live);
    standing("paused", sparse, |live| drop(live.run_until(5.0)));
    standing("idle", empty, Live::resume);
    standing("paced, 800 events a second", sparse, |live| {
        live.pace(0.1).unwrap();
        live.resume();
    });
}
