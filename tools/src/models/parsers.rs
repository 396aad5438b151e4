//! Parsers for the flags that several models have.

use std::time::Duration;

use warpline::cli::values;

/// Ten seconds. More would keep an event from ending long after a signal.
const MOST_WORK_NS: f64 = 1e10;

/// A width and a height, as in `64x32`.
pub fn grid(text: &str) -> Result<(u32, u32), String> {
    let (width, height) =
        text.split_once(['x', 'X', '×']).ok_or("expected a width and a height, as in 64x32")?;
    Ok((values::whole(width)?, values::whole(height)?))
}

/// The busy time of one event, in nanoseconds.
pub fn work(text: &str) -> Result<Duration, String> {
    match values::real(text) {
        Ok(nanoseconds @ 0.0..=MOST_WORK_NS) => Ok(Duration::from_nanos(nanoseconds.ceil() as u64)),
        _ => Err("expected nanoseconds from 0 to 1e10 (ten seconds an event)".into()),
    }
}
