//! A model's output as rows of named cells, in each format of `--output`.

use std::fmt::{Debug, Display, Write};

use serde_json::Value;

use crate::text::csv;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    #[default]
    Text,
    Csv,
    Jsonl,
}

/// The row of `--output` that is being written. It ends by itself once every column has its cell.
#[derive(Debug)]
pub struct Row {
    format: Format,
    /// The first line of a file; empty if the format has none.
    header: String,
    /// What stands before each cell.
    prefixes: Vec<String>,
    /// The row that is being written.
    line: String,
    /// How many cells it has so far.
    cells: usize,
    /// Rows that have ended, and wait to be written.
    whole: String,
}

impl Row {
    pub(super) fn new(format: Format, columns: Vec<String>) -> Self {
        let columns = csv::distinct(columns);
        let prefix = |(column, name): (usize, &String)| match (format, column) {
            (Format::Jsonl, 0) => format!("{{{}:", json_text(name)),
            (Format::Jsonl, _) => format!(",{}:", json_text(name)),
            (_, 0) => String::new(),
            (Format::Csv, _) => ",".into(),
            (Format::Text, _) => " ".into(),
        };
        let mut header = String::new();
        if format == Format::Csv && !columns.is_empty() {
            header = columns.iter().map(|name| csv::text(name)).collect::<Vec<_>>().join(",") + "\n";
        }
        Self {
            format,
            header,
            prefixes: columns.iter().enumerate().map(prefix).collect(),
            line: String::new(),
            cells: 0,
            whole: String::new(),
        }
    }

    /// The header, the first time.
    pub(super) fn take_header(&mut self) -> Option<String> {
        Some(std::mem::take(&mut self.header)).filter(|header| !header.is_empty())
    }

    /// Adds a number. One that is not finite is an empty cell in CSV, and `null` in JSON.
    pub fn number(&mut self, number: impl Display) -> &mut Self {
        self.any_number(&number)
    }

    fn any_number(&mut self, number: &dyn Display) -> &mut Self {
        self.cell(|line, format| {
            let start = line.len();
            let _ = write!(line, "{number}");
            let is_number = |text: &str| text.ends_with(|last: char| last.is_ascii_digit());
            if format != Format::Text && !is_number(&line[start..]) {
                line.replace_range(start.., if format == Format::Jsonl { "null" } else { "" });
            }
        })
    }

    /// Adds text, which stays text in every format.
    pub fn word(&mut self, word: &str) -> &mut Self {
        self.cell(|line, format| match format {
            Format::Text => line.push_str(&word.replace('\n', "\\n")),
            Format::Csv => line.push_str(&csv::text(word)),
            Format::Jsonl => line.push_str(&json_text(word)),
        })
    }

    /// Adds a 0 or a 1. As text, bits have no spaces between them.
    pub fn bit(&mut self, is_high: bool) -> &mut Self {
        self.cell(|line, format| {
            if format == Format::Text && line.ends_with(' ') {
                line.pop();
            }
            line.push(if is_high { '1' } else { '0' });
        })
    }

    /// Adds a value as `Debug` prints it.
    pub(super) fn debug(&mut self, value: &dyn Debug) {
        self.word(&format!("{value:?}"));
    }

    /// Adds a value as JSON has it.
    pub(super) fn value(&mut self, value: &impl serde::Serialize) {
        self.json(serde_json::to_string(value));
    }

    fn json(&mut self, json: serde_json::Result<String>) {
        let json = json.unwrap_or_else(|error| json_text(&error.to_string()));
        if self.format == Format::Jsonl || json.parse::<f64>().is_ok() {
            self.cell(|line, _| line.push_str(&json));
        } else {
            self.word(&serde_json::from_str::<String>(&json).unwrap_or(json));
        }
    }

    fn cell(&mut self, write: impl FnOnce(&mut String, Format)) -> &mut Self {
        let Some(prefix) = self.prefixes.get(self.cells) else { return self };
        self.line.push_str(prefix);
        write(&mut self.line, self.format);
        self.cells += 1;
        if self.cells == self.prefixes.len() {
            let end = if self.format == Format::Jsonl { "}\n" } else { "\n" };
            self.whole.extend([&self.header, &self.line, end]);
            self.header.clear();
            self.line.clear();
            self.cells = 0;
        }
        self
    }

    /// Hands the lines of all rows that have ended to `write`, if there are any.
    pub(super) fn take_whole(&mut self, write: impl FnOnce(&str)) {
        if !self.whole.is_empty() {
            write(&self.whole);
            self.whole.clear();
        }
    }
}

fn json_text(text: &str) -> String {
    Value::from(text).to_string()
}
