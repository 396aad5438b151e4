//! What the command prints without `--json`.

use super::findings::findings;
use super::results::Results;
use super::study::Study;
use super::tables::{self, LATENCY_HEADINGS, RUN_HEADINGS};

pub fn render(results: &Results) -> String {
    let facts = tables::facts(results).into_iter().map(|(label, value)| [label.to_owned(), value]);
    let mut blocks = vec![align(facts)];
    let mut section = |title: &str, caption: &str, table: String| {
        blocks.extend((!table.is_empty()).then(|| format!("{title}. {caption}\n{table}")));
    };
    section("Pinning", "The CPUs of the workers.", align(tables::pinning_rows(results)));
    section(
        "Workloads",
        "As sized for this machine; in weak scaling, for one thread.",
        align(tables::workload_rows(results)),
    );
    for study in Study::OF_RUNS {
        section(study.title(), study.caption(), headed(RUN_HEADINGS, tables::run_rows(results, study)));
    }
    let latencies = headed(LATENCY_HEADINGS, tables::latency_rows(results));
    section(Study::Primitives.title(), Study::Primitives.caption(), latencies);
    // Last, where a terminal leaves them in view.
    blocks.push(findings(results).join("\n"));
    blocks.join("\n\n")
}

/// Empty if there are no rows.
fn headed<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let mut rows = rows.peekable();
    let headings = rows.peek().map(|_| headings.map(String::from));
    align(headings.into_iter().chain(rows))
}

/// The first and the last column are text, and those between are figures.
fn align<const N: usize>(rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.collect();
    let widths: [_; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let cell = |(column, (cell, width)): (usize, (&String, usize))| {
        if column == 0 || column == N - 1 { format!("{cell:width$}  ") } else { format!("{cell:>width$}  ") }
    };
    let line = |row: &[String; N]| row.iter().zip(widths).enumerate().map(cell).collect::<String>();
    rows.iter().map(|row| line(row).trim_end().to_owned()).collect::<Vec<_>>().join("\n")
}
