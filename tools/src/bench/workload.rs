//! The workloads, and the ways to run one.

use std::fmt;

use warpline::{Gvt, Mode};

use super::phold::PholdShape;

/// In mean delays. LPs are given up rather than end sooner, when a run would be mostly set-up.
const EARLY_END: f64 = 16.0;

/// A model, apart from its size. In each, an LP handles an event in about a unit of time or less.
///
/// No two events may share a time: a run that is cut short is checked by a sequential run to the time it reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Phold(PholdShape),
    Packets { no_lookahead: bool },
    Warehouses,
    Queues,
}

impl Shape {
    /// Its name in `warpline run`.
    pub fn model(&self) -> &'static str {
        match self {
            Self::Phold(_) => "phold",
            Self::Packets { .. } => "packets",
            Self::Warehouses => "warehouses",
            Self::Queues => "queues",
        }
    }

    pub fn phold(&self) -> Option<PholdShape> {
        if let Self::Phold(phold) = *self { Some(phold) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    pub name: &'static str,
    pub shape: Shape,
    pub lps: u32,
    pub end: f64,
}

impl Workload {
    pub const SPARSE: Self = Self::new("sparse", Shape::Phold(PholdShape::SPARSE), 8192);
    pub const DENSE: Self = Self::new("dense", Shape::Phold(PholdShape::DENSE), 8192);
    pub const LARGE: Self = Self::new("large", Shape::Phold(PholdShape::MOSTLY_LOCAL), 1 << 19);
    pub const RANDOM: Self = Self::new("random", Shape::Phold(PholdShape::MOSTLY_LOCAL), 1 << 14);
    pub const GRID: Self = Self::new("grid", Shape::Phold(PholdShape::GRID), 1 << 14);
    /// Those like the models that users write.
    pub const MODELS: [Self; 4] = [
        Self::new("packets", Shape::Packets { no_lookahead: false }, 1 << 14),
        Self::new("undeclared", Shape::Packets { no_lookahead: true }, 1 << 14),
        Self::new("warehouses", Shape::Warehouses, 1 << 14),
        Self::new("queues", Shape::Queues, 1 << 16),
    ];

    const fn new(name: &'static str, shape: Shape, lps: u32) -> Self {
        Self { name, shape, lps, end: EARLY_END }
    }

    /// With this much arithmetic added to each event, if its model takes any. It changes no result.
    pub fn with_work(self, work_ns: u64) -> Self {
        let shape =
            self.shape.phold().map_or(self.shape, |phold| Shape::Phold(PholdShape { work_ns, ..phold }));
        Self { shape, ..self }
    }

    /// With about `factor` times the events: by doubling the LPs as far as `most_lps`, and then by a later end.
    pub fn grown(mut self, mut factor: f64, most_lps: u32) -> Self {
        while factor >= 2.0 && self.lps < most_lps {
            (self.lps, factor) = (2 * self.lps, factor / 2.0);
        }
        Self { end: (self.end * factor).round().max(1.0), ..self }
    }
}

/// The command that runs it.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { shape, lps, end, .. } = *self;
        let flags = match shape {
            Shape::Phold(phold) => phold.flags(lps),
            Shape::Packets { no_lookahead: true } => format!("--lps {lps} --no-lookahead"),
            Shape::Packets { no_lookahead: false } | Shape::Warehouses => format!("--lps {lps}"),
            Shape::Queues => format!("--servers {lps}"),
        };
        write!(f, "warpline run {} {flags} --end {end}", shape.model())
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
