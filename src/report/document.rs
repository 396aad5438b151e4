//! The finished page, and how it gets into a file.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::chart::{self, Axis, Line};
use super::html::{self, Page};
use super::run::Run;
use super::{page, study};
use crate::files::PartialFile;
use crate::files::paths::open_unless_replaceable;
use crate::study::{Findings, Results};
use crate::{Model, Outcome, Time};

/// One HTML page, without scripts or links. That of a run or a study opens with a verdict and what to try. `Display` gives its text.
#[derive(Clone, Debug)]
#[must_use]
pub struct Report(Page);

impl<M: Model> Outcome<M> {
    /// Says what limited the run's speed. Most of that is measured only in a [profiled](crate::Simulation::profile) run.
    pub fn report(&self) -> Report {
        self.report_with(&Results::new())
    }

    /// The same, with the model's own results.
    pub fn report_with(&self, results: &Results) -> Report {
        Report(page::render(&Run {
            stop: self.stop(),
            time: self.time().to_f64(),
            lookahead: self.model().lookahead().to_f64(),
            statistics: self.statistics(),
            results,
            lp_name: &|lp| self.model().lp_name(lp),
        }))
    }
}

impl Findings {
    /// Plots each result with its intervals, and says which differences are more than chance.
    pub fn report(&self) -> Report {
        Report(study::render(self))
    }
}

impl Report {
    /// A page of your own. It opens with a row of labelled `facts`, and some `sentences` that sum it up.
    pub fn new(title: &str, facts: &[(&str, String)], sentences: &[String]) -> Self {
        Self(Page::new(title, facts, sentences))
    }

    /// With this heading.
    pub fn title(mut self, title: impl Display) -> Self {
        self.0.title = title.to_string();
        self
    }

    /// With one more section: a table with these `columns`, unless it has no rows. Its first column is text, and the others are
    /// aligned as figures.
    pub fn table(
        mut self,
        heading: &str,
        caption: &str,
        columns: &[&str],
        rows: impl IntoIterator<Item: AsRef<[String]>>,
    ) -> Self {
        self.0.section(heading, caption, html::table(columns, rows.into_iter()));
        self
    }

    /// Like [`table`](Self::table), but across the whole page, and its last column is text too.
    pub fn wide_table(
        mut self,
        heading: &str,
        caption: &str,
        columns: &[&str],
        rows: impl IntoIterator<Item: AsRef<[String]>>,
    ) -> Self {
        self.0.wide_section(heading, caption, html::table(columns, rows.into_iter()));
        self
    }

    /// With one more section: a line chart, unless it has no point to draw.
    pub fn chart(mut self, heading: &str, caption: &str, x: Axis, y: Axis, lines: &[Line]) -> Self {
        self.0.section(heading, caption, chart::draw(x, y, lines));
        self
    }

    /// Writes it to a file. An older one stays as it is unless the new one is whole.
    ///
    /// # Errors
    ///
    /// If the file cannot be written. The error names the path, and has the kind of the system's error, which is its source.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.save_at(path.as_ref())
    }

    fn save_at(&self, path: &Path) -> io::Result<()> {
        write_whole(path, self.to_string().as_bytes())
            .map_err(|source| io::Error::new(source.kind(), SaveError { path: path.to_owned(), source }))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot write to {}: {source}", path.display())]
struct SaveError {
    path: PathBuf,
    source: io::Error,
}

fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if let Some(mut device) = open_unless_replaceable(path)? {
        return device.write_all(bytes);
    }
    let mut partial = PartialFile::with_unique_name(path)?;
    partial.file().write_all(bytes)?;
    partial.replace_target()
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_of_ones_own_has_only_the_sections_with_something_to_show() {
        let (x, no_rows) = (Axis::Linear("beds"), Vec::<Vec<String>>::new());
        let lines = [Line::new("<wait>", [(1.0, 2.0), (2.0, f64::NAN), (3.0, 8.0)])];
        let mut page = Report::new("Beds", &[("runs", "3".into())], &[])
            .table("shown", "", &["beds"], [["9".to_owned()]])
            .wide_table("absent", "", &["beds"], no_rows)
            .chart("shown", "", x, Axis::Log("hours", 2.0), &lines)
            .chart("absent", "", x, x, &[]);
        for base in [1.0, -2.0, f64::NAN] {
            page = page.chart("absent", "", x, Axis::Log("hours", base), &lines);
        }
        let text = page.to_string();
        assert_eq!(text.matches("<h2>shown</h2>").count(), 2, "{text}");
        assert!(!text.contains("absent") && text.contains("&lt;wait&gt;"), "{text}");
    }

    #[test]
    fn a_failed_save_gives_the_systems_error_as_the_source() {
        let error = Report::new("", &[], &[]).save("no/such/page.html").unwrap_err();
        let source = std::error::Error::source(&error).unwrap();
        assert_eq!(error.kind(), io::ErrorKind::NotFound);
        assert_eq!(error.to_string(), format!("cannot write to no/such/page.html: {source}"));
    }
}
