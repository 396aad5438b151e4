//! The flags that change how fast a result comes.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::values;
use crate::{Gvt, Mode, Model, Simulation};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Tuning (seldom needed, and never changes the result)")]
pub(super) struct TuningFlags {
    /// The GVT algorithm [default: fujimoto in auto and time-warp, otherwise speedes]
    #[arg(long, value_name = "G", value_parser = values::one_of(Gvt::ALL))]
    gvt: Option<Gvt>,
    /// Tgvt: milliseconds after which a worker asks for GVT, or `inf`
    #[arg(long, value_name = "MS", value_parser = values::milliseconds)]
    tgvt: Option<Duration>,
    /// Ngvt: events after which a worker asks for GVT, or `inf`
    #[arg(long, value_name = "N", value_parser = values::limit::<usize>)]
    ngvt: Option<usize>,
    /// Nrisk: events past GVT whose messages a worker sends at once, or `inf`
    #[arg(long, value_name = "N", value_parser = values::limit::<usize>)]
    nrisk: Option<usize>,
    /// Nopt: events that a worker may run past GVT, or `inf`
    #[arg(long, value_name = "N", value_parser = values::limit::<usize>)]
    nopt: Option<usize>,
    /// Lazy cancellation: leave standing a message that re-execution sends again
    #[arg(long)]
    pub lazy: bool,
    /// Save a large state only every N events, and coast forward after a rollback [default: automatic]
    #[arg(long, value_name = "N", value_parser = values::whole::<u32>)]
    save_interval: Option<u32>,
    /// For time-quantum GVT: how many nodes report to one master, or `inf`
    #[arg(long, value_name = "N", value_parser = values::limit::<usize>)]
    fan_in: Option<usize>,
    /// For time-quantum GVT: how many quanta's receipts fit in one report, or `inf`
    #[arg(long, value_name = "K", value_parser = values::limit::<usize>)]
    report_length: Option<usize>,
    /// Move LPs between workers to even out the load; auto also uses fewer workers if that is faster [default: on in auto]
    #[arg(long, value_name = "on|off", hide_possible_values = true)]
    #[arg(value_parser = PossibleValuesParser::new(["on", "off"]).map(|word| word == "on"))]
    balance: Option<bool>,
    /// Time dilation: workers sleep rather than run ahead of the slowest one
    #[arg(long)]
    dilate: bool,
    /// Pin the workers to free CPUs, also when they are fewer than the CPUs
    #[arg(long, conflicts_with = "no_pin")]
    pin: bool,
    /// Do not pin the workers, even when there is one for every CPU
    #[arg(long)]
    no_pin: bool,
}

impl TuningFlags {
    pub fn apply<M: Model>(&self, mut simulation: Simulation<M>) -> Simulation<M> {
        if self.pin || self.no_pin {
            simulation = simulation.pin(self.pin);
        }
        if let Some(gvt) = self.gvt {
            simulation = simulation.gvt(gvt);
        }
        if let Some(tgvt) = self.tgvt {
            simulation = simulation.tgvt(tgvt);
        }
        if let Some(ngvt) = self.ngvt {
            simulation = simulation.ngvt(ngvt);
        }
        if let Some(nrisk) = self.nrisk {
            simulation = simulation.nrisk(nrisk);
        }
        if let Some(nopt) = self.nopt {
            simulation = simulation.nopt(nopt);
        }
        if let Some(save_interval) = self.save_interval {
            simulation = simulation.save_interval(save_interval);
        }
        if let Some(fan_in) = self.fan_in {
            simulation = simulation.fan_in(fan_in);
        }
        if let Some(report_length) = self.report_length {
            simulation = simulation.report_length(report_length);
        }
        if let Some(balance) = self.balance {
            simulation = simulation.balance(balance);
        }
        simulation.dilate(self.dilate)
    }

    /// Those of its flags that need threads.
    pub fn parallel_flags(&self, mode: Option<Mode>) -> [ParallelFlag; 11] {
        let fixed_risk = match mode {
            Some(mode @ (Mode::TimeWarp | Mode::BreathingTimeBuckets | Mode::FixedTimeBuckets)) => {
                Some(format!("in the {mode} mode"))
            }
            _ => None,
        };
        let no_quanta = (self.gvt != Some(Gvt::TimeQuantum)).then(|| "without --gvt time-quantum".to_owned());
        [
            ParallelFlag::new("gvt", self.gvt.is_some()),
            ParallelFlag::new("tgvt", self.tgvt.is_some()),
            ParallelFlag::new("ngvt", self.ngvt.is_some()),
            ParallelFlag::new("nrisk", self.nrisk.is_some()).idle(fixed_risk),
            ParallelFlag::new("nopt", self.nopt.is_some()),
            ParallelFlag::new("lazy", self.lazy),
            ParallelFlag::new("balance", self.balance == Some(true)),
            ParallelFlag::new("dilate", self.dilate),
            ParallelFlag::new("save-interval", self.save_interval.is_some()),
            ParallelFlag::new("fan-in", self.fan_in.is_some()).idle(no_quanta.clone()),
            ParallelFlag::new("report-length", self.report_length.is_some()).idle(no_quanta),
        ]
    }
}

/// A flag that has no effect on a sequential run.
pub(super) struct ParallelFlag {
    pub name: &'static str,
    pub is_given: bool,
    /// Why it has no effect on this run even with threads.
    pub idle_because: Option<String>,
}

impl ParallelFlag {
    pub fn new(name: &'static str, is_given: bool) -> Self {
        Self { name, is_given, idle_because: None }
    }

    fn idle(self, idle_because: Option<String>) -> Self {
        Self { idle_because, ..self }
    }
}
