//! A study's findings, as arrays.

use std::ffi::{CString, c_char};
use std::mem::offset_of;

use warpline::study::{Findings, Interval};

use crate::arguments::{Growing, first_size};
use crate::status::c_string;

/// One result of one scenario. It is an item of an array, so it never grows.
#[repr(C)]
pub struct WarplineRow {
    /// The scenario, from 0.
    pub scenario: usize,
    /// The result's name.
    pub result: *const c_char,
    /// How many runs had it.
    pub count: u64,
    /// Its mean, and the low and high ends of that mean's interval.
    pub mean: [f64; 3],
    /// The same of its difference from the first scenario, run by run. Like all that is unknown, they are NaN in the first.
    pub difference: [f64; 3],
}

/// A run that failed. It is an item of an array, so it never grows.
#[repr(C)]
pub struct WarplineFailure {
    /// The scenario, from 0.
    pub scenario: usize,
    /// A single run with this seed repeats it.
    pub seed: u64,
    /// Why it failed.
    pub message: *const c_char,
}

/// What `warpline_study_run` fills in. Its pointers are valid until the study is run again or freed.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct WarplineFindings {
    /// `sizeof(WarplineFindings)`, which the caller sets.
    pub size: usize,
    /// One for each scenario and result.
    pub rows: *const WarplineRow,
    /// How many those are.
    pub row_count: usize,
    /// The runs that failed. The rows leave them out.
    pub failures: *const WarplineFailure,
    /// How many those are.
    pub failure_count: usize,
    /// The rows as a table for a reader.
    pub text: *const c_char,
    /// Whether an interrupt ended the study.
    pub is_interrupted: bool,
    /// Whether a precision was wanted and not reached.
    pub is_imprecise: bool,
}

// SAFETY: it is `repr(C)`, begins with its size, and has only numbers, flags and pointers that may be null.
unsafe impl Growing for WarplineFindings {
    const FIRST_SIZE: usize = first_size(56, offset_of!(Self, is_imprecise) + size_of::<bool>());
}

/// Invariant: the rows and failures point into `texts`, whose first is the table's.
pub struct Table {
    rows: Vec<WarplineRow>,
    failures: Vec<WarplineFailure>,
    texts: Vec<CString>,
}

impl Table {
    pub fn of(findings: &Findings) -> Self {
        let (mut rows, mut failures, mut texts) = (Vec::new(), Vec::new(), vec![c_string(findings)]);
        let mut keep = |text: CString| {
            texts.push(text);
            texts[texts.len() - 1].as_ptr()
        };
        let ends = |of: Option<&Interval>| of.map_or([f64::NAN; 3], |it| [it.mean, it.low, it.high]);
        for (scenario, found) in findings.scenarios.iter().enumerate() {
            for (name, interval) in found.summary.iter() {
                let (result, difference) = (keep(c_string(name)), ends(found.differences.get(name)));
                rows.push(WarplineRow {
                    scenario,
                    result,
                    count: interval.count,
                    mean: ends(Some(interval)),
                    difference,
                });
            }
            failures.extend(found.failures().map(|(run, error)| WarplineFailure {
                scenario,
                seed: run.seed,
                message: keep(c_string(error)),
            }));
        }
        Self { rows, failures, texts }
    }

    pub fn publish(&self, findings: &Findings) -> WarplineFindings {
        WarplineFindings {
            size: size_of::<WarplineFindings>(),
            rows: self.rows.as_ptr(),
            row_count: self.rows.len(),
            failures: self.failures.as_ptr(),
            failure_count: self.failures.len(),
            text: self.texts[0].as_ptr(),
            is_interrupted: findings.is_interrupted,
            is_imprecise: findings.is_precise == Some(false),
        }
    }
}
