//! The flags that every model takes, before or after its own.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::ensure;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use warpline::{Gvt, Mode, Simulation};

use super::checkpoint::CheckpointFlags;
use super::live::LiveFlags;
use crate::builtin::{Builtin, Clock};
use crate::console;
use crate::job::{Job, JobFlags};
use crate::output::{is_same_file, resumable_name};
use crate::report::ReportFlags;
use crate::rows::Format;
use crate::values::{self, VirtualTime};

const TUNING: &str = "Tuning (never changes the result)";

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Run")]
pub struct RunFlags {
    /// Run the events before this virtual time, or `inf` [default: the model's]
    #[arg(long, global = true, value_name = "T", value_parser = values::virtual_time)]
    end: Option<VirtualTime>,
    /// The seed of the random streams
    #[arg(long, global = true, value_name = "S", default_value = "0", value_parser = values::whole::<u64>)]
    seed: u64,
    /// Worker threads [default: one for each core that the process may use]
    #[arg(long, global = true, value_name = "N", value_parser = values::whole::<usize>)]
    threads: Option<usize>,
    /// How the workers synchronise [default: auto]
    #[arg(long, global = true, value_name = "M", value_parser = values::one_of(Mode::ALL))]
    mode: Option<Mode>,
    /// The GVT algorithm [default: fujimoto in auto and time-warp, otherwise speedes]
    #[arg(long, global = true, value_name = "G", value_parser = values::one_of(Gvt::ALL))]
    gvt: Option<Gvt>,
    /// The bound on history and messages, such as 64M or 1.5GiB [default: half of the machine's memory]
    #[arg(long, global = true, value_name = "SIZE", value_parser = values::size)]
    memory: Option<u64>,
    /// The longest chain of events that may cause each other without advancing the clock
    #[arg(long, global = true, value_name = "N", value_parser = values::whole::<u32>)]
    depth_limit: Option<u32>,
    /// Run each event twice, on one thread, and name the first that differs
    #[arg(long, global = true)]
    pub(super) check: bool,
    /// Write the model's committed output to this file, or to stdout for `-`
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// How --output is written: with spaces between the fields, as CSV with a header, or as JSON lines [default: text]
    #[arg(long, global = true, value_name = "FORMAT")]
    pub(super) output_format: Option<Format>,
    /// Print one JSON object in place of the summary
    #[arg(long, global = true)]
    pub(super) json: bool,

    /// Tgvt: milliseconds after which a worker asks for GVT, or `inf`
    #[arg(long, global = true, help_heading = TUNING, value_name = "MS", value_parser = values::milliseconds)]
    tgvt: Option<Duration>,
    /// Ngvt: events after which a worker asks for GVT, or `inf`
    #[arg(long, global = true, help_heading = TUNING, value_name = "N", value_parser = values::limit::<usize>)]
    ngvt: Option<usize>,
    /// Nrisk: events past GVT whose messages a worker sends at once, or `inf`
    #[arg(long, global = true, help_heading = TUNING, value_name = "N", value_parser = values::limit::<usize>)]
    nrisk: Option<usize>,
    /// Nopt: events that a worker may run past GVT, or `inf`
    #[arg(long, global = true, help_heading = TUNING, value_name = "N", value_parser = values::limit::<usize>)]
    nopt: Option<usize>,
    /// Lazy cancellation: leave standing a message that re-execution sends again
    #[arg(long, global = true, help_heading = TUNING)]
    lazy: bool,
    /// Save a large state only every N events, and coast forward after a rollback [default: automatic]
    #[arg(long, global = true, help_heading = TUNING, value_name = "N", value_parser = values::whole::<u32>)]
    save_interval: Option<u32>,
    /// For time-quantum GVT: how many nodes report to one master, or `inf`
    #[arg(long, global = true, help_heading = TUNING, value_name = "N", value_parser = values::limit::<usize>)]
    fan_in: Option<usize>,
    /// For time-quantum GVT: how many quanta's receipts fit in one report, or `inf`
    #[arg(long, global = true, help_heading = TUNING, value_name = "K", value_parser = values::limit::<usize>)]
    report_length: Option<usize>,
    /// Move LPs between workers to even out the load; auto also folds onto fewer workers [default: on in auto]
    #[arg(long, global = true, help_heading = TUNING, value_name = "on|off", hide_possible_values = true)]
    #[arg(value_parser = PossibleValuesParser::new(["on", "off"]).map(|word| word == "on"))]
    balance: Option<bool>,
    /// Time dilation: workers sleep rather than run ahead of the slowest one
    #[arg(long, global = true, help_heading = TUNING)]
    dilate: bool,
    /// Pin the workers to free CPUs, also when they are fewer than the CPUs
    #[arg(long, global = true, help_heading = TUNING, conflicts_with = "no_pin")]
    pin: bool,
    /// Do not pin the workers, even when there is one for every CPU
    #[arg(long, global = true, help_heading = TUNING)]
    no_pin: bool,

    #[command(flatten)]
    pub(super) checkpoints: CheckpointFlags,

    #[command(flatten)]
    pub(super) live: LiveFlags,

    #[command(flatten)]
    pub(super) reports: ReportFlags,

    #[command(flatten)]
    pub(super) job: JobFlags,
}

impl RunFlags {
    /// These flags, for a run of the model that has those.
    pub fn for_model(&self, model: &impl serde::Serialize) -> anyhow::Result<Self> {
        let mut flags = self.clone();
        if self.checkpoints.is_wanted() {
            flags.checkpoints.describe_run(&serde_json::to_value(model)?, self.seed);
        }
        Ok(flags)
    }

