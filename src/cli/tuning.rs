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
        simulation = set(simulation, (self.pin || self.no_pin).then_some(self.pin), Simulation::pin);
        simulation = set(simulation, self.gvt, Simulation::gvt);
        simulation = set(simulation, self.tgvt, Simulation::tgvt);
        simulation = set(simulation, self.ngvt, Simulation::ngvt);
        simulation = set(simulation, self.nrisk, Simulation::nrisk);
        simulation = set(simulation, self.nopt, Simulation::nopt);
        simulation = set(simulation, self.save_interval, Simulation::save_interval);
        simulation = set(simulation, self.fan_in, Simulation::fan_in);
        simulation = set(simulation, self.report_length, Simulation::report_length);
        simulation = set(simulation, self.balance, Simulation::balance);
        simulation.dilate(self.dilate)
    }

    /// Each flag that needs threads, whether it is given, and why it has no effect even with them.
    pub fn uses(&self, mode: Option<Mode>) -> [(&'static str, bool, Option<String>); 11] {
        let fixed_risk = match mode {
            Some(mode @ (Mode::TimeWarp | Mode::BreathingTimeBuckets | Mode::FixedTimeBuckets)) => {
                Some(format!("in the {mode} mode"))
            }
            _ => None,
        };
        let no_quanta = (self.gvt != Some(Gvt::TimeQuantum)).then(|| "without --gvt time-quantum".to_owned());
        [
            ("gvt", self.gvt.is_some(), None),
            ("tgvt", self.tgvt.is_some(), None),
            ("ngvt", self.ngvt.is_some(), None),
            ("nrisk", self.nrisk.is_some(), fixed_risk),
            ("nopt", self.nopt.is_some(), None),
            ("lazy", self.lazy, None),
            ("balance", self.balance == Some(true), None),
            ("dilate", self.dilate, None),
            ("save-interval", self.save_interval.is_some(), None),
            ("fan-in", self.fan_in.is_some(), no_quanta.clone()),
            ("report-length", self.report_length.is_some(), no_quanta),
        ]
    }
}

/// Calls a builder's `setter` if there is a value for it.
pub(super) fn set<B, T>(builder: B, value: Option<T>, setter: fn(B, T) -> B) -> B {
    match value {
        Some(value) => setter(builder, value),
        None => builder,
    }
}
