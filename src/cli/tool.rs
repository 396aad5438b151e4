//! A program that is no single model's, but is to behave as those are.

use std::fmt::{self, Display};
use std::path::Path;
use std::process::ExitCode;

use super::interrupt::{self, Allowance};
use super::job::Job;
use super::output::Extent;
use super::reports::File;
use super::{BuildError, console};
use crate::Monitor;
use crate::report::Report;

/// Gives a program that arranges its own runs, as `warpline bench` does, the manners of a [`Command`](super::Command): how it
/// treats signals, a closed stdout and the file of `--report`, how it prints errors, and its exit status.
///
/// A write that fails does not end the work, so that it cannot lose other results. It is reported at the end.
///
/// ```no_run
/// use warpline::cli::Tool;
/// use warpline::report::Report;
///
/// fn main() -> std::process::ExitCode {
///     Tool::main(|tool| {
///         let monitor = tool.catch_signals();
///         tool.open_report("search.html".as_ref())?;
///         // Run simulations with this monitor, until they are done or it is interrupted.
///         let verdict = "Nine beds are enough.".to_owned();
///         tool.finish(Some(&Report::new("Search", &[], &[verdict.clone()])), !monitor.is_interrupted());
///         tool.print(verdict + "\n");
///         Ok(())
///     })
/// }
/// ```
pub struct Tool {
    ranks: usize,
    /// What a signal interrupts, once they are caught.
    monitor: Option<Monitor>,
    report_file: Option<File>,
    failed_writes: Vec<anyhow::Error>,
}

impl Tool {
    /// Does `work` as the whole of the program, prints what went wrong, and returns the exit status. It is meant to be the last
    /// thing that `main` does.
    ///
    /// If `work` returns a [`clap::Error`], which may be a request for help, that is shown as clap would.
    pub fn main(work: impl FnOnce(&mut Self) -> Result<(), BuildError>) -> ExitCode {
        Job::main(|job| {
            let mut tool =
                Self { ranks: job.ranks(), monitor: None, report_file: None, failed_writes: Vec::new() };
            let result = work(&mut tool);
            tool.exit_status(result)
        })
    }

    fn exit_status(self, result: Result<(), BuildError>) -> anyhow::Result<ExitCode> {
        if let Some(usage) = result.as_ref().err().and_then(|error| error.downcast_ref()) {
            return Ok(console::show_usage(usage));
        }
        let failed_writes = self.failed_writes.into_iter().map(Err);
        interrupt::exit_status(console::all(
            [result.map_err(console::unbox)].into_iter().chain(failed_writes),
        ))
    }

    /// How many processes `mpiexec` has started, all of which do the work. It is 1 without MPI.
    pub fn ranks(&self) -> usize {
        self.ranks
    }

    /// Takes over the signals that stop a program, and returns a monitor that they interrupt. Call it before opening a report.
    ///
    /// After a signal, the work has a few seconds to [`finish`](Self::finish). Then, or at a second signal, the process exits.
    pub fn catch_signals(&mut self) -> Monitor {
        let catch = || {
            let monitor = Monitor::new();
            interrupt::stop_on_signal(&monitor, Allowance::default());
            monitor
        };
        self.monitor.get_or_insert_with(catch).clone()
    }

    /// Writes `text` to stdout at once, and adds no line feed. If the write fails, stderr gets the text, unless the reader of
    /// stdout has simply gone. Returns whether stdout took it.
    pub fn print(&mut self, text: impl Display) -> bool {
        let printed = console::print_text(&text.to_string());
        let is_printed = printed.is_ok();
        self.failed_writes.extend(printed.err());
        is_printed
    }

    /// Opens the file of `--report` before the work, so that a bad path costs no time. An older file stays as it is until the
    /// work [finishes](Self::finish) with a report.
    ///
    /// # Errors
    ///
    /// If the file cannot be written, or `path` stands for stdout.
    pub fn open_report(&mut self, path: &Path) -> Result<(), BuildError> {
        self.report_file = Some(File::open("report", path)?);
        Ok(())
    }

    /// Says that the runs are over, which after a signal leaves the program a minute more, and writes `report` if a file is
    /// open for it. One that is not whole replaces no older report: it is kept beside that, and stderr says where.
    pub fn finish(&mut self, report: Option<&Report>, is_whole: bool) {
        interrupt::run_has_stopped();
        if let (Some(file), Some(report)) = (self.report_file.take(), report) {
            let extent = if is_whole { Extent::Whole } else { Extent::Interrupted };
            self.failed_writes.extend(file.write_as(extent, &report.to_string()).err());
        }
    }
}

impl fmt::Debug for Tool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tool").field("ranks", &self.ranks).finish_non_exhaustive()
    }
}