    /// Fails if any file that the run writes would replace the file `input`.
    pub fn protect_input(&self, input: &Path) -> anyhow::Result<()> {
        ensure!(
            !self.checkpoints.would_replace(input),
            "--checkpoint would replace the input file {}\n  help: choose another name",
            input.display()
        );
        self.protect_from_output("input file", input)
    }

    /// The same for `--output`, `--report` and `--stats` alone, and a file in any `role`.
    pub(super) fn protect_from_output(&self, role: &str, file: &Path) -> anyhow::Result<()> {
        let is_resumable = self.checkpoints.is_wanted();
        let replaces = |output: &Path| {
            is_same_file(output, file) || is_resumable && is_same_file(&resumable_name(output), file)
        };
        ensure!(
            !self.output.as_deref().is_some_and(replaces),
            "--output would replace the {role} {}\n  help: choose another name",
            file.display()
        );
        self.reports.protect(role, file)
    }

    /// These flags, with the end time that an input file gives in place of a missing `--end`.
    pub fn or_end(&self, end: Option<f64>) -> Self {
        let end = self.end.or(end.map(|real| VirtualTime { real, ticks: real.ceil() as u64 }));
        Self { end, ..self.clone() }
    }

    /// Where a run of `model` ends, unless it runs out of events first.
    pub(super) fn end<M: Builtin>(&self, model: &M) -> Option<M::Time> {
        self.end.map_or_else(|| Some(model.default_end()), M::Time::reach)
    }

    /// The simulation that the flags describe. The library checks that they fit together.
    pub(super) fn simulation<M: Builtin>(&self, model: M) -> Simulation<M> {
        let (end, depth_limit) = (self.end(&model), self.depth_limit.or(model.depth_limit()));
        let mut simulation = Simulation::new(model).seed(self.seed);
        simulation = set(simulation, (self.pin || self.no_pin).then_some(self.pin), Simulation::pin);
        simulation = set(simulation, end, Simulation::until);
        simulation = set(simulation, self.threads, Simulation::threads);
        simulation = set(simulation, self.mode, Simulation::mode);
        simulation = set(simulation, self.gvt, Simulation::gvt);
        simulation = set(simulation, self.memory, Simulation::memory);
        simulation = set(simulation, depth_limit, Simulation::depth_limit);
        simulation = set(simulation, self.tgvt, Simulation::tgvt);
        simulation = set(simulation, self.ngvt, Simulation::ngvt);
        simulation = set(simulation, self.nrisk, Simulation::nrisk);
        simulation = set(simulation, self.nopt, Simulation::nopt);
        simulation = set(simulation, self.save_interval, Simulation::save_interval);
        simulation = set(simulation, self.fan_in, Simulation::fan_in);
        simulation = set(simulation, self.report_length, Simulation::report_length);
        simulation = set(simulation, self.balance, Simulation::balance);
        simulation = simulation.dilate(self.dilate).profile(self.reports.is_wanted());
        simulation = if self.lazy { simulation.lazy_cancellation() } else { simulation };
        if self.check { simulation.check() } else { simulation }
    }

    /// A launcher may have bound the rank to a single core.
    pub(super) fn warn_of_binding(&self, job: &Job) {
        let cores = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
        if let Some(threads) = self.threads.filter(|&threads| job.ranks() > 1 && threads > cores) {
            console::tell(format_args!(
                "warning: rank 0 has {threads} threads but may use only {cores} of the cores\n  \
                 help: try mpiexec's --bind-to none"
            ));
        }
    }

    /// Warns of each flag that the others make pointless.
    pub(super) fn warn_of_idle_flags(&self) {
        if self.output_format.is_some() && self.output.is_none() {
            console::tell("warning: --output-format has no effect without --output");
        }
        let sequential = match self.mode {
            _ if self.check => Some("with --check, which runs sequentially".to_owned()),
            Some(Mode::Sequential) => Some("in the sequential mode".to_owned()),
            _ => None,
        };
        let fixed_risk = match self.mode {
            Some(mode @ (Mode::TimeWarp | Mode::BreathingTimeBuckets | Mode::FixedTimeBuckets)) => {
                Some(format!("in the {mode} mode"))
            }
            _ => None,
        };
        let no_quanta = (self.gvt != Some(Gvt::TimeQuantum)).then(|| "without --gvt time-quantum".to_owned());
        let flags = [
            ("threads", self.threads.is_some_and(|threads| threads > 1), &None),
            ("mode", self.mode.is_some_and(|mode| mode != Mode::Sequential), &None),
            ("gvt", self.gvt.is_some(), &None),
            ("tgvt", self.tgvt.is_some(), &None),
            ("ngvt", self.ngvt.is_some(), &None),
            ("nrisk", self.nrisk.is_some(), &fixed_risk),
            ("nopt", self.nopt.is_some(), &None),
            ("lazy", self.lazy, &None),
            ("balance", self.balance == Some(true), &None),
            ("dilate", self.dilate, &None),
            ("save-interval", self.save_interval.is_some(), &None),
            ("fan-in", self.fan_in.is_some(), &no_quanta),
            ("report-length", self.report_length.is_some(), &no_quanta),
        ];
        for (flag, given, own_reason) in flags {
            if given && let Some(reason) = sequential.as_ref().or(own_reason.as_ref()) {
                console::tell(format_args!("warning: --{flag} has no effect {reason}"));
            }
        }
    }
}

/// Calls a builder's `setter` if there is a value for it.
fn set<B, T>(builder: B, value: Option<T>, setter: fn(B, T) -> B) -> B {
    match value {
        Some(value) => setter(builder, value),
        None => builder,
    }
}
