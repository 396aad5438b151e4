//! The header row of a table of vectors.

use std::collections::HashMap;

use super::cells;
use super::text::quote;

/// Says which column holds each input.
pub(super) struct Header {
    pub separator: char,
    /// How many columns there are. Those that name no input are ignored.
    pub width: usize,
    /// The column of each input, in the order declared.
    pub columns: Vec<usize>,
}

/// The inputs of a netlist, by name.
pub(super) struct Inputs<'a> {
    pub names: &'a [Box<str>],
    exact: HashMap<&'a str, usize>,
    /// `None` where two names differ only in case.
    lower_case: HashMap<String, Option<usize>>,
}

impl<'a> Inputs<'a> {
    pub fn new(names: &'a [Box<str>]) -> Self {
        let mut lower_case = HashMap::new();
        for (input, name) in names.iter().enumerate() {
            lower_case.entry(name.to_lowercase()).and_modify(|other| *other = None).or_insert(Some(input));
        }
        Self { names, exact: names.iter().map(|name| &**name).zip(0..).collect(), lower_case }
    }

    fn find(&self, cell: &str) -> Option<usize> {
        self.exact.get(cell).copied().or_else(|| *self.lower_case.get(&cell.to_lowercase())?)
    }

    /// Reads `line` as a header, unless it names no input.
    pub fn header(&self, line: &str, separator: char) -> Option<Result<Header, String>> {
        // The name of a net may hold a separator.
        let separators = cells::SEPARATORS.into_iter().chain([' ', separator]);
        let tables = separators.map(|separator| (separator, cells::split(line, separator)));
        let named = |cells: &[&str]| cells.iter().filter(|cell| self.find(cell).is_some()).count();
        let (separator, cells) = tables.max_by_key(|(_, cells)| named(cells))?;
        if !cells.iter().any(|cell| self.find(cell).is_some() && cells::bit(cell).is_none()) {
            return None;
        }
        let header = self.columns(&cells).map(|columns| Header { separator, width: cells.len(), columns });
        // Nets are often numbered, so a faulty vector may seem to name one.
        let is_mostly_bits = 2 * cells.iter().filter_map(|cell| cells::bit(cell)).count() > cells.len();
        (header.is_ok() || !is_mostly_bits).then_some(header)
    }

    fn columns(&self, cells: &[&str]) -> Result<Vec<usize>, String> {
        let mut columns = vec![None; self.names.len()];
        let is_exact = |input: usize| cells.contains(&&*self.names[input]);
        for (column, cell) in cells.iter().enumerate() {
            // Beside the input `a`, a column `A` is something else.
            let input = self.find(cell).filter(|&input| *cell == &*self.names[input] || !is_exact(input));
            if input.is_some_and(|input| columns[input].replace(column).is_some()) {
                return Err(format!("this header names the input {} twice", quote(cell)));
            }
        }
        let missing = |name| {
            format!(
                "this header has no column for the input {}\n  help: name every INPUT, in any order",
                quote(name)
            )
        };
        columns
            .into_iter()
            .zip(self.names)
            .map(|(column, name)| column.ok_or_else(|| missing(name)))
            .collect()
    }
}
