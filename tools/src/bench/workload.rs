//! The PHOLD workloads, and the ways to run one.

use std::fmt;
use std::time::Duration;

use warpline::models::{ParameterError, Phold, Work};
use warpline::{Gvt, Mode, Simulation};

/// The width of a grid, and the fewest LPs of any workload.
pub const ROW: u32 = 64;
/// In mean delays. LPs are given up rather than end sooner, when a run would be mostly set-up.
const EARLY_END: f64 = 16.0;

/// PHOLD with a mean delay of 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    pub name: &'static str,
    pub lps: u32,
    pub is_grid: bool,
    pub start_events: u32,
    pub remote: f64,
    pub lookahead: f64,
    pub work_ns: u64,
    pub end: f64,
}

impl Workload {
    pub const SPARSE: Self = Self {
        name: "sparse",
        lps: 8192,
        is_grid: false,
        start_events: 1,
        remote: 0.25,
        lookahead: 0.0,
        work_ns: 0,
        end: EARLY_END,
    };
    pub const DENSE: Self = Self { name: "dense", start_events: 16, lookahead: 0.1, ..Self::SPARSE };
    pub const LARGE: Self = Self { name: "large", lps: 1 << 19, remote: 0.1, lookahead: 0.1, ..Self::SPARSE };
    pub const RANDOM: Self = Self { name: "random", lps: 1 << 14, ..Self::LARGE };
    pub const GRID: Self = Self { name: "grid", lps: 1 << 14, is_grid: true, remote: 1.0, ..Self::SPARSE };

    /// The mean of the exponential part of a delay.
    pub fn mean(&self) -> f64 {
        1.0 - self.lookahead
    }

    pub fn grid(&self) -> Option<(u32, u32)> {
        self.is_grid.then_some((ROW, self.lps / ROW))
    }

    /// With about `factor` times the events: by doubling the LPs as far as `most_lps`, and then by a later end.
    pub fn grown(mut self, mut factor: f64, most_lps: u32) -> Self {
        while factor >= 2.0 && self.lps < most_lps {
            (self.lps, factor) = (2 * self.lps, factor / 2.0);
        }
        Self { end: (self.end * factor).round().max(1.0), ..self }
    }

    pub fn simulation(&self, setup: Setup) -> Result<Simulation<Phold>, ParameterError> {
        let model = self.grid().map_or(Phold::new(self.lps), |(width, height)| Phold::grid(width, height))?;
        let model = model.start_events(self.start_events).remote(self.remote)?;
        let model = model.delays(self.lookahead, self.mean())?;
        let model = model.work(Work::lasting(Duration::from_nanos(self.work_ns)));
        let simulation = Simulation::new(model).until(self.end).mode(setup.mode).threads(setup.threads);
        Ok(setup.gvt.into_iter().fold(simulation, Simulation::gvt))
    }
}

/// The command that runs it.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { lps, start_events, remote, lookahead, work_ns, end, .. } = self;
        match self.grid() {
            Some((width, height)) => write!(f, "warpline run phold --grid {width}x{height}")?,
            None => write!(f, "warpline run phold --lps {lps}")?,
        }
        write!(f, " --start-events {start_events} --remote {remote} --lookahead {lookahead}")?;
        write!(f, " --mean {} --work-ns {work_ns} --end {end}", self.mean())
    }
}

/// How a workload is run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Setup {
    pub mode: Mode,
    /// `None` for the mode's default.
    pub gvt: Option<Gvt>,
    pub threads: usize,
}

impl Setup {
    pub const SEQUENTIAL: Self = Self { mode: Mode::Sequential, gvt: None, threads: 1 };
}

/// The flags that choose it.
impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gvt = self.gvt.map(|gvt| format!(" --gvt {gvt}")).unwrap_or_default();
        write!(f, "--mode {}{gvt} --threads {}", self.mode, self.threads)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_workload_gains_lps_before_it_gains_time() {
        let small = Workload { lps: 64, end: 10.0, ..Workload::SPARSE };
        let sizes =
            [0.001, 1.5, 6.0, 100.0].map(|factor| small.grown(factor, 512)).map(|it| (it.lps, it.end));
        assert_eq!(sizes, [(64, 1.0), (64, 15.0), (256, 15.0), (512, 125.0)]);
    }
}
