//! `warpline run`: everything about a run that does not depend on the model.

mod flags;
mod live;
mod progress;
mod recorder;
mod summary;

use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use warpline::live::router::Listener;
use warpline::{Monitor, Outcome, Stop, Time};

use crate::builtin::Builtin;
use crate::job::Job;
use crate::output::{self, Extent, Output};
use crate::{console, interrupt};
pub use flags::RunFlags;
use progress::Progress;
use recorder::Recorder;

/// Runs `model` as `flags` say, and reports on it.
pub fn run<M: Builtin>(model: M, flags: &RunFlags, job: &Job) -> anyhow::Result<ExitCode> {
    ensure!(
        job.ranks() == 1 || !flags.reports.is_wanted(),
        "--report and --stats do not work across ranks: workers leave their readings in shared memory"
    );
    if !job.is_first() {
        return run_other_rank(model, flags, job);
    }
    let output_on_stdout = flags.output.as_deref().is_some_and(output::is_stdout);
    ensure!(
        !(output_on_stdout && flags.json),
        "--json and --output cannot both use stdout\n  help: give --output a file"
    );
    ensure!(!(flags.check && flags.live.is_wanted()), "--check cannot be used with --listen or --real-time");
    flags.live.token.token_file.iter().try_for_each(|file| flags.protect_input(file))?;
    let reports = flags.reports.open(flags.output.as_deref())?;
    flags.warn_of_idle_flags();
    flags.warn_of_binding(job);
    if flags.output.is_some() && M::PRINT.is_none() {
        console::tell(format_args!("warning: {} emits no output, so --output will be empty", M::NAME));
    }

    let listener = flags.live.bind(M::NAME)?;
    let mut recorder = Recorder::new(flags.output.as_deref().map(Output::open).transpose()?);
    job.agree(Ok(()))?;
    let result = simulate(model, flags, job, listener, &mut recorder);
    let states = result.as_ref().ok().map(|outcome| job.summarise(outcome));
    let (digest, output) = recorder.finish()?;
    let extent = match &result {
        Ok(outcome) if outcome.stop() == Stop::Interrupted => Extent::Interrupted,
        Ok(_) => Extent::Whole,
        Err(_) => Extent::Failed,
    };
    let note = output
        .map_or(Ok(None), |output| output.close(extent))
        .map(|kept| kept.map(|path| format!("note: the output so far is in {}", path.display())));
    let outcome = result.map_err(|error| match &note {
        Ok(Some(note)) => anyhow!("{error}\n  {note}"),
        _ => anyhow!("{error}"),
    })?;
    if let Some(note) = note? {
        console::tell(note);
    }

    let mut states = states.transpose()?.flatten().expect("rank 0 summarises every outcome");
    states.digest = states.digest.with_output_of(digest);
    // Written first, so that a closed stdout cannot lose them; a failure waits, so that it cannot lose the summary.
    let written = reports.write(&crate::report::Run {
        model: M::NAME,
        stop: outcome.stop(),
        time: outcome.time().to_f64(),
        statistics: outcome.statistics(),
        lp_name: &|lp| outcome.model().lp_name(lp),
    });
    if flags.json {
        console::print(summary::json(&outcome, &states))?;
    } else if output_on_stdout {
        console::tell(summary::text(&outcome, &states));
    } else {
        console::print(summary::text(&outcome, &states))?;
    }
    written?;
    // The process is about to end, which frees a million states faster than dropping them does.
    std::mem::forget(outcome);
    // A client's `stop` interrupts a run too, and is a normal way to end it.
    let by_ctrl_c = extent == Extent::Interrupted && interrupt::was_pressed();
    Ok(if by_ctrl_c { interrupt::STATUS.into() } else { ExitCode::SUCCESS })
}

/// The part of a rank other than 0, which leaves output, clients and reports to that one.
fn run_other_rank<M: Builtin>(model: M, flags: &RunFlags, job: &Job) -> anyhow::Result<ExitCode> {
    job.agree(Ok(()))?;
    let monitor = Monitor::new();
    interrupt::stop_on_ctrl_c(&monitor);
    job.summarise(&job.spread(flags.simulation(model), &flags.job).monitor(&monitor).run()?)?;
    Ok(ExitCode::SUCCESS)
}

fn simulate<M: Builtin>(
    model: M,
    flags: &RunFlags,
    job: &Job,
    listener: Option<Listener>,
    recorder: &mut Recorder,
) -> Result<Outcome<M>, warpline::Error> {
    let monitor = Monitor::new();
    interrupt::stop_on_ctrl_c(&monitor);
    if let Some(listener) = &listener {
        console::tell(format_args!("listening on {}", listener.address()));
    }
    let end = flags.end(&model).map(Time::to_f64);
    let _progress = if recorder.is_on_terminal() { None } else { Progress::start(&monitor, end) };

    let simulation = job.spread(flags.simulation(model), &flags.job).monitor(&monitor);
    if flags.live.is_wanted() {
        flags.live.run(simulation.start()?, listener, &monitor, recorder)
    } else {
        simulation.try_run_with(|time, lp, value| {
            recorder.record::<M>(time, lp, &value);
            if recorder.has_failed() { Err("the output cannot be written") } else { Ok(()) }
        })
    }
}
