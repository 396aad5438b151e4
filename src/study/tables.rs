//! A study's findings as text and as CSV.

use std::fmt::{self, Write};

use super::{Findings, Interval, Scenario};
use crate::text::numbers::{figure, percent_in_full};
use crate::text::{csv, printable};

/// More failures than this are only counted.
const MOST_FAILURES: usize = 5;

impl Findings {
    /// A row for each scenario and result: its parameters, `result`, `replications`, `mean`, `low` and `high`. With several
    /// scenarios, `difference`, `difference_low` and `difference_high` follow.
    pub fn to_csv(&self) -> String {
        let differences = ["difference", "difference_low", "difference_high"];
        let differences = &differences[..if self.scenarios.len() > 1 { 3 } else { 0 }];
        let mut table =
            self.csv_header(&[&["result", "replications", "mean", "low", "high"], differences].concat());
        let cells = |of: Option<&Interval>| {
            of.map_or(",,".into(), |it| [it.mean, it.low, it.high].map(csv::number).join(","))
        };
        for scenario in &self.scenarios {
            let start = self.csv_start(scenario);
            for (name, interval) in scenario.summary.iter() {
                let _ =
                    write!(table, "{start}{},{},{}", csv::text(name), interval.count, cells(Some(interval)));
                if !differences.is_empty() {
                    let _ = write!(table, ",{}", cells(scenario.differences.get(name)));
                }
                table.push('\n');
            }
        }
        table
    }

    /// A row for each result of each run: its scenario's parameters, `replication`, `seed`, `result` and `value`.
    pub fn replications_to_csv(&self) -> String {
        let mut table = self.csv_header(&["replication", "seed", "result", "value"]);
        for scenario in &self.scenarios {
            let start = self.csv_start(scenario);
            for (run, results) in scenario.successes() {
                for (name, figure) in results.iter() {
                    let value = figure.value().map(csv::number).unwrap_or_default();
                    let _ = writeln!(table, "{start}{},{},{},{value}", run.number, run.seed, csv::text(name));
                }
            }
        }
        table
    }

    /// Those of all scenarios, each once.
    pub(crate) fn parameter_names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for (name, _) in self.scenarios.iter().flat_map(|scenario| &scenario.parameters) {
            if !names.contains(&&**name) {
                names.push(&**name);
            }
        }
        names
    }

    /// A parameter that has the name of one of the `own` columns gives way.
    fn csv_header(&self, own: &[&str]) -> String {
        let mut names =
            csv::distinct(own.iter().chain(&self.parameter_names()).map(|&name| name.into()).collect());
        names.rotate_left(own.len());
        names.iter().map(|name| csv::text(name)).collect::<Vec<_>>().join(",") + "\n"
    }

    fn csv_start(&self, scenario: &Scenario) -> String {
        let value = |name: &str| {
            scenario.parameters.iter().find(|(own, _)| own == name).map_or("", |(_, value)| value)
        };
        self.parameter_names().into_iter().map(|name| csv::number_or_text(value(name)) + ",").collect()
    }

    /// The table that a reader gets: its headings, and then its rows.
    pub(crate) fn rows(&self) -> Vec<Vec<String>> {
        let (is_sweep, range) =
            (self.scenarios.len() > 1, format!("{} interval", percent_in_full(self.confidence)));
        let all =
            ["scenario", "result", "runs", "mean", &range, "change from first", &range].map(String::from);
        let cells = |of: Option<&Interval>| match of.filter(|it| it.count > 0) {
            Some(it) if it.count > 1 => {
                [figure(it.mean), format!("{} to {}", figure(it.low), figure(it.high))]
            }
            Some(it) => [figure(it.mean), String::new()],
            None => Default::default(),
        };
        let rows = self.scenarios.iter().flat_map(|scenario| {
            scenario.summary.iter().map(move |(name, interval)| {
                let ([mean, range], [change, its_range]) =
                    (cells(Some(interval)), cells(scenario.differences.get(name)));
                [
                    scenario.label(),
                    name.to_owned(),
                    interval.count.to_string(),
                    mean,
                    range,
                    change,
                    its_range,
                ]
            })
        });
        let shown = usize::from(self.parameter_names().is_empty())..if is_sweep { 7 } else { 5 };
        [all]
            .into_iter()
            .chain(rows)
            .map(|row| row[shown.clone()].iter().map(|cell| printable(cell)).collect())
            .collect()
    }

    /// What a reader must know beside the table.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let failures =
            || self.scenarios.iter().flat_map(|it| it.failures().map(move |failure| (it, failure)));
        let mut remarks = Vec::new();
        for (scenario, (run, error)) in failures().take(MOST_FAILURES) {
            let of = if scenario.parameters.is_empty() {
                String::new()
            } else {
                format!(" of {}", scenario.label())
            };
            remarks.push(format!(
                "Replication {}{of} failed, and seed {} repeats it: {error}",
                run.number, run.seed
            ));
        }
        let more = failures().count().saturating_sub(MOST_FAILURES);
        if more > 0 {
            remarks.push(format!("{more} more failed."));
        }
        if self.is_interrupted {
            remarks.push("The study was interrupted. These are the replications that had finished.".into());
        } else if self.is_precise == Some(false) {
            remarks.push("The wanted precision was not reached.".into());
        }
        remarks
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.rows();
        let width =
            |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(60);
        let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  "));
            cells.collect::<String>().trim_end().to_owned()
        };
        f.write_str(&rows.iter().map(line).chain(self.remarks()).collect::<Vec<_>>().join("\n"))
    }
}
