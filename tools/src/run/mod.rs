//! `warpline run`: everything about a run that does not depend on the model.

mod builtin;
mod digest;
mod flags;
mod interrupt;
mod output;
mod progress;
mod report;

use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use warpline::{Monitor, Outcome, Stop, Time};

use crate::console;
use builtin::Clock;
pub use builtin::{Builtin, Print};
use digest::Digest;
pub use flags::RunFlags;
use output::{Extent, Output};
use progress::Progress;

/// Runs `model` as `flags` say, and reports on it.
pub fn run<M: Builtin>(model: M, flags: &RunFlags) -> anyhow::Result<ExitCode> {
    let output_on_stdout = flags.output.as_deref().is_some_and(output::is_stdout);
    ensure!(
        !(output_on_stdout && flags.json),
        "--json and --output cannot both use stdout\n  help: give --output a file"
    );
    flags.warn_of_idle_flags();
    if flags.output.is_some() && M::PRINT.is_none() {
        console::tell(format_args!("warning: {} emits no output, so --output will be empty", M::NAME));
    }

    let mut output = flags.output.as_deref().map(Output::open).transpose()?;
    let result = simulate(model, flags, output.as_mut())?;
    let extent = match &result {
        Ok((outcome, _)) if outcome.stop() == Stop::Interrupted => Extent::Interrupted,
        Ok(_) => Extent::Whole,
        Err(_) => Extent::Failed,
    };
    let note = output
        .map_or(Ok(None), |output| output.close(extent))
        .map(|kept| kept.map(|path| format!("note: the output so far is in {}", path.display())));
    let (outcome, digest) = result.map_err(|error| match &note {
        Ok(Some(note)) => anyhow!("{error}\n  {note}"),
        _ => anyhow!("{error}"),
    })?;
    if let Some(note) = note? {
        console::tell(note);
    }

    if flags.json {
        console::print(report::json(&outcome, &digest))?;
    } else if output_on_stdout {
        console::tell(report::summary(&outcome, &digest));
    } else {
        console::print(report::summary(&outcome, &digest))?;
    }
    // The process is about to end, which frees a million states faster than dropping them does.
    std::mem::forget(outcome);
    Ok(if extent == Extent::Whole { ExitCode::SUCCESS } else { interrupt::STATUS.into() })
}

/// The outer error is the output's, and the inner one the run's.
fn simulate<M: Builtin>(
    model: M,
    flags: &RunFlags,
    mut output: Option<&mut Output>,
) -> anyhow::Result<Result<(Outcome<M>, Digest), warpline::Error>> {
    let monitor = Monitor::new();
    interrupt::stop_on_ctrl_c(&monitor);
    let _progress = match &output {
        Some(output) if output.is_terminal() => None,
        _ => Progress::start(&monitor, flags.end(&model).map(Time::to_f64)),
    };

    let (mut digest, mut line, mut write_error) = (Digest::default(), String::new(), None);
    let result = flags.simulation(model).monitor(&monitor).try_run_with(|time, lp, value| {
        digest.add_output(time.word(), lp, &value);
        if let (Some(output), Some(print)) = (&mut output, M::PRINT) {
            print(&mut line, time, lp, &value);
            if line.ends_with('\n') {
                write_error = output.write(&line).err();
                line.clear();
            }
        }
        if write_error.is_some() { Err("the output cannot be written") } else { Ok(()) }
    });
    if let Some(error) = write_error {
        return Err(error);
    }
    Ok(result.map(|outcome| {
        outcome.states().for_each(|(lp, state)| digest.add_state(lp, state));
        (outcome, digest)
    }))
}
