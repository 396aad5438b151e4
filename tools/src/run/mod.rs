//! `warpline run`: everything about a run that does not depend on the model.

mod checkpoint;
mod flags;
mod live;
mod progress;
mod recorder;
mod standstill;
mod summary;

use std::process::ExitCode;

use anyhow::{anyhow, bail, ensure};
use warpline::checkpoint::{Checkpoint, Contents};
use warpline::live::router::Listener;
use warpline::{Monitor, Outcome, Simulation, Stop, Time};

use crate::builtin::Builtin;
use crate::interrupt::Allowance;
use crate::job::Job;
use crate::output::{self, Extent};
use crate::{console, interrupt};
pub use flags::RunFlags;
use progress::Progress;
use recorder::{Destination, Recorder};

/// Runs `model` as `flags` say, and reports on it.
pub fn run<M: Builtin>(model: M, flags: &RunFlags, job: &Job) -> anyhow::Result<ExitCode> {
    ensure!(
        job.ranks() == 1 || !flags.reports.is_wanted(),
        "--report and --stats do not work across ranks: workers leave their readings in shared memory"
    );
    let monitor = Monitor::new();
    let allowance = Allowance { clients: flags.live.time_for_clients(), is_other_rank: !job.is_first() };
    interrupt::stop_on_signal(&monitor, allowance);
    if !job.is_first() {
        return run_other_rank(model, flags, job, &monitor);
    }
    let output_on_stdout = flags.output.as_deref().is_some_and(output::is_stdout);
    ensure!(
        !(output_on_stdout && flags.json),
        "--json and --output cannot both use stdout\n  help: give --output a file"
    );
    ensure!(!(flags.check && flags.live.is_wanted()), "--check cannot be used with --listen or --real-time");
    ensure!(
        !(flags.check && flags.checkpoints.is_wanted()),
        "--check cannot be used with --checkpoint or --resume"
    );
    flags.checkpoints.check_target()?;
    flags.checkpoints.files().try_for_each(|file| flags.protect_from_output("checkpoint", &file))?;
    flags.live.token.token_file.iter().try_for_each(|file| flags.protect_input(file))?;
    let reports = flags.reports.open(flags.output.as_deref())?;
    flags.warn_of_idle_flags();
    flags.warn_of_binding(job);
    if flags.output.is_some() && M::PRINT.is_none() {
        console::tell(format_args!("warning: {} emits no output, so --output will be empty", M::NAME));
    }

    let listener = flags.live.bind(M::NAME)?;
    let destination = Destination {
        file: flags.output.as_deref(),
        format: flags.output_format.unwrap_or_default(),
        columns: model.columns(),
        is_resumable: flags.checkpoints.is_wanted(),
    };
    let end = flags.end(&model).map(Time::to_f64);
    let (simulation, resumed) = prepare(model, flags, job, &monitor)?;
    let mut recorder = Recorder::open(destination, resumed.as_ref(), &monitor)?;
    let checkpoint = flags.checkpoints.target::<M>().map(|checkpoint| checkpoint.attach(recorder.attacher()));
    job.agree(Ok(()))?;
    let progress = (!recorder.is_on_terminal())
        .then(|| Progress::start(&monitor, end, resumed.map_or(0, |it| it.committed)));
    let mut result =
        simulate(saved(simulation, checkpoint.as_ref(), flags, job), flags, listener, &mut recorder);
    drop(progress);
    interrupt::run_has_stopped();
    let saved = result
        .iter_mut()
        .zip(&checkpoint)
        .try_for_each(|(outcome, checkpoint)| job.save(outcome, checkpoint));
    let extent = match &result {
        Ok(outcome) if outcome.stop() == Stop::Interrupted => Extent::Interrupted,
        Ok(_) => Extent::Whole,
        Err(_) => Extent::Failed,
    };
    // The output is closed first, and no failure returns before all else has been tried.
    let (digest, closed) = recorder.finish(extent);
    let outcome = match (result, &closed) {
        (Ok(outcome), _) => outcome,
        (Err(error), Ok(Some(kept))) => bail!("{error}\n  {}", output::note(kept)),
        (Err(error), _) => {
            return interrupt::exit_status(console::all([Err(anyhow!("{error}")), closed.map(drop)]));
        }
    };
    let closed = closed.map(|kept| kept.into_iter().for_each(|kept| console::tell(output::note(&kept))));
    let states = job.summarise(&outcome);
    let written = reports.write(&crate::report::Run {
        model: M::NAME,
        stop: outcome.stop(),
        time: outcome.time().to_f64(),
        lookahead: outcome.model().lookahead().to_f64(),
        statistics: outcome.statistics(),
        lp_name: &|lp| outcome.model().lp_name(lp),
    });
    let is_unwanted = closed.as_ref().is_err_and(anyhow::Error::is::<console::StdoutClosed>);
    let printed = states.and_then(|states| {
        let mut states = states.expect("rank 0 summarises every outcome");
        states.digest = states.digest.with_output_of(digest);
        if flags.json {
            return console::print_result(summary::json(&outcome, &states));
        } else if !output_on_stdout {
            return console::print_result(summary::text(&outcome, &states));
        } else if !is_unwanted {
            console::tell(summary::text(&outcome, &states));
        }
        Ok(())
    });
    // The process is about to end, which frees a million states faster than dropping them does.
    std::mem::forget(outcome);
    exit_status(extent == Extent::Interrupted, console::all([closed, saved, written, printed]))
}

