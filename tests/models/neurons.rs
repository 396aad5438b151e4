use serde_json::Value;
use warpline::Simulation;
use warpline::models::Neurons;
use warpline::models::neurons::{Input, IntFire2, Neuron, Synapse};

use crate::{assert_near, assert_refused, sequential};

fn cell(tau_m: f64, tau_s: f64, bias: f64) -> IntFire2 {
    IntFire2::new(tau_m, tau_s, bias).unwrap()
}

fn spikes(model: &Neurons, until: f64) -> Vec<(f64, u32)> {
    sequential(model, until).outputs.iter().map(|&(time, lp, _)| (time, lp)).collect()
}

#[track_caller]
fn assert_same_spikes(found: &[(f64, u32)], expected: &[(f64, u32)], tolerance: f64) {
    for (found, expected) in found.iter().zip(expected) {
        assert!(
            found.1 == expected.1 && (found.0 - expected.0).abs() < tolerance,
            "{found:?} is not {expected:?}"
        );
    }
    assert_eq!(found.len(), expected.len());
}

fn lone(cell: IntFire2, inputs: &[(f64, f64)]) -> Neurons {
    let inputs = inputs.iter().map(|&(time, weight)| Input { time, neuron: 0, weight }).collect();
    Neurons::network(1, cell, Vec::new(), inputs).unwrap()
}

#[test]
#[ignore = "needs ../shared"]
fn spike_times_are_those_of_the_neuron_simulator() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/reference/intfire2.json");
    let cases: Vec<Value> = serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    assert_eq!(cases.len(), 4);
    for case in cases {
        let number = |key: &str| case[key].as_f64().unwrap();
        let rows =
            |key: &str| serde_json::from_value::<Vec<Vec<f64>>>(case[key].clone()).unwrap().into_iter();
        let synapse =
            |row: Vec<f64>| Synapse { from: row[0] as u32, to: row[1] as u32, weight: row[2], delay: row[3] };
        let input = |row: Vec<f64>| Input { time: row[0], neuron: row[1] as u32, weight: row[2] };
        let expected: Vec<_> = rows("spikes").map(|row| (row[0], row[1] as u32)).collect();
        // The least change of τs takes the other way to the firing time.
        for tau_s in [number("tau_s"), number("tau_s").next_up()] {
            let (synapses, inputs) =
                (rows("synapses").map(synapse).collect(), rows("inputs").map(input).collect());
            let cell = cell(number("tau_m"), tau_s, number("i_b"));
            let model = Neurons::network(number("neurons") as u32, cell, synapses, inputs).unwrap();
            assert_same_spikes(&spikes(&model, number("end")), &expected, 1e-6);
        }
    }
}

#[test]
fn a_bias_alone_fires_with_the_period_of_a_leaky_integrator() {
    for tau_s in [16.0, 8.0, 3.0, 50.0] {
        let period = 8.0 * (1.25f64 / 0.25).ln();
        let expected: Vec<_> = (1..=7).map(|count| (f64::from(count) * period, 0)).collect();
        assert_same_spikes(&spikes(&lone(cell(8.0, tau_s, 1.25), &[]), 100.0), &expected, 1e-9);
    }
}

/// From rest, one input of weight w gives m = 2w(x − x²), whose peak is w/2.
#[test]
fn one_input_fires_if_its_peak_reaches_the_threshold_and_nothing_cancels_it() {
    let fired = |inputs: &[(f64, f64)]| spikes(&lone(cell(10.0, 20.0, 0.0), inputs), 500.0);
    assert_eq!(fired(&[(5.0, 1.999)]), []);
    assert_same_spikes(&fired(&[(5.0, 2.25)]), &[(5.0 + 20.0 * 1.5f64.ln(), 0)], 1e-9);
    assert_eq!(fired(&[(5.0, 2.25), (12.0, -1.0)]), []);
}

/// Runge–Kutta steps through the two equations. Inputs come at whole times, which are ends of steps.
fn integrate(tau_m: f64, tau_s: f64, bias: f64, inputs: &[(f64, f64)], until: u32) -> Vec<(f64, u32)> {
    let slope = |[m, i]: [f64; 2]| [(i - m) / tau_m, (bias - i) / tau_s];
    let along = |y: [f64; 2], k: [f64; 2], h: f64| [y[0] + h * k[0], y[1] + h * k[1]];
    let step = |y, h: f64| {
        let k1 = slope(y);
        let k2 = slope(along(y, k1, h / 2.0));
        let k3 = slope(along(y, k2, h / 2.0));
        let k4 = slope(along(y, k3, h));
        along(y, [0, 1].map(|n| k1[n] + 2.0 * (k2[n] + k3[n]) + k4[n]), h / 6.0)
    };
    let (mut y, mut spikes, h) = ([0.0, bias], Vec::new(), 1.0 / 1024.0);
    for time in (0..until * 1024).map(|tick| f64::from(tick) * h) {
        y[1] += inputs.iter().filter(|input| input.0 == time).map(|input| input.1).sum::<f64>();
        let mut next = step(y, h);
        if next[0] >= 1.0 {
            let part = h * (1.0 - y[0]) / (next[0] - y[0]);
            spikes.push((time + part, 0));
            next = step([0.0, step(y, part)[1]], h - part);
        }
        y = next;
    }
    spikes
}

