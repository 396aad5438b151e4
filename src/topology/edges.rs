//! Reads a list of links as spreadsheets save it.

use std::fmt::{self, Debug, Display};
use std::fs::File;
use std::hash::Hash;
use std::io::{self, Read};
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use csv::{ReaderBuilder, StringRecord, Trim};

use super::Topology;
use crate::Time;

/// About fifty million links.
const MOST_BYTES: u64 = 1 << 30;

/// A header is looked for in so many rows at the top, which is more than any title takes.
const MOST_TITLE_ROWS: usize = 20;

/// An error quotes so many characters of a cell.
const QUOTED_CHARS: usize = 40;

/// Where `from`, `to` and `delay` are, unless a header says otherwise.
const USUAL_COLUMNS: [usize; 3] = [0, 1, 2];

/// What a header may call each column, in any case.
const HEADINGS: [&[&str]; 3] = [
    &["from", "source", "src", "origin"],
    &["to", "target", "dst", "destination"],
    &["delay", "latency", "time"],
];

/// A row of an edge list.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Edge<T = f64> {
    /// The name of the LP where it starts.
    pub from: String,
    /// That of the LP where it ends.
    pub to: String,
    /// Its delay, which is finite, and zero or more.
    pub delay: T,
}

/// Why an edge list cannot be read. `Debug` prints the message too.
#[derive(Clone)]
pub struct Error {
    /// It ends with the text of the source.
    message: String,
    /// The wrappers keep the error `Clone` and `UnwindSafe`, which an `io::Error` is not.
    source: Option<Arc<AssertUnwindSafe<io::Error>>>,
}

impl Error {
    fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), source: None }
    }

    fn of_system(error: io::Error) -> Self {
        Self { message: error.to_string(), source: Some(Arc::new(AssertUnwindSafe(error))) }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.message == other.message
    }
}

impl Eq for Error {}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.source.as_ref()?.0)
    }
}

impl<K: Copy + Eq + Hash + Debug, T: Time> Topology<K, T> {
    /// Adds a link for each edge, from an LP of one kind to an LP of another or the same, and any LPs that are new.
    pub fn link_edges(&mut self, edges: &[Edge<T>], from: K, to: K) {
        for edge in edges {
            let (from, to) = (self.add(from, &edge.from), self.add(to, &edge.to));
            self.link(from, to, edge.delay);
        }
    }
}

/// Reads the file at `path`, of up to 1 GiB, with [`parse_edges`]. It may be in UTF-8, UTF-16 or Windows-1252.
///
/// # Errors
///
/// If the file cannot be read, is too large or is not text, and wherever [`parse_edges`] fails.
pub fn read_edges<T: Time + FromStr>(path: impl AsRef<Path>) -> Result<Vec<Edge<T>>, Error> {
    let mut edges = Vec::new();
    read_into(path.as_ref(), &mut edges)?;
    Ok(edges)
}

/// Reads a table with the columns `from`, `to` and `delay`.
///
/// Commas, semicolons or tabs separate its cells. With the latter two, a comma in a delay is a decimal mark. A header may
/// put the columns in any order, among others, and may have a title above it. Without one that names them, they are the
/// first three.
///
/// # Errors
///
/// If there are no links, or a row lacks a cell, has too many, or has a delay that is no time. The error names the line.
pub fn parse_edges<T: Time + FromStr>(text: &str) -> Result<Vec<Edge<T>>, Error> {
    let mut edges = Vec::new();
    parse_into(text, &mut edges)?;
    Ok(edges)
}

/// Edges on either kind of clock, so that the reader is compiled once.
trait EdgeList {
    /// Whether `number` is a delay on this clock.
    fn is_delay(&self, number: &str) -> bool;
    /// Adds an edge, if `number` is a delay. Returns whether it is.
    fn add(&mut self, from: &str, to: &str, number: &str) -> bool;
}

impl<T: Time + FromStr> EdgeList for Vec<Edge<T>> {
    fn is_delay(&self, number: &str) -> bool {
        delay::<T>(number).is_some()
    }

    fn add(&mut self, from: &str, to: &str, number: &str) -> bool {
        let Some(delay) = delay(number) else { return false };
        self.push(Edge { from: from.to_owned(), to: to.to_owned(), delay });
        true
    }
}

