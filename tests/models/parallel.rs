//! Every way of running a model commits the sequential states and output.

use std::fmt::Debug;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use warpline::models::neurons::{Input, IntFire2, Synapse};
use warpline::models::{Neurons, Pcs, Queues, Sxn};
use warpline::{Mode, Model, Simulation, Time};

use crate::{SEED, sequential};

/// Compares every mode with the sequential run, and returns how many events were rolled back in all.
fn compare_modes<M>(model: &M, until: M::Time) -> u64
where
    M: Model<State: PartialEq, Event: Clone + PartialEq + Debug, Output: PartialEq> + Clone,
{
    let expected = sequential(model, until);
    assert!(expected.outputs.len() > 100);
    let is_possible = |mode: &&Mode| match mode {
        Mode::Sequential => false,
        Mode::FixedTimeBuckets => model.lookahead() > M::Time::ZERO,
        _ => true,
    };
    let mut rolled_back = 0;
    for &mode in Mode::ALL.iter().filter(is_possible) {
        for (threads, lazy) in [(2, false), (3, false), (5, false), (2, true)] {
            let mut simulation =
                Simulation::new(model.clone()).until(until).seed(SEED).threads(threads).mode(mode);
            if lazy {
                simulation = simulation.lazy_cancellation();
            }
            let mut outputs = Vec::new();
            let outcome = simulation.run_with(|time, lp, output| outputs.push((time, lp, output))).unwrap();
            let run = format!("{mode} on {threads} threads, lazy: {lazy}");
            assert!(outputs == expected.outputs, "the output differs in {run}");
            assert!(
                outcome.states().map(|(_, state)| state).eq(&expected.states),
                "the states differ in {run}"
            );
            rolled_back += outcome.statistics().rolled_back;
        }
    }
    rolled_back
}

fn assert_exact_despite_rollbacks<M>(model: M, until: M::Time)
where
    M: Model<State: PartialEq, Event: Clone + PartialEq + Debug, Output: PartialEq> + Clone + Send + 'static,
{
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(compare_modes(&model, until)));
    match receiver.recv_timeout(Duration::from_secs(300)) {
        Ok(rolled_back) => assert!(rolled_back > 0, "no run rolled back"),
        Err(RecvTimeoutError::Timeout) => panic!("a run hangs"),
        Err(RecvTimeoutError::Disconnected) => panic!("a run failed"),
    }
}

#[test]
fn queues_are_exact_in_every_mode() {
    assert_exact_despite_rollbacks(Queues::new(200, 400).unwrap(), 40.0);
}

#[test]
fn pcs_is_exact_in_every_mode() {
    assert_exact_despite_rollbacks(Pcs::new(5, 8, 0.03, 300.0).unwrap().max_speed(60.0).unwrap(), 2000.0);
}

#[test]
fn sxn_is_exact_in_every_mode() {
    assert_exact_despite_rollbacks(Sxn::new(24, 7).unwrap(), 100);
}

#[test]
fn a_grid_of_neurons_is_exact_in_every_mode() {
    let cell = IntFire2::new(10.0, 20.0, 1.5).unwrap();
    assert_exact_despite_rollbacks(Neurons::grid(6, 64, cell).unwrap(), 25.0);
}

/// Like neurons fire at the same instants, and some synapses take no time, so inputs tie with timers.
#[test]
fn a_network_of_neurons_full_of_ties_is_exact_in_every_mode() {
    let synapse = |from: u32, step: u32| Synapse {
        from,
        to: (from + 7 * step) % 30,
        weight: [0.2, -0.3, 0.05][step as usize - 1],
        delay: f64::from(step - 1),
    };
    let synapses = (0..30).flat_map(|from| (1..=3).map(move |step| synapse(from, step))).collect();
    let inputs = vec![Input { time: 40.0, neuron: 3, weight: 1.0 }];
    let cell = IntFire2::new(10.0, 25.0, 1.5).unwrap();
    assert_exact_despite_rollbacks(Neurons::network(30, cell, synapses, inputs).unwrap(), 200.0);
}
