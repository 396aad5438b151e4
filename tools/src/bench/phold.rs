//! The parameters of the PHOLD workloads.

use std::time::Duration;

use warpline::models::{ParameterError, Phold, Work};

/// The width of a grid, and the fewest LPs of any workload.
pub const ROW: u32 = 64;

/// PHOLD of any size, with a mean delay of 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PholdShape {
    pub is_grid: bool,
    pub start_events: u32,
    pub remote: f64,
    pub lookahead: f64,
    pub work_ns: u64,
}

impl PholdShape {
    pub const SPARSE: Self =
        Self { is_grid: false, start_events: 1, remote: 0.25, lookahead: 0.0, work_ns: 0 };
    pub const DENSE: Self = Self { start_events: 16, lookahead: 0.1, ..Self::SPARSE };
    pub const MOSTLY_LOCAL: Self = Self { remote: 0.1, lookahead: 0.1, ..Self::SPARSE };
    pub const GRID: Self = Self { is_grid: true, remote: 1.0, ..Self::SPARSE };

    /// The mean of the exponential part of a delay.
    pub fn mean(&self) -> f64 {
        1.0 - self.lookahead
    }

    pub fn grid(&self, lps: u32) -> Option<(u32, u32)> {
        self.is_grid.then_some((ROW, lps / ROW))
    }

    pub fn model(&self, lps: u32) -> Result<Phold, ParameterError> {
        let model = self.grid(lps).map_or(Phold::new(lps), |(width, height)| Phold::grid(width, height))?;
        let model = model.start_events(self.start_events).remote(self.remote)?;
        let model = model.delays(self.lookahead, self.mean())?;
        Ok(model.work(Work::lasting(Duration::from_nanos(self.work_ns))))
    }

    /// The flags of `warpline run phold` that give the same model.
    pub fn flags(&self, lps: u32) -> String {
        let Self { start_events, remote, lookahead, work_ns, .. } = self;
        let size = match self.grid(lps) {
            Some((width, height)) => format!("--grid {width}x{height}"),
            None => format!("--lps {lps}"),
        };
        format!(
            "{size} --start-events {start_events} --remote {remote} --lookahead {lookahead} --mean {} \
             --work-ns {work_ns}",
            self.mean()
        )
    }
}