#[test]
fn any_time_constants_give_the_spikes_of_numerical_integration() {
    let inputs = [(3.0, 6.0), (9.0, -2.0), (20.0, 9.0), (21.0, -8.0), (40.0, 4.0), (44.0, 7.0), (70.0, -3.0)];
    for (tau_m, tau_s) in
        [(10.0, 20.0), (10.0, 35.0), (2.0, 60.0), (10.0, 10.0), (10.0, 10.000001), (10.0, 4.0)]
    {
        for bias in [-0.5, 0.4, 1.0, 1.3] {
            let expected = integrate(tau_m, tau_s, bias, &inputs, 90);
            assert!(expected.len() >= 2);
            assert_same_spikes(&spikes(&lone(cell(tau_m, tau_s, bias), &inputs), 90.0), &expected, 1e-4);
        }
    }
}

#[test]
fn a_spike_acts_as_an_input_after_the_delay_of_its_synapse() {
    let (cell, rise) = (cell(10.0, 20.0, 0.0), 20.0 * 1.5f64.ln());
    let synapses =
        [(2, 0, 0.0), (1, 2, 3.5)].map(|(from, to, delay)| Synapse { from, to, weight: 2.25, delay });
    let inputs = vec![Input { time: 0.0, neuron: 1, weight: 2.25 }];
    let chain = Neurons::network(3, cell, synapses.to_vec(), inputs).unwrap();
    assert_same_spikes(
        &spikes(&chain, 200.0),
        &[(rise, 1), (2.0 * rise + 3.5, 2), (3.0 * rise + 3.5, 0)],
        1e-9,
    );
}

/// Each neuron feels the bias plus rate × synapses × mean weight × τs, and fires with the period of that current.
#[test]
fn the_grid_fires_at_about_the_mean_field_rate() {
    let run = sequential(&Neurons::grid(48, 48, cell(10.0, 20.0, 3.0)).unwrap(), 120.0);
    assert_eq!(run.states.iter().map(Neuron::spikes).sum::<u64>(), run.outputs.len() as u64);
    let inner = |lp: u32| [lp % 48, lp / 48].iter().all(|at| (8..40).contains(at));
    let late = run.outputs.iter().filter(|&&(time, lp, _)| time >= 60.0 && inner(lp)).count();
    let expected = (0..200).fold(0.1, |rate: f64, _| {
        let current = 3.0 - rate * 48.0 * 0.01 * 20.0;
        rate.midpoint(1.0 / (10.0 * (current / (current - 1.0)).ln()))
    });
    assert_near(late as f64 / 1024.0 / 60.0, expected, 0.05);
}

#[test]
fn runaway_excitation_ends_in_an_error() {
    let synapses = vec![Synapse { from: 0, to: 0, weight: 50.0, delay: 1.0 }];
    let model = Neurons::network(1, cell(10.0, 20.0, 2.0), synapses, Vec::new()).unwrap();
    let error = Simulation::new(model).until(25.0).threads(1).run().err().unwrap();
    assert!(error.to_string().contains("the current rose above"), "{error}");
}

#[test]
fn bad_parameters_are_refused_by_name() {
    let good = cell(10.0, 20.0, 0.0);
    let wired = |from, to, weight, delay| {
        Neurons::network(2, good, vec![Synapse { from, to, weight, delay }], vec![])
    };
    let driven =
        |time, neuron, weight| Neurons::network(2, good, vec![], vec![Input { time, neuron, weight }]);
    for bad in [f64::NAN, f64::INFINITY, -1e7] {
        assert_refused(IntFire2::new(bad, 20.0, 0.0), "tau-m");
        assert_refused(IntFire2::new(10.0, bad, 0.0), "tau-s");
        assert_refused(IntFire2::new(10.0, 20.0, bad), "bias");
        assert_refused(wired(0, 1, bad, 1.0), "synapse");
        assert_refused(wired(0, 1, 1.0, bad), "synapse");
        assert_refused(driven(bad, 0, 1.0), "input");
        assert_refused(driven(1.0, 0, bad), "input");
    }
    assert_refused(IntFire2::new(0.0, 20.0, 0.0), "tau-m");
    assert_refused(wired(2, 0, 1.0, 1.0), "synapse");
    assert_refused(wired(0, 2, 1.0, 1.0), "synapse");
    assert_refused(driven(1.0, 2, 1.0), "input");
    assert_refused(Neurons::network(0, good, vec![], vec![]), "neurons");
    assert_refused(Neurons::grid(0, 5, good), "grid");
    assert_refused(Neurons::grid(1 << 16, 1 << 16, good), "grid");
}
