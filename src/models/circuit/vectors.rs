//! The reader of input vectors.

use super::cells;
use super::header::{Header, Inputs};
use super::text::{Flaw, quote};

const HELP: &str = "\n  help: write a 0 or 1 for each INPUT, in the order declared";
/// In lines. A large file of something else is refused without being searched for a header.
const LONGEST_TITLE: usize = 1000;

/// The value of every input in every clock cycle.
#[derive(Clone, Debug)]
pub(super) struct Vectors {
    width: usize,
    cycles: u32,
    bits: Vec<bool>,
}

impl Vectors {
    /// Reads one vector from each line, with a bit for each of `inputs`.
    pub fn parse(text: &str, inputs: &[Box<str>]) -> Result<Self, Flaw> {
        let mut reader = Reader { inputs: Inputs::new(inputs), declared_separator: None, header: None };
        let mut vectors = Self { width: inputs.len(), cycles: 0, bits: Vec::new() };
        // Lines that make no sense are a title if a header follows them. Otherwise skipping them could shift
        // every cycle.
        let (mut title, mut faulty_header, mut faults, mut row) = (None, None, 0, Vec::new());
        for (number, line) in (1..).zip(text.lines()) {
            let flaw = |message| Flaw::at(number, message);
            if faults > LONGEST_TITLE {
                break;
            }
            let has_begun = vectors.cycles > 0 || reader.header.is_some();
            let line = reader.read(line, &mut row);
            faults += usize::from(matches!(line, Line::Faulty(_) | Line::FaultyHeader(_)));
            match line {
                Line::Skipped => {}
                Line::Header => (title, faulty_header, faults) = (None, None, 0),
                Line::Vector if title.is_some() || faulty_header.is_some() => break,
                Line::Vector => {
                    vectors.bits.extend(&row);
                    vectors.cycles += 1;
                }
                Line::Faulty(message) | Line::FaultyHeader(message) if has_begun => {
                    return Err(flaw(message));
                }
                Line::Faulty(message) => title = title.or_else(|| Some(flaw(message))),
                Line::FaultyHeader(message) => faulty_header = Some(flaw(message)),
            }
        }
        match faulty_header.or(title) {
            Some(flaw) => Err(flaw),
            None if vectors.cycles == 0 => {
                Err(Flaw::overall("it holds no vectors\n  help: write one line for each clock cycle"))
            }
            None => Ok(vectors),
        }
    }

    pub fn cycles(&self) -> u32 {
        self.cycles
    }

    #[inline]
    pub fn bit(&self, cycle: u64, input: u32) -> bool {
        self.bits[cycle as usize * self.width + input as usize]
    }
}

enum Line {
    Vector,
    Header,
    Skipped,
    Faulty(String),
    FaultyHeader(String),
}

/// What the lines so far say about those to come.
struct Reader<'a> {
    inputs: Inputs<'a>,
    declared_separator: Option<char>,
    header: Option<Header>,
}

impl Reader<'_> {
    /// Leaves a vector in `row`.
    fn read(&mut self, line: &str, row: &mut Vec<bool>) -> Line {
        let width = self.inputs.names.len();
        let (code, has_comment) = line.split_once('#').map_or((line, false), |(code, _)| (code, true));
        // For a circuit without inputs, a blank line is the only way to write a cycle.
        let is_comment = has_comment && code.trim().is_empty();
        if self.header.is_none() && !is_comment && plain_bits(code, row) && row.len() == width {
            return Line::Vector;
        }
        if let Some(separator) = cells::declared_separator(line) {
            self.declared_separator = Some(separator);
            return Line::Skipped;
        }
        let known = self.header.as_ref().map(|header| header.separator).or(self.declared_separator);
        let separator =
            known.filter(|&it| it != ' ' && code.contains(it)).unwrap_or_else(|| cells::separator(code));
        let cells = cells::split(code, separator);
        let fault = match self.vector(&cells, separator, code, row) {
            Ok(()) if !cells.is_empty() => return Line::Vector,
            result => result.err(),
        };
        if let Some(value) = cells::error_value(line) {
            let help = "correct the cell; to start a comment, put a space after the `#`";
            return Line::Faulty(format!("{} is a spreadsheet's error value\n  help: {help}", quote(value)));
        }
        let Some(fault) = fault.filter(|_| !cells.is_empty()) else { return Line::Skipped };
        match self.inputs.header(code, separator) {
            Some(Ok(header)) => {
                self.header = Some(header);
                Line::Header
            }
            Some(Err(message)) => Line::FaultyHeader(message),
            None => Line::Faulty(fault),
        }
    }

    fn vector(&self, cells: &[&str], separator: char, code: &str, row: &mut Vec<bool>) -> Result<(), String> {
        let width = self.inputs.names.len();
        let Some(header) = &self.header else { return packed(cells, width, code, row) };
        if header.width == width && (separator == ' ' || !code.contains(separator)) {
            packed(cells, width, code, row)?;
            *row = header.columns.iter().map(|&column| row[column]).collect();
            return Ok(());
        }
        if cells.len() > header.width {
            return Err(format!("this row has {} cells, but the header has {}", cells.len(), header.width));
        }
        row.clear();
        for (&column, name) in header.columns.iter().zip(self.inputs.names) {
            let cell = cells.get(column).copied().unwrap_or_default();
            row.push(cells::bit(cell).ok_or_else(|| match cell {
                "" => format!("the cell for the input {} is empty", quote(name)),
                _ => format!("the cell for the input {} must be 0 or 1, but is {}", quote(name), quote(cell)),
            })?);
        }
        Ok(())
    }
}

/// Reads a line that has nothing but bits, spaces and commas, as nearly all do.
fn plain_bits(code: &str, row: &mut Vec<bool>) -> bool {
    row.clear();
    code.chars().filter(|&symbol| !symbol.is_whitespace() && symbol != ',').all(|symbol| {
        row.push(symbol == '1');
        matches!(symbol, '0' | '1')
    })
}

/// Reads cells that may each hold several bits.
fn packed(cells: &[&str], width: usize, code: &str, row: &mut Vec<bool>) -> Result<(), String> {
    row.clear();
    for word in cells.iter().flat_map(|cell| cell.split_whitespace()) {
        let digits = word.trim_matches('\'');
        match (cells::bit(word), digits.chars().find(|symbol| !matches!(symbol, '0' | '1'))) {
            (Some(bit), _) => row.push(bit),
            (None, None) => row.extend(digits.bytes().map(|digit| digit == b'1')),
            (None, Some(symbol)) => {
                let is_number = word.replace(',', ".").parse::<f64>().is_ok();
                let culprit = quote(&if is_number { word.to_owned() } else { symbol.to_string() });
                let title = if word.len() > 2 && word.contains(char::is_alphabetic) {
                    "; a title needs a `#` before it, or a row of the inputs' names below it"
                } else {
                    ""
                };
                return Err(format!("{culprit} in {} is not a bit{HELP}{title}", quote(code.trim())));
            }
        }
    }
    if row.len() != width {
        return Err(format!(
            "this vector has width {}, but the netlist needs width {width}{HELP}",
            row.len()
        ));
    }
    Ok(())
}
