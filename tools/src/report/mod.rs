//! `--report` and `--stats`: a page and a table that show where a run's time went.

mod advice;
pub mod chart;
mod csv;
pub mod html;
pub mod lab;
mod page;
mod run;
mod series;
mod tables;
mod traffic;

use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use warpline::profile::Profile;

use crate::console;
use crate::output::{self, Extent, Output, is_same_file};
pub use run::Run;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Reports")]
pub struct ReportFlags {
    /// Write a page that shows where the time went, and what to try
    #[arg(long, global = true, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write each worker's readings as a table
    #[arg(long, global = true, value_name = "FILE.csv")]
    stats: Option<PathBuf>,
}

impl ReportFlags {
    /// Whether the run must be profiled.
    pub fn is_wanted(&self) -> bool {
        self.files().next().is_some()
    }

    /// Fails if either file would replace `file`, which has this `role`.
    pub fn protect(&self, role: &str, file: &Path) -> anyhow::Result<()> {
        if let Some((flag, _)) = self.files().find(|(_, path)| is_same_file(path, file)) {
            bail!("--{flag} would replace the {role} {}\n  help: choose another name", file.display());
        }
        Ok(())
    }

    /// Opens the files before the run, so that a bad path costs no time. `output` is the path of `--output`.
    pub fn open(&self, output: Option<&Path>) -> anyhow::Result<Reports> {
        let open =
            |flag, path: &Option<PathBuf>| path.as_deref().map(|path| File::open(flag, path)).transpose();
        let reports = Reports { page: open("report", &self.report)?, table: open("stats", &self.stats)? };
        let files: Vec<_> = self.files().chain(output.map(|path| ("output", path))).collect();
        for (index, (flag, path)) in files.iter().enumerate() {
            if let Some((other, _)) = files[..index].iter().find(|(_, other)| is_same_file(path, other)) {
                bail!("--{other} and --{flag} both name {}\n  help: give each its own file", path.display());
            }
        }
        Ok(reports)
    }

    fn files(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        let files = [("report", &self.report), ("stats", &self.stats)];
        files.into_iter().filter_map(|(flag, path)| Some((flag, path.as_deref()?)))
    }
}

/// The open files of `--report` and `--stats`.
pub struct Reports {
    page: Option<File>,
    table: Option<File>,
}

impl Reports {
    /// Writes both, even if one of them fails.
    pub fn write(self, run: &Run) -> anyhow::Result<()> {
        let empty = Profile::default();
        let profile = run.statistics.profile.as_ref().unwrap_or(&empty);
        let table = self.table.map_or(Ok(()), |file| file.write(&csv::table(profile)));
        console::all([table, self.page.map_or(Ok(()), |file| file.write(&page::render(run, profile)?))])
    }
}

/// A file that takes its name once it is written. Dropping it leaves an older one as it was.
pub struct File(Output);

impl File {
    pub fn open(flag: &str, path: &Path) -> anyhow::Result<Self> {
        ensure!(!output::is_stdout(path), "--{flag} cannot use stdout\n  help: give it a file");
        Output::open(path).map(Self)
    }

    pub fn write(self, text: &str) -> anyhow::Result<()> {
        self.write_as(Extent::Whole, text)
    }

    /// A page that is not whole is kept beside an older one, and stderr says where.
    pub fn write_as(self, extent: Extent, text: &str) -> anyhow::Result<()> {
        self.0.write(text);
        if let Some(kept) = self.0.close(extent)? {
            console::tell(format_args!("note: the page so far is in {}", kept.display()));
        }
        Ok(())
    }
}
