//! A model's output as rows of named cells, in each format of `--output`.

use std::collections::HashMap;
use std::fmt::{Display, Write};

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Text,
    Csv,
    Jsonl,
}

/// The row that is being written. It ends by itself once every column has its cell.
#[derive(Default)]
pub struct Row {
    format: Format,
    /// The first line of a file; empty if the format has none.
    header: String,
    /// What stands before each cell.
    prefixes: Vec<String>,
    line: String,
    cells: usize,
}

impl Row {
    pub fn new(format: Format, columns: Vec<String>) -> Self {
        let columns = distinct(columns);
        let prefix = |(column, name): (usize, &String)| match (format, column) {
            (Format::Jsonl, 0) => format!("{{{}:", json_text(name)),
            (Format::Jsonl, _) => format!(",{}:", json_text(name)),
            (_, 0) => String::new(),
            (Format::Csv, _) => ",".into(),
            (Format::Text, _) => " ".into(),
        };
        let mut header = String::new();
        if format == Format::Csv && !columns.is_empty() {
            header = columns.iter().map(|name| csv_text(name)).collect::<Vec<_>>().join(",") + "\n";
        }
        Self { format, header, prefixes: columns.iter().enumerate().map(prefix).collect(), ..Self::default() }
    }

    /// The header, the first time.
    pub fn take_header(&mut self) -> Option<String> {
        Some(std::mem::take(&mut self.header)).filter(|header| !header.is_empty())
    }

    /// It must be finite.
    pub fn number(&mut self, number: impl Display) -> &mut Self {
        self.cell(number)
    }

    pub fn word(&mut self, word: &str) -> &mut Self {
        match self.format {
            Format::Text => self.cell(word),
            Format::Csv => self.cell(csv_text(word)),
            Format::Jsonl => self.cell(json_text(word)),
        }
    }

    /// As text, bits have no spaces between them.
    pub fn bit(&mut self, is_high: bool) -> &mut Self {
        if self.format != Format::Text {
            self.line.push_str(&self.prefixes[self.cells]);
        }
        self.line.push(if is_high { '1' } else { '0' });
        self.cells += 1;
        self
    }

    fn cell(&mut self, cell: impl Display) -> &mut Self {
        self.line.push_str(&self.prefixes[self.cells]);
        let _ = write!(self.line, "{cell}");
        self.cells += 1;
        self
    }

    /// If the row is whole, hands its line to `write` and starts the next.
    pub fn if_whole(&mut self, write: impl FnOnce(&str)) {
        if self.cells == self.prefixes.len() {
            if let Some(header) = self.take_header() {
                self.line.insert_str(0, &header);
            }
            self.line.push_str(if self.format == Format::Jsonl { "}\n" } else { "\n" });
            write(&self.line);
            self.line.clear();
            self.cells = 0;
        }
    }
}

/// A name that comes again becomes `name#2`, and so on, since readers keep only one column of each name.
fn distinct(names: Vec<String>) -> Vec<String> {
    let mut seen = HashMap::new();
    let number = |name: String| match *seen.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1) {
        1 => name,
        count => format!("{name}#{count}"),
    };
    names.into_iter().map(number).collect()
}

fn json_text(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// An apostrophe keeps a spreadsheet from running a formula. Where semicolons separate cells, one could also
/// start after a semicolon, whatever the quotes.
fn csv_text(text: &str) -> String {
    let guard = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@', '\t', '\r']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    let text: String = text.split_inclusive(';').map(guard).collect();
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text
    }
}
