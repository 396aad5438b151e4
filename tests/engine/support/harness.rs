//! Ways to run a model and to compare runs.

use std::fmt::Debug;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use warpline::{Context, Error, Gvt, Mode, Model, Outcome, Simulation, Statistics, Stop};

/// Ends the test process if it is not dropped in time: a hung run cannot be stopped from outside.
pub struct Deadline(#[expect(dead_code)] mpsc::Sender<()>);

pub fn deadline(what: impl Debug) -> Deadline {
    let what = format!("{:?} {what:?}", std::thread::current().name());
    let (alive, dropped) = mpsc::channel();
    std::thread::spawn(move || {
        if dropped.recv_timeout(Duration::from_secs(180)) == Err(RecvTimeoutError::Timeout) {
            let _ = writeln!(std::io::stderr(), "deadline passed: {what}");
            // An enclosing deadline, which may know more, gets to speak too.
            std::thread::sleep(Duration::from_secs(1));
            std::process::exit(1);
        }
    });
    Deadline(alive)
}

#[derive(Clone, Copy, Debug)]
pub struct Way {
    pub mode: Mode,
    pub gvt: Gvt,
    pub threads: usize,
}

impl Way {
    pub const SEQUENTIAL: Self = Self { mode: Mode::Sequential, gvt: Gvt::Speedes, threads: 1 };

    /// With a fixed placement, so that `auto` does not fold a small test onto one worker.
    pub fn of<M: Model>(self, model: M) -> Simulation<M> {
        Simulation::new(model).mode(self.mode).gvt(self.gvt).threads(self.threads).balance(false)
    }

    pub fn speculates(self) -> bool {
        self.threads > 1 && !matches!(self.mode, Mode::Sequential | Mode::FixedTimeBuckets)
    }
}

/// Every parallel mode, under each shared-memory GVT algorithm that applies.
pub fn ways(has_lookahead: bool, threads: &[usize]) -> Vec<Way> {
    let mut ways = Vec::new();
    for &mode in Mode::ALL.iter().filter(|&&mode| mode != Mode::Sequential) {
        for gvt in [Gvt::Speedes, Gvt::Fujimoto] {
            if mode != Mode::FixedTimeBuckets || (has_lookahead && gvt == Gvt::Speedes) {
                ways.extend(threads.iter().map(|&threads| Way { mode, gvt, threads }));
            }
        }
    }
    ways
}

/// The same, after the sequential way.
pub fn all_ways(has_lookahead: bool, threads: &[usize]) -> Vec<Way> {
    [vec![Way::SEQUENTIAL], ways(has_lookahead, threads)].concat()
}

/// All of a run that must be the same in every mode.
#[derive(Debug, PartialEq)]
pub struct Record<T, S, O> {
    pub output: Vec<(T, u32, O)>,
    pub end: Result<End<T, S>, String>,
}

#[derive(Debug, PartialEq)]
pub struct End<T, S> {
    pub stop: Stop,
    pub time: T,
    pub committed: u64,
    pub states: Vec<S>,
}

pub type RecordOf<M> = Record<<M as Model>::Time, <M as Model>::State, <M as Model>::Output>;

pub fn record<M: Model>(simulation: Simulation<M>) -> (RecordOf<M>, Statistics) {
    let mut output = Vec::new();
    let outcome = run_into(&mut output, simulation);
    record_of(output, outcome)
}

pub fn run_into<M: Model>(
    output: &mut Vec<(M::Time, u32, M::Output)>,
    simulation: Simulation<M>,
) -> Result<Outcome<M>, Error> {
    let _deadline = deadline("a run");
    simulation.run_with(|time, lp, value| output.push((time, lp, value)))
}

pub fn record_of<M: Model>(
    output: Vec<(M::Time, u32, M::Output)>,
    outcome: Result<Outcome<M>, Error>,
) -> (RecordOf<M>, Statistics) {
    let statistics = outcome.as_ref().map(|outcome| outcome.statistics().clone()).unwrap_or_default();
    let end = outcome.map_err(|error| error.to_string()).map(|outcome| End {
        stop: outcome.stop(),
        time: outcome.time(),
        committed: statistics.committed,
        states: outcome.states().map(|(_, state)| state.clone()).collect(),
    });
    (Record { output, end }, statistics)
}

/// Runs `simulation`, and fails unless it gives the `expected` record.
#[track_caller]
pub fn agrees<M>(simulation: Simulation<M>, expected: &RecordOf<M>, how: impl Debug) -> Statistics
where
    M: Model<State: PartialEq, Output: PartialEq>,
{
    let (found, statistics) = record(simulation);
    let brief = |record: &RecordOf<M>| {
        let end = record.end.as_ref().map(|end| (end.stop, end.time, end.committed));
        format!("{} outputs, {end:?}", record.output.len())
    };
    assert!(found == *expected, "{how:?}\n   found {}\nexpected {}", brief(&found), brief(expected));
    statistics
}

pub type Handler<'a> = dyn Fn(&mut u64, u64, &mut Context<Script>) + Sync + 'a;

/// A model from two closures, with ticks for time and a number for everything else.
#[derive(Clone, Copy)]
pub struct Script<'a> {
    pub lps: u32,
    pub lookahead: u64,
    pub init: &'a (dyn Fn(&mut Context<Script>) + Sync),
    pub handle: &'a Handler<'a>,
}

impl Model for Script<'_> {
    type Time = u64;
    type State = u64;
    type Event = u64;
    type Output = u64;

    fn lps(&self) -> u32 {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        (self.init)(cx);
        0
    }

    fn handle(&self, state: &mut u64, event: &u64, cx: &mut Context<Self>) {
        (self.handle)(state, *event, cx);
    }

    fn lookahead(&self) -> u64 {
        self.lookahead
    }
}

pub fn fold(hash: u64, word: u64) -> u64 {
    let mixed = (hash ^ word).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    mixed ^ (mixed >> 29)
}

/// Holds a handler up until another worker has got somewhere, which forces a straggler.
pub fn wait_for(flag: &AtomicBool) {
    let started = Instant::now();
    while !flag.load(SeqCst) && started.elapsed() < Duration::from_secs(60) {
        std::thread::sleep(Duration::from_micros(100));
    }
}
