//! What a page is told about a run.

use crate::study::Results;
use crate::text::numbers::ratio;
use crate::{Statistics, Stop};

/// A finished run, without its model's type, so that the drawing code compiles once.
pub struct Run<'a> {
    pub stop: Stop,
    pub time: f64,
    /// The one that the model declares.
    pub lookahead: f64,
    pub statistics: &'a Statistics,
    pub results: &'a Results,
    pub lp_name: &'a dyn Fn(u32) -> Option<String>,
}

const LONGEST_NAME: usize = 60;

impl Run<'_> {
    /// The share of this run's events that were undone.
    pub fn wasted(&self) -> f64 {
        let statistics = self.statistics;
        ratio(statistics.rolled_back as f64, (statistics.executed - statistics.resumed) as f64)
    }

    /// Its number, and its name if it has one.
    pub fn lp(&self, lp: u32) -> String {
        if lp == u32::MAX {
            return "injections".to_owned();
        }
        let Some(name) = (self.lp_name)(lp) else { return format!("LP {lp}") };
        match name.char_indices().nth(LONGEST_NAME) {
            Some((end, _)) => format!("{}… (LP {lp})", &name[..end]),
            None => format!("{name} (LP {lp})"),
        }
    }
}
