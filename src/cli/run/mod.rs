//! One run, from its flags to its summary.

pub(super) mod checkpoint;
pub(super) mod live;
pub(super) mod progress;
pub(super) mod recorder;
mod standstill;
pub(super) mod summary;
pub(super) mod trace;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{anyhow, ensure};

use super::any_model::{AnyModel, AnyOutcome, AnySimulation, RunRequest};
use super::arguments::Invocation;
use super::console;
use super::digest::Digest;
use super::interrupt::{self, Allowance};
use super::job::Job;
use super::output::{self, Extent};
use super::program::Settings;
use super::reports::ReportFiles;
use crate::checkpoint::{Checkpoint, Contents};
use crate::live::router::Timestamp;
use crate::report::csv;
use crate::{Error, Monitor, Stop};
use checkpoint::Identity;
use progress::Progress;
use recorder::{Destination, Recorder, SharedRecorder};
use summary::Summary;
use trace::TraceFile;

/// Runs the model as the flags say, and reports on it. `defaults` are the model's own settings.
pub(super) fn run(
    model: &'static dyn AnyModel,
    defaults: Settings,
    invocation: &Invocation,
    job: &Job,
) -> anyhow::Result<ExitCode> {
    let flags = &invocation.flags;
    check_flags(invocation, job)?;
    let run = Run { model, settings: flags.over(defaults)?, invocation, job, monitor: Monitor::new() };
    let allowance = Allowance { clients: flags.live.time_for_clients(), is_other_rank: !job.is_first() };
    interrupt::stop_on_signal(&run.monitor, allowance);
    if job.is_first() { run.on_first_rank() } else { run.on_other_rank() }
}

fn check_flags(invocation: &Invocation, job: &Job) -> anyhow::Result<()> {
    let (flags, is_alone) = (&invocation.flags, job.ranks() == 1);
    ensure!(
        is_alone || !flags.reports.is_wanted(),
        "--report and --stats do not work across ranks: workers leave their readings in shared memory"
    );
    ensure!(
        is_alone || invocation.features.ranks,
        "several ranks need serde's `Serialize` and `Deserialize` on the model's State, Event and Output"
    );
    ensure!(!(flags.check && flags.live.is_wanted()), "--check cannot be used with --listen or --real-time");
    ensure!(
        !(flags.check && flags.checkpoints.is_wanted()),
        "--check cannot be used with --checkpoint or --resume"
    );
    flags.study.refuse_without_study()
}

/// What every step of a run needs.
struct Run<'a> {
    model: &'static dyn AnyModel,
    settings: Settings,
    invocation: &'a Invocation,
    job: &'a Job,
    monitor: Monitor,
}

/// A run that is ready to start.
struct Prepared {
    simulation: Box<dyn AnySimulation>,
    /// What is in the checkpoint from which it goes on.
    resumed: Option<Contents>,
    /// Where it is to be saved.
    checkpoint: Option<Checkpoint>,
    trace: Option<TraceFile>,
}