/// A signal that came too late to stop the run does not count. Nor does a client's `stop`, a normal way to end.
fn exit_status(was_interrupted: bool, result: anyhow::Result<()>) -> anyhow::Result<ExitCode> {
    if was_interrupted { interrupt::exit_status(result) } else { result.map(|()| ExitCode::SUCCESS) }
}

/// The part of a rank other than 0, which leaves output, clients and reports to that one.
fn run_other_rank<M: Builtin>(
    model: M,
    flags: &RunFlags,
    job: &Job,
    monitor: &Monitor,
) -> anyhow::Result<ExitCode> {
    let (simulation, checkpoint) = (prepare(model, flags, job, monitor)?.0, flags.checkpoints.target::<M>());
    job.agree(Ok(()))?;
    let result = saved(simulation, checkpoint.as_ref(), flags, job).run();
    interrupt::run_has_stopped();
    let mut outcome = result?;
    let saved = checkpoint.iter().try_for_each(|checkpoint| job.save(&mut outcome, checkpoint));
    exit_status(outcome.stop() == Stop::Interrupted, job.summarise(&outcome).and(saved))
}

/// The simulation, and what the checkpoint holds from which it goes on.
fn prepare<M: Builtin>(
    model: M,
    flags: &RunFlags,
    job: &Job,
    monitor: &Monitor,
) -> anyhow::Result<(Simulation<M>, Option<Contents>)> {
    let simulation = job.spread(flags.simulation(model), &flags.job).monitor(monitor);
    let Some((checkpoint, contents)) = flags.checkpoints.source::<M>()? else {
        return Ok((simulation, None));
    };
    let simulation = if contents.is_lazy { simulation.lazy_cancellation() } else { simulation };
    Ok((simulation.resume_from(&checkpoint)?, Some(contents)))
}

fn saved<M: Builtin>(
    simulation: Simulation<M>,
    checkpoint: Option<&Checkpoint>,
    flags: &RunFlags,
    job: &Job,
) -> Simulation<M> {
    match checkpoint {
        Some(_) if job.ranks() > 1 && flags.live.is_wanted() => {
            console::tell(
                "warning: across ranks, a run with --listen or --real-time is saved only when it ends",
            );
            simulation
        }
        Some(checkpoint) => simulation.save_periodically(checkpoint),
        None => simulation,
    }
}

fn simulate<M: Builtin>(
    simulation: Simulation<M>,
    flags: &RunFlags,
    listener: Option<Listener>,
    recorder: &mut Recorder,
) -> Result<Outcome<M>, warpline::Error> {
    if let Some(listener) = &listener {
        console::tell(format_args!("listening on {}", listener.address()));
    }
    if flags.live.is_wanted() {
        flags.live.run(simulation.start()?, listener, recorder)
    } else {
        simulation.run_with(|time, lp, value| recorder.record::<M>(time, lp, &value))
    }
}
