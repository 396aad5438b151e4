//! Writing to stdout and stderr. Unlike `println!`, none of it panics when the reader has gone.

use std::error::Error;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::models::ParameterError;

/// The exit status for a bad flag, as clap gives it.
const USAGE: u8 = 2;

// Relaxed: it is set before any other thread starts.
static IS_MUTE: AtomicBool = AtomicBool::new(false);

/// Whoever read stdout has closed it, as `head` does. The command then ends without a word.
#[derive(Debug, thiserror::Error)]
#[error("stdout was closed")]
pub struct StdoutClosed;

/// Says why a write to stdout failed.
pub fn stdout_error(error: io::Error) -> anyhow::Error {
    // Writing to a terminal that has hung up gives `EIO`. It no longer passes for a terminal, but is still no file.
    const EIO: i32 = 5;
    let has_hung_up = error.raw_os_error() == Some(EIO) && !Path::new("/dev/stdout").is_file();
    if error.kind() == io::ErrorKind::BrokenPipe || (cfg!(unix) && has_hung_up) {
        return StdoutClosed.into();
    }
    anyhow::Error::new(error).context("cannot write to stdout")
}

/// Whether `result` has failed only because the reader of stdout has gone.
pub fn is_stdout_closed(result: &anyhow::Result<()>) -> bool {
    result.as_ref().is_err_and(anyhow::Error::is::<StdoutClosed>)
}

/// Prints a line on stdout.
pub fn print(text: impl Display) -> anyhow::Result<()> {
    writeln!(io::stdout(), "{text}").map_err(stdout_error)
}

/// Prints a result that took work. If stdout cannot take it, stderr gets it.
pub fn print_result(text: impl Display) -> anyhow::Result<()> {
    print(&text).inspect_err(|error| {
        if !error.is::<StdoutClosed>() {
            tell(&text);
        }
    })
}

/// One error for all of `results` that failed. A closed stdout counts only if nothing else went wrong.
pub fn all(results: impl IntoIterator<Item = anyhow::Result<()>>) -> anyhow::Result<()> {
    let both = |one: anyhow::Error, other: anyhow::Error| match (
        one.is::<StdoutClosed>(),
        other.is::<StdoutClosed>(),
    ) {
        (true, _) => other,
        (_, true) => one,
        _ => anyhow::anyhow!("{one:#}\nerror: {other:#}"),
    };
    results.into_iter().filter_map(Result::err).reduce(both).map_or(Ok(()), Err)
}

/// Prints a line on stderr. If that fails, there is nowhere left to say so.
pub fn tell(text: impl Display) {
    if !IS_MUTE.load(Relaxed) {
        let _ = writeln!(io::stderr(), "{text}");
    }
}

/// Leaves the telling to another rank.
pub fn mute() {
    IS_MUTE.store(true, Relaxed);
}

/// Prints clap's complaint, or the help that was asked for, and returns the exit status.
pub fn show_usage(usage: &clap::Error) -> ExitCode {
    // A closed stream leaves nowhere to complain.
    drop((!IS_MUTE.load(Relaxed)).then(|| usage.print()));
    ExitCode::from(usage.exit_code() as u8)
}

/// A program's own error, in a form in which [`fail`] can still tell a bad parameter.
pub fn unbox(error: Box<dyn Error + Send + Sync>) -> anyhow::Error {
    match error.downcast::<ParameterError>() {
        Ok(parameter) => (*parameter).into(),
        Err(other) => anyhow::Error::from_boxed(other),
    }
}

/// Reports the error that ends the command, and returns its exit status.
pub fn fail(error: &anyhow::Error) -> ExitCode {
    if error.is::<StdoutClosed>() {
        ExitCode::SUCCESS
    } else if let Some(error) = error.downcast_ref::<ParameterError>() {
        // Its text starts with the parameter's name, which is the flag's.
        tell(format_args!("error: --{error}"));
        ExitCode::from(USAGE)
    } else {
        tell(format_args!("error: {error:#}"));
        ExitCode::FAILURE
    }
}
