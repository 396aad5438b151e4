//! A study, from its flags to its table.

pub(super) mod flags;
mod json;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{anyhow, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish};

use super::any_model::{AnyProgram, StudyRequest};
use super::arguments::Invocation;
use super::console;
use super::interrupt::{self, Allowance};
use super::job::Job;
use super::output::Extent;
use super::program::Settings;
use super::reports::File;
use super::run::progress;
use crate::Monitor;
use crate::study::Findings;

/// `program` has built a model for each point of the invocation, and `defaults` are those models' own settings.
pub(super) fn run(
    program: Box<dyn AnyProgram>,
    defaults: &[Settings],
    invocation: &Invocation,
    job: &Job,
) -> anyhow::Result<ExitCode> {
    let (flags, monitor, started) = (&invocation.flags, Monitor::new(), Instant::now());
    check_flags(invocation, job)?;
    interrupt::stop_on_signal(&monitor, Allowance::default());
    let settings =
        defaults.iter().map(|&defaults| flags.over(defaults)).collect::<anyhow::Result<Vec<_>>>()?;
    let page = flags.reports.open()?.page;
    let open = |path: &Option<_>| path.as_deref().map(File::open_any).transpose();
    let (table, runs) = (open(&flags.study.csv)?, open(&flags.study.runs_csv)?);
    flags.warn_of_idle_flags(settings[0]);

    let findings = program.run_study(StudyRequest {
        flags,
        parameters: invocation.points.iter().map(|point| point.swept.clone()).collect(),
        settings: &settings,
        monitor: &monitor,
        progress: progress_bar(),
    });
    interrupt::run_has_stopped();
    let findings = findings?;

    let all: usize = findings.scenarios.iter().map(|scenario| scenario.replications.len()).sum();
    let failures = findings.scenarios.iter().flat_map(|scenario| scenario.failures()).count();
    let extent = if findings.is_interrupted || failures == all { Extent::Interrupted } else { Extent::Whole };
    let write = |file: Option<File>, text: &dyn Fn() -> String| {
        file.map_or(Ok(()), |file| file.write_as(extent, &text()))
    };
    let written = console::all([
        write(table, &|| findings.to_csv()),
        write(runs, &|| findings.replications_to_csv()),
        write(page, &|| findings.report().title(&invocation.title).to_string()),
    ]);
    if failures < all && findings.scenarios.iter().all(|scenario| scenario.summary.iter().next().is_none()) {
        console::tell(
            "warning: the model has no results to take means of\n  help: implement `Program::results`",
        );
    }
    let printed = if flags.json {
        console::print_result(json::object(invocation, &settings, &findings, started.elapsed()))
    } else if flags.uses_stdout() {
        console::tell(&findings);
        Ok(())
    } else {
        console::print_result(&findings)
    };
    let failed = match first_failure(&findings, invocation) {
        Some(first) => Err(anyhow!("{failures} of {all} runs failed. The first: {first}")),
        None => Ok(()),
    };
    let result = console::all([failed, written, printed]);
    if findings.is_interrupted { interrupt::exit_status(result) } else { result.map(|()| ExitCode::SUCCESS) }
}

/// Shows a bar on a terminal, until it is dropped.
fn progress_bar() -> Box<dyn Fn(u64, u64) + Send + Sync> {
    let style = progress::style("{bar:24.cyan/blue} {human_pos} of {human_len} runs  {eta} left");
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear).with_style(style);
    Box::new(move |_, planned| {
        bar.set_length(planned);
        bar.inc(1);
    })
}

/// The error of the first run that failed, and the flags that repeat that run.
fn first_failure(findings: &Findings, invocation: &Invocation) -> Option<String> {
    for (scenario, point) in findings.scenarios.iter().zip(&invocation.points) {
        if let Some((run, error)) = scenario.failures().next() {
            let seed = format!("--{} {}", invocation.seed_flag, run.seed);
            let flags = [&[seed], &point.swept_words[..]].concat().join(" ");
            return Some(format!("{error:?}\n  help: repeat it alone with {flags}"));
        }
    }
    None
}

fn check_flags(invocation: &Invocation, job: &Job) -> anyhow::Result<()> {
    let flags = &invocation.flags;
    ensure!(job.ranks() == 1, "a study runs in one process\n  help: start it without mpiexec");
    let of_one_run = [
        ("--output", flags.output.is_some()),
        ("--stats", flags.reports.stats.is_some()),
        ("--trace", flags.trace.is_wanted()),
        ("--checkpoint or --resume", flags.checkpoints.is_wanted()),
        ("--listen or --real-time", flags.live.is_wanted()),
    ];
    if let Some((flag, _)) = of_one_run.into_iter().find(|(_, is_given)| *is_given) {
        bail!(
            "{flag} is for one run, not for a study\n  \
             help: --csv and --runs-csv write a study's results, and the latter has each run's seed"
        );
    }
    flags.check_files()
}
