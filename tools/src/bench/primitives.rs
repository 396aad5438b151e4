//! The latency of the four operations of `warpline::comm`, while a whole team performs them.

use std::hint::black_box;
use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use core_affinity::CoreId;
use hdrhistogram::Histogram;
use warpline::Monitor;
use warpline::comm::{Reduction, Team};

use super::pinning::Pinning;
use super::runner::Interrupted;

/// A small event, and about as many as a worker publishes at a time.
type Message = [u64; 4];
const MESSAGES: usize = 32;
/// The most operations between two looks at the time that is left.
const LONGEST_BATCH: usize = 1024;

/// One worker's part in one operation, or `None` if it has none.
type Part = Option<Box<dyn FnMut() + Send>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Primitive {
    Barrier,
    Reduction,
    Multirouter,
    Send,
}

/// Times in seconds, over all operations of all workers.
pub struct Latency {
    pub primitive: Primitive,
    pub threads: usize,
    pub samples: u64,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl Primitive {
    pub const ALL: [Self; 4] = [Self::Barrier, Self::Reduction, Self::Multirouter, Self::Send];

    pub fn name(self) -> &'static str {
        match self {
            Self::Barrier => "barrier",
            Self::Reduction => "reduction",
            Self::Multirouter => "multirouter",
            Self::Send => "send",
        }
    }

    /// Repeats the operation for about `time`, on the CPUs that the engine would use.
    pub(super) fn measure(
        self,
        pinning: &Pinning,
        time: Duration,
        signal: &Monitor,
    ) -> anyhow::Result<Latency> {
        let (threads, team) = (pinning.threads, Team::new(pinning.threads));
        let all_started = &OnceLock::<bool>::new();
        let histogram = thread::scope(|scope| {
            let spawn = |(me, (part, slowest))| {
                thread::Builder::new().spawn_scoped(scope, move || {
                    if let Some(cpus) = &pinning.cpus {
                        core_affinity::set_for_current(CoreId { id: cpus[me] });
                    }
                    all_started.wait().then(|| sample(part, slowest, time, signal))
                })
            };
            let ends = self.parts(&team).into_iter().zip(team.max());
            let workers: Result<Vec<_>, _> = ends.enumerate().map(spawn).collect();
            all_started.get_or_init(|| workers.is_ok());
            let mut whole = nanoseconds();
            for worker in workers.with_context(|| format!("cannot start {threads} threads"))? {
                let own = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                whole.add(own.expect("all threads started"))?;
            }
            anyhow::Ok(whole)
        })?;
        Interrupted::check(signal)?;
        let [p50, p90, p99, p999, max] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| histogram.value_at_quantile(quantile) as f64 / 1e9);
        Ok(Latency { primitive: self, threads, samples: histogram.len(), p50, p90, p99, p999, max })
    }

    fn parts(self, team: &Team) -> Vec<Part> {
        fn each<E>(endpoints: Vec<E>, part: impl Fn(usize, E) -> Part) -> Vec<Part> {
            endpoints.into_iter().enumerate().map(|(me, endpoint)| part(me, endpoint)).collect()
        }
        let workers = team.workers();
        let take = |_, message: Message| _ = black_box(message);
        match self {
            Self::Barrier => {
                each(team.fuzzy_barrier(), |_, mut barrier| Some(Box::new(move || barrier.sync())))
            }
            Self::Reduction => {
                each(team.min(), |me, mut min| Some(Box::new(move || _ = black_box(min.reduce(me as f64)))))
            }
            // Each worker deals its messages out among those that follow it.
            Self::Multirouter => each(team.multirouter(), |me, mut router| {
                let to: [_; MESSAGES] =
                    std::array::from_fn(|nth| (me + 1 + nth % (workers - 1).max(1)) % workers);
                Some(Box::new(move || {
                    to.iter().for_each(|&to| router.send(to, Message::default()));
                    router.route(take);
                }))
            }),
            // One message goes to the worker half a team away, and back. An odd worker out has no part.
            Self::Send => each(team.lanes(), |me, mut lanes| {
                let (half, mut waiter) = (workers / 2, team.waiter(me));
                let (serves, partner) = if me < half.max(1) { (true, me + half) } else { (false, me - half) };
                let round_trip = move || {
                    for sends in [serves, !serves] {
                        if sends {
                            lanes.send(partner, Message::default());
                            lanes.publish();
                        } else {
                            waiter.wait_until(|| lanes.receive(take) > 0);
                        }
                    }
                };
                (serves || partner < half).then(|| Box::new(round_trip) as _)
            }),
        }
    }
}

/// Times each operation, after a warm-up. `slowest` gives all workers one clock, so they do equally many.
fn sample(
    mut part: Part,
    mut slowest: Reduction<Duration>,
    time: Duration,
    signal: &Monitor,
) -> Histogram<u64> {
    let (mut histogram, mut times) = (nanoseconds(), vec![Duration::ZERO]);
    let mut elapsed = slowest.reduce(Duration::ZERO);
    let started = Instant::now();
    loop {
        let is_warm = elapsed >= time / 10;
        if let Some(operation) = &mut part {
            let mut last = Instant::now();
            for time in &mut times {
                operation();
                let now = Instant::now();
                (*time, last) = (now - last, now);
            }
            if is_warm {
                times.iter().for_each(|time| histogram.saturating_record(time.as_nanos() as u64));
            }
        }
        let before = elapsed;
        elapsed = slowest.reduce(Interrupted::check(signal).map_or(Duration::MAX, |()| started.elapsed()));
        if is_warm && elapsed >= time {
            return histogram;
        }
        let is_quick = elapsed - before < (time / 32).min(Duration::from_millis(20));
        let batch = if is_quick { 2 * times.len() } else { times.len() / 2 };
        times.resize(batch.clamp(1, LONGEST_BATCH), Duration::ZERO);
    }
}

/// To within 1%, and up to an hour.
fn nanoseconds() -> Histogram<u64> {
    Histogram::new_with_max(3_600_000_000_000, 2).expect("the bounds are valid")
}
