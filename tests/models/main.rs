//! The papers' models, each held against something independent, and against itself in parallel.

mod neurons;
mod parallel;
mod pcs;
mod queues;
mod sxn;

use warpline::{Model, Simulation};

const SEED: u64 = 7;

/// What a run commits.
struct Run<M: Model> {
    states: Vec<M::State>,
    outputs: Vec<(M::Time, u32, M::Output)>,
}

fn sequential<M: Model + Clone>(model: &M, until: M::Time) -> Run<M> {
    let mut outputs = Vec::new();
    let simulation = Simulation::new(model.clone()).until(until).seed(SEED).threads(1);
    let outcome = simulation.run_with(|time, lp, output| outputs.push((time, lp, output))).unwrap();
    Run { states: outcome.states().map(|(_, state)| state.clone()).collect(), outputs }
}

#[track_caller]
fn assert_near(value: f64, expected: f64, relative: f64) {
    assert!(
        (value - expected).abs() <= relative * expected.abs(),
        "{value} is not {expected} within {relative}"
    );
}

#[track_caller]
fn assert_refused<M: std::fmt::Debug>(model: Result<M, warpline::models::ParameterError>, name: &str) {
    assert_eq!(model.unwrap_err().name(), name);
}