impl Run<'_> {
    /// The whole of a run in one process, and the part of rank 0 in a job.
    fn on_first_rank(&self) -> anyhow::Result<ExitCode> {
        // All that can be refused is, and every file is opened, before the run costs any time.
        let flags = &self.invocation.flags;
        flags.checkpoints.check_target()?;
        flags.check_files()?;
        let report_files = flags.reports.open()?;
        flags.warn_of_idle_flags(self.settings);
        flags.warn_of_binding(self.job);
        let destination = self.destination()?;
        let interaction = flags.live.open(&self.invocation.name)?;
        let Prepared { simulation, resumed, checkpoint, trace } = self.prepare()?;
        let recorder = Recorder::open(destination, resumed.as_ref(), &self.monitor)?;
        let checkpoint = checkpoint.map(|checkpoint| checkpoint.attach(recorder.attacher()));
        self.job.agree(Ok(()))?;

        let is_terminal_taken =
            recorder.is_on_terminal() || trace.as_ref().is_some_and(TraceFile::is_on_terminal);
        let progress = (!is_terminal_taken).then(|| {
            let end = self.settings.end.map(Timestamp::to_f64);
            Progress::start(&self.monitor, end, resumed.map_or(0, |resumed| resumed.committed))
        });
        let (recorder, periodic) = (SharedRecorder::new(recorder), self.periodic(checkpoint.as_ref()));
        if let Some(interaction) = &interaction {
            interaction.announce();
        }
        let mut result = simulation.run(&recorder, periodic, interaction);
        drop(progress);
        interrupt::run_has_stopped();

        // From here on, no failure returns before all else has been tried.
        let (saved, extent) = match &mut result {
            Ok(outcome) => (self.save(&mut **outcome, checkpoint.as_ref()), extent_of(&**outcome)),
            Err(_) => (Ok(()), Extent::Failed),
        };
        let (digest, closed) = recorder.lock().finish(extent);
        // A trace that ends in the event which failed is what was asked for.
        let trace_extent = if matches!(result, Err(Error::Event { .. })) { Extent::Whole } else { extent };
        let traced = trace.map_or(Ok(()), |trace| trace.finish(trace_extent));
        let outcome = match result {
            Ok(outcome) => outcome,
            Err(error) => return failed(&error, closed, traced),
        };
        let closed = closed.map(output::tell_of);
        let is_stdout_closed = [&closed, &traced].into_iter().any(console::is_stdout_closed);
        let reported = self.report(&*outcome, digest, report_files, is_stdout_closed);
        // The process is about to end, which frees a million states faster than dropping them does.
        std::mem::forget(outcome);
        exit_status(extent, console::all([closed, traced, saved, reported]))
    }

    /// The part of a rank other than 0, which leaves output, clients and reports to that one.
    fn on_other_rank(&self) -> anyhow::Result<ExitCode> {
        let Prepared { simulation, checkpoint, .. } = self.prepare()?;
        self.job.agree(Ok(()))?;
        let recorder = SharedRecorder::new(Recorder::without_output(&self.monitor));
        let result = simulation.run(&recorder, self.periodic(checkpoint.as_ref()), None);
        interrupt::run_has_stopped();
        let mut outcome = result?;
        let saved = self.save(&mut *outcome, checkpoint.as_ref());
        let gathered = outcome.read_states(self.job, &mut Summary::default());
        exit_status(extent_of(&*outcome), gathered.map_err(anyhow::Error::from).and(saved))
    }

    fn destination(&self) -> anyhow::Result<Destination<'_>> {
        let Invocation { flags, features, name, .. } = self.invocation;
        let columns = match self.model.columns() {
            Some(columns) => Some(columns.to_vec()),
            None if features.emits && features.print => {
                Some(["time", "lp", "output"].map(String::from).into())
            }
            None => None,
        };
        if flags.output.is_some() && columns.is_none() {
            ensure!(
                !features.emits,
                "--output needs serde's `Serialize` or `Debug` on the model's Output, or `Setup::rows`"
            );
            console::tell(format_args!("warning: {name} emits no output, so --output will be empty"));
        }
        Ok(Destination {
            file: flags.output.as_deref(),
            format: flags.output_format.unwrap_or_default(),
            columns: columns.unwrap_or_default(),
            is_resumable: flags.checkpoints.is_wanted(),
        })
    }

    fn prepare(&self) -> anyhow::Result<Prepared> {
        let Self { model, settings, invocation, job, ref monitor } = *self;
        let flags = &invocation.flags;
        let names = trace::Names { lps: model.lps(), of: Box::new(|lp| model.lp_name(lp)) };
        let (trace, trace_file) = flags.trace.open(names, job.is_first(), monitor)?;

        let mut identity =
            Identity { model: invocation.name.clone(), parameters: invocation.identity.clone() };
        // The library would compare the seed only once the run starts, when its output is open.
        identity.parameters.entry("seed".into()).or_insert(flags.seed.to_string());
        let (resume, resumed) = flags.checkpoints.source(&identity)?.unzip();
        let resumes_lazily = resumed.as_ref().is_some_and(|resumed| resumed.is_lazy);
        ensure!(
            !resumes_lazily || invocation.features.lazy,
            "the checkpoint needs --lazy, which this model does not have"
        );
        let request =
            RunRequest { flags, settings, job, monitor, trace, resume: resume.as_ref(), resumes_lazily };
        let simulation = model.prepare(request)?;
        Ok(Prepared {
            simulation,
            resumed,
            checkpoint: flags.checkpoints.target(&identity),
            trace: trace_file,
        })
    }

    /// The `checkpoint`, if the run can be saved to it as it goes.
    fn periodic<'a>(&self, checkpoint: Option<&'a Checkpoint>) -> Option<&'a Checkpoint> {
        if checkpoint.is_some() && self.job.ranks() > 1 && self.invocation.flags.live.is_wanted() {
            console::tell(
                "warning: across ranks, a run with --listen or --real-time is saved only when it ends",
            );
            return None;
        }
        checkpoint
    }

    fn save(&self, outcome: &mut dyn AnyOutcome, checkpoint: Option<&Checkpoint>) -> anyhow::Result<()> {
        if let Some(checkpoint) = checkpoint {
            outcome.save(self.job, checkpoint)?;
        }
        Ok(())
    }

    /// Writes `--stats` and `--report`, and prints the summary. `digest` is that of the output.
    fn report(
        &self,
        outcome: &dyn AnyOutcome,
        digest: Digest,
        files: ReportFiles,
        is_stdout_closed: bool,
    ) -> anyhow::Result<()> {
        let mut summary =
            Summary { digest: self.invocation.features.digest.then_some(digest), ..Summary::default() };
        let gathered = outcome.read_states(self.job, &mut summary);
        let ending = outcome.ending();
        let tabled = files.table.map_or(Ok(()), |file| {
            file.write(&csv::table(ending.statistics.profile.as_ref().unwrap_or(&Default::default())))
        });
        let paged = files.page.map_or(Ok(()), |file| {
            file.write(&outcome.report(&summary.results).title(&self.invocation.title).to_string())
        });
        let Invocation { flags, name, .. } = self.invocation;
        let printed = match gathered {
            Err(error) => Err(error.into()),
            Ok(()) if flags.json => {
                console::print_result(summary.json(self.invocation, self.settings, &ending))
            }
            Ok(()) if !flags.uses_stdout() => console::print_result(summary.text(name, &ending)),
            // Whoever closed stdout wants no more.
            Ok(()) if is_stdout_closed => Ok(()),
            Ok(()) => {
                console::tell(summary.text(name, &ending));
                Ok(())
            }
        };
        console::all([tabled, paged, printed])
    }
}

fn extent_of(outcome: &dyn AnyOutcome) -> Extent {
    if outcome.ending().stop == Stop::Interrupted { Extent::Interrupted } else { Extent::Whole }
}

/// Ends a run that has failed. `closed` and `traced` say how the closing of its output and of its trace went.
fn failed(
    error: &Error,
    closed: anyhow::Result<Option<PathBuf>>,
    traced: anyhow::Result<()>,
) -> anyhow::Result<ExitCode> {
    let note =
        if let Ok(Some(kept)) = &closed { format!("\n  {}", output::note(kept)) } else { String::new() };
    interrupt::exit_status(console::all([Err(anyhow!("{error:?}{note}")), closed.map(drop), traced]))
}

/// A signal that came too late to stop the run does not count. Nor does a client's `stop`, a normal way to end.
fn exit_status(extent: Extent, result: anyhow::Result<()>) -> anyhow::Result<ExitCode> {
    if extent == Extent::Interrupted {
        interrupt::exit_status(result)
    } else {
        result.map(|()| ExitCode::SUCCESS)
    }
}
