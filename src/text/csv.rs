//! Cells of a CSV file.

use std::collections::HashMap;

/// A name that comes again becomes `name#2`, and so on, since readers keep only one column of each name.
pub fn distinct(names: Vec<String>) -> Vec<String> {
    let mut seen = HashMap::new();
    let number = |name: String| match *seen.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1) {
        1 => name,
        count => format!("{name}#{count}"),
    };
    names.into_iter().map(number).collect()
}

/// An apostrophe keeps a spreadsheet from running a formula. Where semicolons separate cells, one could also
/// start after a semicolon, whatever the quotes.
pub fn text(text: &str) -> String {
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

/// Empty unless it is finite: a spreadsheet would take `-inf` for a formula.
pub fn number(number: f64) -> String {
    if number.is_finite() { format!("{number:?}") } else { String::new() }
}

/// A negative number is no formula.
pub fn number_or_text(cell: &str) -> String {
    if cell.parse::<f64>().is_ok_and(f64::is_finite) { cell.to_owned() } else { text(cell) }
}
