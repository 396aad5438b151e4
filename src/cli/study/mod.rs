//! A study, from its flags to its table.

pub(super) mod flags;
mod json;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{anyhow, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish};

use super::interrupt::{self, Allowance};
use super::output::Extent;
use super::reports::File;
use super::run::progress;
use super::tuning::set;
use super::work::Work;
use super::{Setup, console};
use crate::study::Study;
use crate::{Model, Monitor};

/// `setups` has one for each point of the invocation.
pub(super) fn run<M: Model>(setups: Vec<Setup<M>>, work: &Work<M>) -> anyhow::Result<ExitCode> {
    let Work { invocation, abilities, results, .. } = *work;
    let (flags, monitor, started) = (&invocation.flags, Monitor::new(), Instant::now());
    check_flags(work)?;
    interrupt::stop_on_signal(&monitor, Allowance::default());
    let settings =
        setups.iter().map(|setup| flags.over(setup.defaults)).collect::<anyhow::Result<Vec<_>>>()?;
    let [page, _] = flags.reports.open()?;
    let open = |path: &Option<_>| path.as_deref().map(File::open_any).transpose();
    let (table, runs) = (open(&flags.study.csv)?, open(&flags.study.runs_csv)?);
    flags.warn_of_idle_flags(settings[0]);

    let scenarios =
        invocation.points.iter().zip(setups).map(|(point, setup)| (point.swept.clone(), setup.model));
    let study =
        set(Study::of_scenarios(scenarios), flags.threads, Study::threads).seed(flags.seed).monitor(&monitor);
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
    let bar =
        bar.with_style(progress::style("{bar:24.cyan/blue} {human_pos} of {human_len} runs  {eta} left"));
    let study = flags.study.apply(study).progress(move |_, planned| {
        bar.set_length(planned);
        bar.inc(1);
    });
    let findings = study.run_scenarios(|scenario, simulation| {
        let outcome = flags.apply(simulation, settings[scenario], abilities).run()?;
        Ok(results(outcome.model(), &mut outcome.states().map(|(_, state)| state.clone()), outcome.time()))
    });
    // The bar goes with it.
    drop(study);
    interrupt::run_has_stopped();
    let findings = findings?;

    let (all, failures) = (
        findings.scenarios.iter().map(|it| it.replications.len()).sum::<usize>(),
        findings.scenarios.iter().flat_map(|it| it.failures()).count(),
    );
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
    let mut scenarios = findings.scenarios.iter().zip(&invocation.points);
    let failed = scenarios.find_map(|(scenario, point)| Some((point, scenario.failures().next()?)));
    let failed = failed.map_or(Ok(()), |(point, (run, error))| {
        let flags = [&[format!("--{} {}", invocation.seed_flag, run.seed)], &point.swept_words[..]]
            .concat()
            .join(" ");
        Err(anyhow!(
            "{failures} of {all} runs failed. The first: {error:?}\n  help: repeat it alone with {flags}"
        ))
    });
    let result = console::all([failed, written, printed]);
    if findings.is_interrupted { interrupt::exit_status(result) } else { result.map(|()| ExitCode::SUCCESS) }
}

fn check_flags<M: Model>(work: &Work<M>) -> anyhow::Result<()> {
    let flags = &work.invocation.flags;
    ensure!(work.job.ranks() == 1, "a study runs in one process\n  help: start it without mpiexec");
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
