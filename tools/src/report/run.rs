//! What a page is told about a run.

use warpline::{Statistics, Stop};

/// A finished run, without its model's type, so that the drawing code compiles once.
pub struct Run<'a> {
    pub model: &'a str,
    pub stop: Stop,
    pub time: f64,
    /// The one that the model declares.
    pub lookahead: f64,
    pub statistics: &'a Statistics,
    /// The name that an input file gives an LP.
    pub lp_name: &'a dyn Fn(u32) -> Option<String>,
}