fn delay<T: Time + FromStr>(number: &str) -> Option<T> {
    let delay: T = number.parse().ok().or_else(|| in_plain_digits(number)?.parse().ok())?;
    (delay >= T::ZERO && delay.to_f64().is_finite()).then_some(delay)
}

/// A spreadsheet may write a whole number of ticks as 5.0 or 1E+06.
fn in_plain_digits(number: &str) -> Option<String> {
    Some(number.parse::<f64>().ok()?.to_string())
}

fn read_into(path: &Path, edges: &mut dyn EdgeList) -> Result<(), Error> {
    let mut read = || {
        let mut bytes = Vec::new();
        let file = File::open(path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes));
        if file.map_err(Error::of_system)? as u64 > MOST_BYTES {
            return Err(Error::new("it is larger than 1 GiB"));
        }
        let usual =
            if str::from_utf8(&bytes).is_ok() { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
        match usual.decode(&bytes) {
            (text, _, false) if !text.contains('\0') => parse_into(&text, edges),
            _ => Err(Error::new("it is not text\n  help: save the sheet as CSV")),
        }
    };
    read().map_err(|error| Error { message: format!("cannot read {}: {error}", path.display()), ..error })
}

fn parse_into(text: &str, edges: &mut dyn EdgeList) -> Result<(), Error> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let (declared, text, skipped) = match text.strip_prefix("sep=").map(str::as_bytes) {
        Some(&[delimiter, b'\n', ..]) => (Some(delimiter), &text[6..], 1),
        _ => (None, &text[..], 0),
    };
    let delimiters = declared.as_ref().map_or(&b"\t;,"[..], std::slice::from_ref);
    let titled = delimiters.iter().find_map(|&delimiter| {
        let is_header = |row: StringRecord| matches!(header(&row), Ok(Some(_)));
        // What looks like a link is no title, and must not be passed over.
        let is_link = |row: &StringRecord| {
            cells(row, USUAL_COLUMNS).is_ok_and(|[_, _, delay]| edges.is_delay(&delay.replacen(',', ".", 1)))
        };
        let mut above = rows(text, delimiter).take(MOST_TITLE_ROWS).take_while(|row| !is_link(row));
        Some((delimiter, above.position(is_header)?))
    });
    let splits = |&delimiter: &u8| rows(text, delimiter).next().is_some_and(|row| row.len() >= 3);
    let (delimiter, title_rows) =
        titled.unwrap_or((delimiters.iter().copied().find(splits).unwrap_or(b','), 0));

    let (mut columns, mut width, mut has_links) = (USUAL_COLUMNS, usize::MAX, false);
    for (index, row) in rows(text, delimiter).skip(title_rows).enumerate() {
        let line = row.position().map_or(0, |at| at.line()) + skipped;
        let complain = |cause: String| Error::new(format!("line {line}: {cause}"));
        if index == 0 {
            width = row.len();
            if let Some(named) = header(&row).map_err(complain)? {
                columns = named;
                continue;
            }
        }
        if row.iter().skip(width).any(|cell| !cell.is_empty()) {
            return Err(complain(format!("it has {} cells, but the first row has {width}", row.len())));
        }
        add_row(&row, columns, delimiter != b',', edges).map_err(complain)?;
        has_links = true;
    }
    if has_links { Ok(()) } else { Err(Error::new("it has no links")) }
}

/// The rows that are not blank.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = StringRecord> {
    let mut builder = ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    // Rows of any length, from text in memory, cannot fail.
    let rows = reader.from_reader(text.as_bytes()).into_records().flatten();
    rows.filter(|row| row.iter().any(|cell| !cell.is_empty()))
}

/// The columns, if `row` is a header.
fn header(row: &StringRecord) -> Result<Option<[usize; 3]>, String> {
    // A heading may go on with a unit, as in "delay (min)".
    let word =
        |cell: &str| cell.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default().to_lowercase();
    let find = |names: &[&str]| names.iter().find_map(|name| row.iter().position(|cell| word(cell) == *name));
    match HEADINGS.map(find) {
        [Some(from), Some(to), Some(delay)] => Ok(Some([from, to, delay])),
        _ if row
            .get(2)
            .is_none_or(|cell| !cell.starts_with(char::is_alphabetic) || cell.parse::<f64>().is_ok()) =>
        {
            Ok(None)
        }
        [Some(from), Some(to), None] if row.len() == 3 => Ok(Some([from, to, 3 - from - to])),
        _ => Err("its third cell is no delay, and it does not name the columns from, to and delay".into()),
    }
}

