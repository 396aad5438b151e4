//! `warpline run`: everything about a run that does not depend on the model.

mod builtin;
mod digest;
mod flags;
mod interrupt;
mod live;
pub mod output;
mod progress;
mod recorder;
mod report;

use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use warpline::live::router::Listener;
use warpline::{Monitor, Outcome, Stop, Time};

use crate::console;
pub use builtin::{Builtin, Print};
pub use flags::RunFlags;
use output::{Extent, Output};
use progress::Progress;
use recorder::Recorder;
pub use report::figure;

/// Runs `model` as `flags` say, and reports on it.
pub fn run<M: Builtin>(model: M, flags: &RunFlags) -> anyhow::Result<ExitCode> {
    let output_on_stdout = flags.output.as_deref().is_some_and(output::is_stdout);
    ensure!(
        !(output_on_stdout && flags.json),
        "--json and --output cannot both use stdout\n  help: give --output a file"
    );
    ensure!(!(flags.check && flags.live.is_wanted()), "--check cannot be used with --listen or --real-time");
    flags.live.token.token_file.iter().try_for_each(|file| flags.protect_input(file))?;
    let reports = flags.reports.open(flags.output.as_deref())?;
    flags.warn_of_idle_flags();
    if flags.output.is_some() && M::PRINT.is_none() {
        console::tell(format_args!("warning: {} emits no output, so --output will be empty", M::NAME));
    }

    let listener = flags.live.bind(M::NAME)?;
    let mut recorder = Recorder::new(flags.output.as_deref().map(Output::open).transpose()?);
    let result = simulate(model, flags, listener, &mut recorder);
    let (mut digest, output) = recorder.finish()?;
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

    outcome.states().for_each(|(lp, state)| digest.add_state(lp, state));
    // Written first, so that a closed stdout cannot lose them; a failure waits, so that it cannot lose the summary.
    let written = reports.write(&crate::report::Run {
        model: M::NAME,
        stop: outcome.stop(),
        time: outcome.time().to_f64(),
        statistics: outcome.statistics(),
        lp_name: &|lp| outcome.model().lp_name(lp),
    });
    if flags.json {
        console::print(report::json(&outcome, &digest))?;
    } else if output_on_stdout {
        console::tell(report::summary(&outcome, &digest));
    } else {
        console::print(report::summary(&outcome, &digest))?;
    }
    written?;
    // The process is about to end, which frees a million states faster than dropping them does.
    std::mem::forget(outcome);
    // A client's `stop` interrupts a run too, and is a normal way to end it.
    let by_ctrl_c = extent == Extent::Interrupted && interrupt::was_pressed();
    Ok(if by_ctrl_c { interrupt::STATUS.into() } else { ExitCode::SUCCESS })
}

fn simulate<M: Builtin>(
    model: M,
    flags: &RunFlags,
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

    let simulation = flags.simulation(model).monitor(&monitor);
    if flags.live.is_wanted() {
        flags.live.run(simulation.start()?, listener, &monitor, recorder)
    } else {
        simulation.try_run_with(|time, lp, value| {
            recorder.record::<M>(time, lp, &value);
            if recorder.has_failed() { Err("the output cannot be written") } else { Ok(()) }
        })
    }
}
