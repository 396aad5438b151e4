//! A user's program for `models`. The command's test runs them, so here their results are only compiled.

use std::path::Path;
use std::time::Duration;

use serde_json::{from_value, json};
use warpline::Model;
use warpline::models::circuit::{self, CircuitSize, FileError, GateState, Sample, Signal};
use warpline::models::neurons::{self, Input, IntFire2, Neuron, Spike, Synapse};
use warpline::models::pcs::{self, Calls, Cell, LostCall};
use warpline::models::queues::{self, Client, Departure, Server};
use warpline::models::sxn::{self, Packet, Switch, Traffic};
use warpline::models::tortoise_hare::{self, Runner, Track};
use warpline::models::{Circuit, Fold, Neurons, ParameterError, Pcs, Phold, Queues, Sxn, TortoiseHare, Work};

use crate::recorded::assert_kept;

fn shape<T: warpline::Time, S, E, O>(
    model: &impl Model<Time = T, State = S, Event = E, Output = O>,
) -> String {
    format!("{} LPs, lookahead {}", model.lps(), model.lookahead())
}

#[test]
fn the_built_in_models_keep_their_shapes_and_events() -> Result<(), Box<dyn std::error::Error>> {
    let work = Work::lasting(Duration::ZERO);
    work.spend();
    let phold = Phold::new(6)?.start_events(2).remote(0.5)?.delays(0.5, 1.5)?.work(work).skew(2.0)?;
    let cell = IntFire2::new(10.0, 20.0, 1.5)?;
    let synapses = vec![Synapse { from: 0, to: 1, weight: 0.5, delay: 2.0 }];
    let network: neurons::Neurons =
        Neurons::network(2, cell, synapses, vec![Input { time: 1.0, neuron: 0, weight: 1.0 }])?;
    let pcs: pcs::Pcs = Pcs::new(2, 10, 0.1, 60.0)?.max_speed(50.0)?;
    let queues: queues::Queues = Queues::new(4, 8)?;
    let sxn: sxn::Sxn = Sxn::new(4, 3)?;
    let racers: tortoise_hare::TortoiseHare = TortoiseHare::racers(work);
    let data = Path::new(crate::DATA);
    let circuit: circuit::Circuit =
        Circuit::read(data.join("counter.bench"), data.join("counter.vectors"))?.gate_delay(1)?;
    let CircuitSize { inputs, outputs, gates, flip_flops, levels, vectors, .. } = circuit.size();
    let sizes: [u32; 7] = [inputs, outputs, gates, flip_flops, levels, vectors, circuit.greatest_depth()];
    let missing: FileError = Circuit::read(data.join("missing"), data.join("counter.vectors")).unwrap_err();
    assert_eq!((missing.path(), missing.line()), (&*data.join("missing"), None::<u32>));
    let refused: ParameterError = Phold::new(0).unwrap_err();
    let mut fold = const { Fold::new() };
    fold.push(1);

    // As a client of the Host Router writes them.
    assert_eq!(from_value::<Client>(json!({"client": 9}))?, Client::new(9));
    assert_eq!(from_value::<pcs::Event>(json!("call"))?, pcs::Event::call());
    assert_eq!(from_value::<sxn::Event>(json!("packet"))?, sxn::Event::packet());
    assert_eq!(from_value::<neurons::Event>(json!({"weight": 0.5}))?, neurons::Event::stimulus(0.5)?);
    assert_eq!(from_value::<Signal>(json!("upset"))?, Signal::upset());
    assert_eq!(from_value::<Runner>(json!("hare"))?, Runner::Hare);

    let lines = [
        format!("phold: {}", shape::<f64, Fold, (), ()>(&phold.clone().hot_spot_period(5.0)?)),
        format!("phold grid: {}", shape(&Phold::grid(2, 3)?)),
        format!("neurons: {}", shape::<f64, Neuron, neurons::Event, Spike>(&network)),
        format!("neurons grid: {}", shape(&Neurons::grid(4, 4, cell)?)),
        format!("pcs: {}", shape::<f64, Cell, pcs::Event, LostCall>(&pcs)),
        format!("queues: {}", shape::<f64, Server, Client, Departure>(&queues)),
        format!("sxn: {}", shape::<u64, Switch, sxn::Event, Packet>(&sxn)),
        format!("racers: {}", shape::<u64, Track, Runner, ()>(&racers)),
        format!("tortoise and hare: {} on {}", shape(&TortoiseHare::new(work)), Runner::Tortoise.lp()),
        format!("circuit: {}", shape::<u64, GateState, Signal, Sample>(&circuit)),
        format!("circuit: {sizes:?}, {} ticks, {:?}", circuit.duration(), circuit.net(0)),
        format!(
            "theory: {:.6} {:.6} {:.6}",
            phold.expected_events(9.0),
            pcs.erlang_b(),
            queues.expected_utilization()
        ),
        format!("refused: {}", refused.name()),
        format!("fold: {:016x}", fold.value()),
        format!("lost calls: {}", json!([LostCall::Blocked, LostCall::Dropped])),
    ];
    assert_kept("models.txt", &lines);
    Ok(())
}

fn _states(
    queues: &Queues,
    servers: &[Server],
    cells: Vec<Cell>,
    switches: &[Switch],
    rest: (Neuron, Track),
) {
    let calls: Calls = Calls::of(cells);
    let _: [u64; 4] = [calls.initial, calls.attempts, calls.blocked, calls.hand_offs];
    let _: [u64; 5] = [calls.dropped, calls.completed, calls.active, rest.0.spikes(), rest.1.steps()];
    let traffic: Traffic = Traffic::of(switches, 10_u64);
    let _: [u64; 4] = [traffic.created, traffic.delivered, traffic.misdelivered, traffic.in_flight];
    let _: [f64; 4] =
        [calls.blocking(), calls.dropping(), traffic.mean_latency, queues.utilization(servers, 1.0)];
}

fn _outputs(departure: Departure, packet: Packet, sample: Sample, runner: Runner) {
    let _: [u32; 5] = [departure.client, departure.from, departure.to, packet.origin, packet.sink];
    let _: (u64, bool, bool) = (packet.born, sample.high, sample.last);
    let (Runner::Tortoise | Runner::Hare) = runner;
}
