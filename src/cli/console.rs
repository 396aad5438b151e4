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

/// Prints a result that took work, and a line feed. If stdout cannot take it, stderr gets it.
pub fn print_result(text: impl Display) -> anyhow::Result<()> {
    print_text(&format!("{text}\n"))
}

/// The same without a line feed.
pub fn print_text(text: &str) -> anyhow::Result<()> {
    let mut stdout = io::stdout();
    let printed = stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()).map_err(stdout_error);
    if printed.is_err() && !is_stdout_closed(&printed) {
        tell(text.strip_suffix('\n').unwrap_or(text));
    }
    printed
}

/// The error's text, and after it each of its causes that the text does not hold already.
pub fn with_causes(error: &anyhow::Error) -> String {
    let mut text = error.to_string();
    for cause in error.chain().skip(1) {
        let addition = format!(": {cause}");
        if !format!(": {text}").contains(&addition) {
            text += &addition;
        }
    }
    text
}

/// One error for all of `results` that failed. A closed stdout counts only if nothing else went wrong.
pub fn all(results: impl IntoIterator<Item = anyhow::Result<()>>) -> anyhow::Result<()> {
    results.into_iter().filter_map(Result::err).reduce(both).map_or(Ok(()), Err)
}

fn both(first: anyhow::Error, second: anyhow::Error) -> anyhow::Error {
    if first.is::<StdoutClosed>() {
        second
    } else if second.is::<StdoutClosed>() {
        first
    } else {
        anyhow::anyhow!("{}\nerror: {}", with_causes(&first), with_causes(&second))
    }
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
    if !IS_MUTE.load(Relaxed) {
        // A closed stream leaves nowhere to complain.
        let _ = usage.print();
    }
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
        tell(format_args!("error: {}", with_causes(error)));
        ExitCode::FAILURE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, thiserror::Error)]
    enum Outer {
        #[error("cannot listen: {0}")]
        Quoting(#[source] io::Error),
        #[error("{0}")]
        Repeating(#[source] io::Error),
        #[error("cannot listen")]
        Silent(#[source] io::Error),
    }

    #[test]
    fn a_cause_is_printed_once_whether_or_not_its_error_quotes_it() {
        let printed = [Outer::Quoting, Outer::Repeating, Outer::Silent]
            .map(|outer| anyhow::Error::new(outer(io::Error::other("port in use"))))
            .map(|error| [with_causes(&error), with_causes(&error.context("with a=1"))]);
        let expected = ["cannot listen: port in use", "port in use", "cannot listen: port in use"];
        assert_eq!(printed, expected.map(|text| [text.to_owned(), format!("with a=1: {text}")]));
    }
}
