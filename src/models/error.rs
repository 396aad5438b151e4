//! The error that a model's constructor returns, and the checks that models share.

use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;

/// A model was given a parameter that it cannot work with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name} must be {rule}, but is {value}")]
pub struct ParameterError {
    name: &'static str,
    rule: String,
    value: String,
}

impl ParameterError {
    /// The parameter's name, spelled as the `warpline` command's flag is, without the dashes in front.
    pub fn name(&self) -> &str {
        self.name
    }
}

/// Returns `value` if `holds`. Otherwise the error reads "`name` must be `rule`, but is `value`".
pub(super) fn require<T: Display>(
    holds: bool,
    name: &'static str,
    rule: impl Display,
    value: T,
) -> Result<T, ParameterError> {
    if holds {
        Ok(value)
    } else {
        Err(ParameterError { name, rule: rule.to_string(), value: value.to_string() })
    }
}

pub(super) fn at_least(least: u32, name: &'static str, value: u32) -> Result<u32, ParameterError> {
    require(value >= least, name, format_args!("at least {least}"), value)
}

pub(super) fn within<T: PartialOrd + Debug>(
    range: RangeInclusive<T>,
    name: &'static str,
    value: T,
) -> Result<T, ParameterError> {
    // `Debug` gives very large and very small numbers an exponent.
    let rule = format_args!("from {:?} to {:?}", range.start(), range.end());
    require(range.contains(&value), name, rule, format_args!("{value:?}"))?;
    Ok(value)
}

pub(super) fn non_negative(name: &'static str, value: f64) -> Result<f64, ParameterError> {
    require(
        value.is_finite() && value >= 0.0,
        name,
        "a finite number, zero or more",
        format_args!("{value:?}"),
    )?;
    // The sum turns -0.0 into 0.0.
    Ok(value + 0.0)
}

pub(super) fn probability(name: &'static str, value: f64) -> Result<f64, ParameterError> {
    within(0.0..=1.0, name, value)
}
