//! Small helpers for what the command prints.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints a line on stderr. Unlike `eprintln!`, it does not panic when the reader has gone.
pub fn tell(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// A number and its noun, such as `2 threads`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `part / whole`, or zero if there is no whole.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
