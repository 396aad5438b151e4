//! The flags that every model takes, before or after its own.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::program::Settings;
use super::reports::ReportFlags;
use super::run::checkpoint::CheckpointFlags;
use super::run::live::LiveFlags;
use super::run::trace::TraceFlags;
use super::study::flags::StudyFlags;
use super::tuning::{ParallelFlag, TuningFlags};
use crate::cli::console;
use crate::cli::job::{Job, JobFlags};
use crate::cli::rows::Format;
use crate::cli::values::{self, VirtualTime};
use crate::files::paths::{fixed_partial_name, is_same_file, is_stdout};
use crate::{Mode, Ties};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Run")]
pub(super) struct RunFlags {
    /// Read flags from this TOML file; those on the command line come first
    #[arg(long, value_name = "FILE.toml")]
    pub(super) config: Option<PathBuf>,
    /// Run the events before this virtual time, or `inf` [default: the model's]
    #[arg(long, value_name = "T", value_parser = values::virtual_time)]
    end: Option<VirtualTime>,
    /// Leave what happens before this time out of the statistics [default: the model's, or 0]
    #[arg(long, value_name = "T", value_parser = values::virtual_time)]
    warm_up: Option<VirtualTime>,
    /// Which of simultaneous events comes first: that of the lower sender, or as the seed decides [default: the model's, or sender]
    #[arg(long, value_name = "RULE", value_parser = values::one_of(Ties::ALL))]
    ties: Option<Ties>,
    /// The seed of the random streams
    #[arg(long, value_name = "S", default_value = "0", value_parser = values::whole::<u64>)]
    pub(super) seed: u64,
    /// Worker threads [default: one for each core that the process may use]
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    pub(super) threads: Option<usize>,
    /// How the workers synchronise [default: auto]
    #[arg(long, value_name = "M", value_parser = values::one_of(Mode::ALL))]
    pub(super) mode: Option<Mode>,
    /// The bound on history and messages, such as 64M or 1.5GiB [default: half of the machine's memory]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    pub(super) memory: Option<u64>,
    /// The longest chain of events that may cause each other without advancing the clock
    #[arg(long, value_name = "N", value_parser = values::whole::<u32>)]
    depth_limit: Option<u32>,
    /// Run each event twice, on one thread, and name the first that differs
    #[arg(long)]
    pub(super) check: bool,
    /// Write the model's committed output to this file, or to stdout for `-`
    #[arg(long, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// How --output is written: with spaces between the fields, as CSV with a header, or as JSON lines [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub(super) output_format: Option<Format>,
    /// Print one JSON object in place of the summary
    #[arg(long)]
    pub(super) json: bool,

    #[command(flatten)]
    pub(super) study: StudyFlags,

    #[command(flatten)]
    pub(super) reports: ReportFlags,

    #[command(flatten)]
    pub(super) trace: TraceFlags,

    #[command(flatten)]
    pub(super) checkpoints: CheckpointFlags,

    #[command(flatten)]
    pub(super) live: LiveFlags,

    #[command(flatten)]
    pub(super) tuning: TuningFlags,

    #[command(flatten)]
    pub(super) job: JobFlags,
}

impl RunFlags {
    /// Every file that it writes, other than a checkpoint, with its flag.
    fn written(&self) -> Vec<(&'static str, &Path)> {
        let files = [
            ("report", &self.reports.report),
            ("stats", &self.reports.stats),
            ("output", &self.output),
            ("trace", &self.trace.trace),
            ("csv", &self.study.csv),
            ("runs-csv", &self.study.runs_csv),
        ];
        files.into_iter().filter_map(|(flag, path)| Some((flag, path.as_deref()?))).collect()
    }

    /// Fails if two things would go to one file, or to stdout.
    pub fn check_files(&self) -> anyhow::Result<()> {
        let mut files = self.written();
        files.splice(..0, self.json.then_some(("json", Path::new("-"))));
        for (index, (flag, path)) in files.iter().enumerate() {
            for (other, its_path) in &files[..index] {
                ensure!(
                    !(is_stdout(path) && is_stdout(its_path)),
                    "--{other} and --{flag} cannot both use stdout\n  help: give --{flag} a file"
                );
                ensure!(
                    !is_same_file(path, its_path),
                    "--{other} and --{flag} both name {}\n  help: give each its own file",
                    path.display()
                );
            }
        }
        self.checkpoints.files().try_for_each(|file| self.protect("checkpoint", &file))?;
        if let Some(file) = &self.live.token.token_file {
            self.protect_input(file)?;
        }
        Ok(())
    }

    /// Whether a file takes stdout, so that the summary must go to stderr.
    pub fn uses_stdout(&self) -> bool {
        self.written().iter().any(|(_, path)| is_stdout(path))
    }

    /// Fails if any file that the run writes would replace the file `input`.
    pub fn protect_input(&self, input: &Path) -> anyhow::Result<()> {
        ensure!(
            !self.checkpoints.would_replace(input),
            "--checkpoint would replace the input file {}\n  help: choose another name",
            input.display()
        );
        self.protect("input file", input)
    }

    /// The same without the checkpoint, for a file in any `role`.
    fn protect(&self, role: &str, file: &Path) -> anyhow::Result<()> {
        for (flag, path) in self.written() {
            let has_draft = flag == "output" && self.checkpoints.is_wanted();
            ensure!(
                !(is_same_file(path, file) || has_draft && is_same_file(&fixed_partial_name(path), file)),
                "--{flag} would replace the {role} {}\n  help: choose another name",
                file.display()
            );
        }
        Ok(())
    }

    /// The model's defaults, where no flag gives another value.
    pub fn over(&self, defaults: Settings) -> anyhow::Result<Settings> {
        // Any time of the model's shows which kind of clock it has.
        let on_clock = |time: VirtualTime| time.on_clock_of(defaults.warm_up);
        Ok(Settings {
            end: self.end.map_or(defaults.end, on_clock),
            warm_up: self
                .warm_up
                .map_or(Some(defaults.warm_up), on_clock)
                .context("--warm-up must be finite")?,
            ties: self.ties.unwrap_or(defaults.ties),
            depth_limit: self.depth_limit.or(defaults.depth_limit),
        })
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
    pub fn warn_of_idle_flags(&self, settings: Settings) {
        if self.output_format.is_some() && self.output.is_none() {
            console::tell("warning: --output-format has no effect without --output");
        }
        if let Some(end) =
            settings.end.filter(|&end| end <= settings.warm_up && settings.warm_up.to_f64() > 0.0)
        {
            console::tell(format_args!(
                "warning: the warm-up lasts until {}, and the run until {end}, so statistics stay empty",
                settings.warm_up
            ));
        }
        let sequential = match self.mode {
            _ if self.check => Some("with --check, which runs sequentially"),
            Some(Mode::Sequential) => Some("in the sequential mode"),
            _ => None,
        };
        let has_threads = self.threads.is_some_and(|threads| threads > 1) && !self.study.is_wanted();
        let parallel = [
            ParallelFlag::new("threads", has_threads),
            ParallelFlag::new("mode", self.mode.is_some_and(|mode| mode != Mode::Sequential)),
        ];
        for flag in parallel.into_iter().chain(self.tuning.parallel_flags(self.mode)) {
            if flag.is_given
                && let Some(reason) = sequential.or(flag.idle_because.as_deref())
            {
                console::tell(format_args!("warning: --{} has no effect {reason}", flag.name));
            }
        }
    }
}