/// A row's `from`, `to` and `delay`, which are in these `columns`.
fn cells(row: &StringRecord, columns: [usize; 3]) -> Result<[&str; 3], String> {
    let cell = |which: usize| match row.get(columns[which]).unwrap_or_default() {
        "" => Err(format!("its `{}` is missing", HEADINGS[which][0])),
        cell if cell.contains('\n') => {
            Err(format!("its `{}` has a line break, or a quote is open", HEADINGS[which][0]))
        }
        cell => Ok(cell),
    };
    Ok([cell(0)?, cell(1)?, cell(2)?])
}

fn add_row(
    row: &StringRecord,
    columns: [usize; 3],
    has_decimal_comma: bool,
    edges: &mut dyn EdgeList,
) -> Result<(), String> {
    let [from, to, delay] = cells(row, columns)?;
    let number = if has_decimal_comma { delay.replacen(',', ".", 1) } else { delay.to_owned() };
    if edges.add(from, to, &number) {
        return Ok(());
    }
    let kind = if edges.is_delay("0.5") { "number" } else { "whole number" };
    let shown: String = delay.chars().take(QUOTED_CHARS).collect();
    Err(format!("its delay must be a {kind}, zero or more, not {shown:?}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_to_save_a_sheet_gives_the_same_edges() {
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let sheets: [Vec<u8>; 8] = [
            "Roads, 2024\n;;\nfrom;to;delay\nZürich;B, C;1,5\nB, C;7;2".into(),
            "from,to,delay\nZürich,\"B, C\",1.5\n\"B, C\",7,2".into(),
            "\u{feff}Delay (min),Note,To,From\r\n1.5,,\"B, C\", Zürich \r\n,,,\r\n2,x,7,\"B, C\"\r\n".into(),
            "Zürich;B, C;1,5\rB, C;7;2\r".into(),
            "sep=|\nsource|target|minutes\nZürich|B, C|15E-1\n\nB, C|7|2.00\n".into(),
            "\nZürich,\"B, C\",1.5,,\n\"B, C\",7,2,,\n".into(),
            b"from;to;delay\r\nZ\xfcrich;\"B, C\";1,5\r\nB, C;7;2\r\n".into(),
            utf16("\u{feff}from\tto\tdelay\r\nZürich\tB, C\t1.5\r\nB, C\t7\t2\r\n"),
        ];
        let edge = |from: &str, to: &str, delay| Edge { from: from.into(), to: to.into(), delay };
        let file = tempfile::NamedTempFile::new().unwrap();
        for sheet in sheets {
            std::fs::write(&file, &sheet).unwrap();
            assert_eq!(
                read_edges(&file),
                Ok(vec![edge("Zürich", "B, C", 1.5), edge("B, C", "7", 2.0)]),
                "{sheet:?}"
            );
        }
        assert_eq!(parse_edges::<u64>("a,b,1E+03").unwrap()[0].delay, 1000);
    }

    #[test]
    fn a_file_that_cannot_be_opened_gives_the_systems_error_as_the_source() {
        let error = read_edges::<f64>("no/such/file").unwrap_err();
        let source = std::error::Error::source(&error).unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(source.kind(), io::ErrorKind::NotFound);
        assert_eq!(error.to_string(), format!("cannot read no/such/file: {source}"));
    }

    #[test]
    fn bad_rows_are_named() {
        for (text, complaint) in [
            ("", "no links"),
            ("from,to,delay\n", "no links"),
            ("a,b", "line 1: its `delay` is missing"),
            ("a,b,1\n,b,1", "line 2: its `from` is missing"),
            ("a,b,1\na,b,-1", "line 2: its delay must be a number"),
            ("a,b,NaN\na,b,1", "line 1: its delay must be"),
            ("a,b,1\na,b,1,5", "line 2: it has 4 cells"),
            ("a,b,\"1,000\"", "not \"1,000\""),
            ("a,b,soon\na,b,1", "line 1: its third cell is no delay"),
            ("a,b,1\n\"a,b,1\nc,d,1", "line 2: its `from` has a line break"),
        ] {
            let error = parse_edges::<f64>(text).unwrap_err().to_string();
            assert!(error.contains(complaint), "{text:?}: {error}");
        }
        assert!(parse_edges::<u64>("a,b,1.5").unwrap_err().to_string().contains("whole number"));
    }
}
