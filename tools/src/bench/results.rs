//! All that a bench has measured.

use std::time::Duration;

use super::machine::Machine;
use super::pinning::Pinning;
use super::plan::Plan;
use super::primitives::Latency;
use super::runner::{Checks, Trial};
use super::study::Study;
use super::workload::{Setup, Workload};
use crate::text::ratio;

pub struct Results {
    pub plan: Plan,
    pub machine: Machine,
    pub pinning: Vec<Pinning>,
    pub latencies: Vec<Latency>,
    pub measurements: Vec<Measurement>,
    pub checks: Checks,
    pub elapsed: Duration,
    /// False after a signal or an error.
    pub is_complete: bool,
}

impl Results {
    pub fn new(plan: Plan, machine: Machine) -> Self {
        Self {
            plan,
            machine,
            pinning: Vec::new(),
            latencies: Vec::new(),
            measurements: Vec::new(),
            checks: Checks::default(),
            elapsed: Duration::ZERO,
            is_complete: false,
        }
    }

    pub fn of(&self, study: Study) -> impl Iterator<Item = &Measurement> {
        self.measurements.iter().filter(move |measurement| measurement.study == study)
    }

    /// Its rate over the sequential rate; in weak scaling, over that of one thread's share.
    pub fn speedup(&self, measurement: &Measurement) -> f64 {
        ratio(measurement.best.rate(), self.measurements[measurement.baseline].best.rate())
    }

    pub fn efficiency(&self, measurement: &Measurement) -> f64 {
        self.speedup(measurement) / measurement.setup.threads as f64
    }

    /// Whether it may go into a chart or a finding, where it would be read as what the machine can do.
    pub fn is_sound(&self, measurement: &Measurement) -> bool {
        measurement.matches && !self.machine.is_oversubscribed(measurement.setup.threads)
    }
}

/// The repeats of one workload under one setup.
pub struct Measurement {
    pub study: Study,
    pub workload: Workload,
    pub setup: Setup,
    /// The repeat with the highest rate.
    pub best: Trial,
    pub rates: Vec<f64>,
    /// Whether every repeat had the sequential result.
    pub matches: bool,
    /// Where the sequential run of its group is among all measurements.
    baseline: usize,
}

impl Measurement {
    pub fn new(
        study: Study,
        workload: Workload,
        setup: Setup,
        baseline: usize,
        trial: Trial,
        matches: bool,
    ) -> Self {
        Self { study, workload, setup, rates: vec![trial.rate()], best: trial, matches, baseline }
    }

    pub fn add(&mut self, trial: Trial, matches: bool) {
        self.rates.push(trial.rate());
        self.matches &= matches;
        if trial.rate() > self.best.rate() {
            self.best = trial;
        }
    }

    pub fn is_sequential(&self) -> bool {
        self.setup == Setup::SEQUENTIAL
    }

    /// What its study varies, apart from the threads.
    pub fn case(&self) -> String {
        match (self.study, self.setup.gvt) {
            (_, Some(gvt)) => gvt.to_string(),
            (Study::Modes | Study::Gvt, None) => self.setup.mode.to_string(),
            _ => self.workload.name.to_owned(),
        }
    }

    /// The share of executed events that were undone.
    pub fn rollback_share(&self) -> f64 {
        ratio(self.best.statistics.rolled_back as f64, self.best.statistics.executed as f64)
    }

    /// Whether the starting of threads may be much of its time.
    pub fn is_brief(&self) -> bool {
        self.best.seconds() < 0.02
    }
}
