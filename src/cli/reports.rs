//! `--report` and `--stats`, and other files that are written in one piece.

use std::path::{Path, PathBuf};

use anyhow::ensure;

use super::console;
use super::output::{Extent, Output};
use crate::files::paths::is_stdout;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Reports")]
pub(super) struct ReportFlags {
    /// Write a page that says what limited the run, or what a study found, and what to try
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Write each worker's readings as a table
    #[arg(long, value_name = "FILE.csv")]
    pub stats: Option<PathBuf>,
}

impl ReportFlags {
    /// Whether the run must be profiled.
    pub fn is_wanted(&self) -> bool {
        self.report.is_some() || self.stats.is_some()
    }

    /// Opens the page and the table before the run, so that a bad path costs no time.
    pub fn open(&self) -> anyhow::Result<ReportFiles> {
        let open =
            |flag, path: &Option<PathBuf>| path.as_deref().map(|path| File::open(flag, path)).transpose();
        Ok(ReportFiles { page: open("report", &self.report)?, table: open("stats", &self.stats)? })
    }
}

/// The open files of [`ReportFlags`].
pub(super) struct ReportFiles {
    pub page: Option<File>,
    pub table: Option<File>,
}

/// A file that takes its name once it is written. Dropping it leaves an older one as it was.
pub struct File(Output);

impl File {
    pub fn open(flag: &str, path: &Path) -> anyhow::Result<Self> {
        ensure!(!is_stdout(path), "--{flag} cannot use stdout\n  help: give it a file");
        Self::open_any(path)
    }

    /// It may be stdout.
    pub(super) fn open_any(path: &Path) -> anyhow::Result<Self> {
        Output::open(path).map(Self)
    }

    pub fn write(self, text: &str) -> anyhow::Result<()> {
        self.write_as(Extent::Whole, text)
    }

    /// One that is not whole is kept beside an older one, and stderr says where.
    pub fn write_as(self, extent: Extent, text: &str) -> anyhow::Result<()> {
        self.0.write(text);
        if let Some(kept) = self.0.close(extent)? {
            console::tell(format_args!("note: what there is so far is in {}", kept.display()));
        }
        Ok(())
    }
}
