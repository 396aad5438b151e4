//! A user's program for what commit 6a51d4d brought: statistics, topologies, studies, traces, checkpoints and `cli`.
//!
//! It has one model, and runs only references to it, as studies and `cli` do, so that the engine is compiled for one type.

mod checkpoints;
mod command;
mod model;
mod runs;
mod studies;
mod topologies;

use warpline::Mode;

/// Every mode on one thread and on two.
fn modes_and_threads() -> impl Iterator<Item = (Mode, usize)> {
    use Mode::*;
    let modes = [Auto, TimeWarp, BreathingTimeBuckets, BreathingTimeWarp, FixedTimeBuckets];
    [(Sequential, 1)].into_iter().chain(modes.into_iter().flat_map(|mode| [(mode, 1), (mode, 2)]))
}

/// Nine digits. They leave out the order of a sum, and how the platform rounds the functions behind an interval.
fn rounded(number: f64) -> String {
    format!("{number:.8e}")
}

/// A line of CSV, with each fraction [`rounded`].
fn rounded_cells(line: &str) -> String {
    let round = |cell: &str| match cell.parse() {
        Ok(number) if cell.contains('.') => rounded(number),
        _ => cell.to_owned(),
    };
    line.split(',').map(round).collect::<Vec<_>>().join(",")
}
