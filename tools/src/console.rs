//! Writing to stdout and stderr. Unlike `println!`, none of it panics when the reader has gone.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use warpline::models::ParameterError;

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
    match error.kind() {
        io::ErrorKind::BrokenPipe => StdoutClosed.into(),
        _ => anyhow::Error::new(error).context("cannot write to stdout"),
    }
}

/// Prints a line on stdout.
pub fn print(text: impl Display) -> anyhow::Result<()> {
    writeln!(io::stdout(), "{text}").map_err(stdout_error)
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
