//! Single runs, each under a watchdog, and the check of their results.

use std::hash::Hash;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use warpline::cli::Digest;
use warpline::models::Queues;
use warpline::{Model, Monitor, Simulation, Statistics, Stop};

use super::models::packets::Packets;
use super::models::warehouses::Warehouses;
use super::workload::{Setup, Shape, Workload};

/// The longest that a watchdog sleeps, and so that a signal waits.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Runs a workload. It is a parameter so that a test can show a faulty one being caught.
pub type Engine = fn(&Workload, Setup, &Monitor) -> anyhow::Result<Trial>;

pub fn simulate(workload: &Workload, setup: Setup, monitor: &Monitor) -> anyhow::Result<Trial> {
    let Workload { shape, lps, end, .. } = *workload;
    match shape {
        Shape::Phold(phold) => run(phold.model(lps)?, end, setup, monitor),
        Shape::Packets { no_lookahead } => run(Packets { lps, no_lookahead }, end, setup, monitor),
        Shape::Warehouses => run(Warehouses { lps }, end, setup, monitor),
        Shape::Queues => run(Queues::new(lps, lps)?, end, setup, monitor),
    }
}

/// Its digest is that of `warpline run`.
fn run<M: Model<Time = f64, State: Hash, Output: Hash>>(
    model: M,
    end: f64,
    setup: Setup,
    monitor: &Monitor,
) -> anyhow::Result<Trial> {
    let mut simulation =
        Simulation::new(&model).until(end).mode(setup.mode).threads(setup.threads).pin(true).monitor(monitor);
    if let Some(gvt) = setup.gvt {
        simulation = simulation.gvt(gvt);
    }
    let mut digest = Digest::default();
    let outcome = simulation.run_with(|time, lp, output| digest.add_output(time, lp, &output))?;
    for (lp, state) in outcome.states() {
        digest.add_state(lp, state);
    }
    Ok(Trial {
        statistics: outcome.statistics().clone(),
        digest: digest.to_string(),
        time: outcome.time(),
        is_cut_short: outcome.stop() == Stop::Interrupted,
    })
}

#[derive(Debug, thiserror::Error)]
#[error("a signal stopped the bench")]
pub struct Interrupted;

impl Interrupted {
    pub fn check(signal: &Monitor) -> Result<(), Self> {
        if signal.is_interrupted() { Err(Self) } else { Ok(()) }
    }
}

/// One finished run.
#[derive(Clone)]
pub struct Trial {
    pub statistics: Statistics,
    pub digest: String,
    /// The virtual time that it reached.
    pub time: f64,
    pub is_cut_short: bool,
}

impl Trial {
    pub fn seconds(&self) -> f64 {
        self.statistics.elapsed.as_secs_f64().max(1e-9)
    }

    /// Committed events a second.
    pub fn rate(&self) -> f64 {
        self.statistics.committed as f64 / self.seconds()
    }
}

/// The comparisons with a sequential run.
#[derive(Default)]
pub struct Checks {
    pub count: usize,
    pub mismatches: Vec<String>,
}

pub struct Runner {
    engine: Engine,
    /// What a signal interrupts. Each run has a monitor of its own, since its watchdog may also cut it short.
    pub signal: Monitor,
    pub checks: Checks,
}

impl Runner {
    pub fn new(engine: Engine, signal: Monitor) -> Self {
        Self { engine, signal, checks: Checks::default() }
    }

    /// It needs no limit, since workloads are sized by it.
    pub fn sequential(&self, workload: &Workload) -> anyhow::Result<Trial> {
        self.watched(workload, Setup::SEQUENTIAL, |_| Some(POLL_INTERVAL))
    }

    /// A run that is cut short once it has taken `limit`.
    pub fn within(&self, limit: Duration, workload: &Workload, setup: Setup) -> anyhow::Result<Trial> {
        let started = Instant::now();
        self.watched(workload, setup, |_| limit.checked_sub(started.elapsed()))
    }

    /// A run that goes on for as long as `watch` says when to ask it again.
    pub fn watched(
        &self,
        workload: &Workload,
        setup: Setup,
        mut watch: impl FnMut(&Monitor) -> Option<Duration> + Send,
    ) -> anyhow::Result<Trial> {
        Interrupted::check(&self.signal)?;
        let monitor = &Monitor::new();
        let trial = thread::scope(|scope| {
            let (_running, ended) = mpsc::channel::<()>();
            let watchdog = move || {
                while let Some(wait) = watch(monitor).filter(|_| !self.signal.is_interrupted()) {
                    if ended.recv_timeout(wait.min(POLL_INTERVAL)) != Err(RecvTimeoutError::Timeout) {
                        return;
                    }
                }
                monitor.interrupt();
            };
            thread::Builder::new().name("watchdog".into()).spawn_scoped(scope, watchdog)?;
            (self.engine)(workload, setup, monitor)
        });
        let trial = trial.with_context(|| format!("`{workload} {setup}` failed"))?;
        Interrupted::check(&self.signal)?;
        Ok(trial)
    }

    /// Whether `trial` has the sequential result. `whole` keeps the workload's sequential run, once there is one.
    pub fn check(
        &mut self,
        workload: &Workload,
        setup: Setup,
        trial: &Trial,
        whole: &mut Option<Trial>,
    ) -> anyhow::Result<bool> {
        let ran = Workload { end: if trial.is_cut_short { trial.time } else { workload.end }, ..*workload };
        let mut part = None;
        let reference = match if trial.is_cut_short { &mut part } else { whole } {
            Some(reference) => reference,
            unknown => unknown.insert(self.sequential(&ran.with_work(0))?),
        };
        let (events, expected) = (trial.statistics.committed, reference.statistics.committed);
        let matches = trial.digest == reference.digest && events == expected;
        self.checks.count += 1;
        if !matches {
            self.checks.mismatches.push(format!(
                "`{ran} {setup}` gave the digest {} in {events} events, and the sequential run {} in {expected}",
                trial.digest, reference.digest
            ));
        }
        Ok(matches)
    }
}

#[cfg(test)]
mod tests {
    use warpline::Mode;

    use super::*;

    #[test]
    fn an_endless_run_is_cut_short_and_checked_as_far_as_it_got() {
        for workload in [Workload::SPARSE].into_iter().chain(Workload::MODELS) {
            assert_cut_short_and_checked(Workload { lps: 64, end: 1e15, ..workload });
        }
    }

    fn assert_cut_short_and_checked(workload: Workload) {
        let setup = Setup { mode: Mode::TimeWarp, gvt: None, threads: 2 };
        let (sender, results) = mpsc::channel();
        thread::spawn(move || {
            let mut runner = Runner::new(simulate, Monitor::new());
            let trial = runner.within(Duration::from_millis(30), &workload, setup).unwrap();
            let forged = Trial { digest: "0".repeat(16), ..trial.clone() };
            let matches = [&trial, &forged].map(|it| runner.check(&workload, setup, it, &mut None).unwrap());
            sender.send((trial.is_cut_short, matches))
        });
        assert_eq!(results.recv_timeout(Duration::from_secs(300)), Ok((true, [true, false])), "{workload}");
    }
}
