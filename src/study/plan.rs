//! Which runs a study makes, and when it has enough.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::schedule::{Scheduler, Share};
use super::{Findings, Replication, Results, Scenario};
use crate::{Error, Monitor};

/// Each run keeps its results until the end, at some hundred bytes.
const MOST_RUNS: u64 = 100_000_000;
const MOST_THREADS: usize = 4096;

/// All that does not depend on the model.
pub(super) struct Plan {
    pub replications: u64,
    pub most_replications: u64,
    precisions: Vec<Precision>,
    pub confidence: f64,
    pub seed: u64,
    pub threads: Option<usize>,
    pub monitor: Monitor,
    pub progress: Option<Box<dyn Fn(u64, u64) + Send + Sync>>,
}

struct Precision {
    /// The result that it is for; `None` for all.
    result: Option<String>,
    /// How far an interval may reach from its mean, as a share of that.
    share: f64,
}

/// The names and values that tell a scenario from the others.
pub(super) type Parameters = Vec<(String, String)>;

/// Runs a scenario with a seed, on a share of the machine.
type Run<'a> = &'a (dyn Fn(usize, u64, Share) -> Result<Results, Error> + Sync);

impl Default for Plan {
    fn default() -> Self {
        Self {
            replications: 10,
            most_replications: 10_000,
            precisions: Vec::new(),
            confidence: 0.95,
            seed: 0,
            threads: None,
            monitor: Monitor::new(),
            progress: None,
        }
    }
}

impl Plan {
    pub fn add_precision(&mut self, result: Option<String>, share: f64) {
        self.precisions.push(Precision { result, share });
    }

    /// It goes in rounds, whose sizes follow from the results alone.
    pub fn carry_out(
        &self,
        scenarios: &[Parameters],
        stack_bytes: usize,
        run: Run,
    ) -> Result<Findings, Error> {
        let (width, threads) = (scenarios.len() as u64, self.check(scenarios.len() as u64)?);
        let scenarios = scenarios.iter().cloned().map(Scenario::new).collect();
        let mut findings =
            Findings { scenarios, confidence: self.confidence, is_interrupted: false, is_precise: None };
        // Relaxed: it only shows progress.
        let (finished, refusal) = (AtomicU64::new(0), OnceLock::new());
        let (mut done, mut wanted) = (0, self.replications);
        let mut scheduler = Scheduler::new(threads, stack_bytes);
        while wanted > done && !findings.is_interrupted {
            // All scenarios take one replication before any takes the next, so that an interrupt leaves pairs.
            let runs = scheduler.spread((wanted - done) * width, &|index, turn| {
                let (number, is_over) =
                    (done + index / width, || self.monitor.is_interrupted() || refusal.get().is_some());
                let seed = self.seed_of(number);
                if is_over() {
                    return None;
                }
                let results = turn.run(|share| contain(|| run((index % width) as usize, seed, share)));
                if let Err(Error::Settings(reason)) = &results {
                    refusal.get_or_init(|| reason.clone());
                }
                // An interrupt may have cut it short.
                if is_over() {
                    return None;
                }
                if let Some(show) = &self.progress {
                    show(finished.fetch_add(1, Relaxed) + 1, wanted * width);
                }
                Some(Replication { number, seed, results })
            })?;
            if let Some(reason) = refusal.get() {
                return Err(Error::Settings(reason.clone()));
            }
            findings.is_interrupted = (runs.len() as u64) < (wanted - done) * width;
            for (index, run) in runs {
                findings.scenarios[(index % width) as usize].replications.push(run);
            }
            findings.summarise();
            done = wanted;
            if !self.precisions.is_empty() {
                let shortfall = self.shortfall(&findings)?;
                let have_results =
                    findings.scenarios.iter().all(|scenario| scenario.successes().next().is_some());
                findings.is_precise = Some(shortfall <= 1.0 && have_results);
                wanted = next_round(done, shortfall).min(self.most_replications).min(MOST_RUNS / width);
            }
        }
        Ok(findings)
    }

    /// Returns the number of threads.
    fn check(&self, scenarios: u64) -> Result<usize, Error> {
        let threads =
            self.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let complaint = if !(1..=MOST_RUNS).contains(&self.replications.saturating_mul(scenarios)) {
            format!(
                "a study has from 1 to {MOST_RUNS} runs, not {} replications of {scenarios} scenarios",
                self.replications
            )
        } else if !(1..=MOST_THREADS).contains(&threads) {
            format!("the number of threads must be from 1 to {MOST_THREADS}, not {threads}")
        } else if !(self.confidence > 0.0 && self.confidence < 1.0) {
            format!("the confidence must be between 0 and 1, such as 0.95, not {}", self.confidence)
        } else if let Some(Precision { share, .. }) =
            self.precisions.iter().find(|precision| !(precision.share > 0.0 && precision.share < 1.0))
        {
            format!("a precision must be between 0 and 1, such as 0.01 for 1%, not {share}")
        } else {
            return Ok(threads);
        };
        Err(Error::Settings(complaint))
    }

    /// Those of one study follow each other, from a start that other studies' are far from. JSON holds them exactly.
    fn seed_of(&self, number: u64) -> u64 {
        let mixed = (self.seed ^ self.seed >> 32).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (mixed >> 16) + number
    }

    /// How many times too wide the worst interval is. It is NaN where more runs would not help: all so far have failed.
    fn shortfall(&self, findings: &Findings) -> Result<f64, Error> {
        let intervals = || findings.scenarios.iter().flat_map(|scenario| scenario.summary.iter());
        let mut worst = f64::NAN;
        for Precision { result, share } in &self.precisions {
            let mut chosen = intervals()
                .filter(|(name, _)| result.as_ref().is_none_or(|result| result == name))
                .peekable();
            if let (Some(result), None, Some(_)) = (result, chosen.peek(), intervals().next()) {
                let names: Vec<_> = findings.scenarios[0].summary.iter().map(|(name, _)| name).collect();
                return Err(Error::Settings(format!(
                    "there is no result {result:?}; choose one of {}",
                    names.join(", ")
                )));
            }
            // A result that no run has counts only if it was asked for by name.
            for (_, interval) in chosen.filter(|(_, interval)| interval.count > 0 || result.is_some()) {
                worst =
                    worst.max(if interval.count < 2 { f64::INFINITY } else { interval.precision() / share });
            }
        }
        Ok(worst)
    }
}

/// An interval narrows with the root of the count. A few runs tell its width badly, so the count at most doubles.
fn next_round(done: u64, shortfall: f64) -> u64 {
    if shortfall > 1.0 { (done as f64 * (shortfall * shortfall).clamp(1.1, 2.0)).ceil() as u64 } else { done }
}

/// The caller's own code may panic too.
fn contain(run: impl FnOnce() -> Result<Results, Error>) -> Result<Results, Error> {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::Panic(text.unwrap_or("(no message)").to_owned()))
    })
}
