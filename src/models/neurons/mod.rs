//! Spiking neurons, as in Chen and Szymanski's Time Quantum paper.

mod grid;
mod intfire2;
mod network;

use std::hash::{Hash, Hasher};

use rand::RngExt;

use self::grid::{Grid, RELAY_DELAY};
pub use self::intfire2::IntFire2;
use self::intfire2::{Charge, MAX_CURRENT};
use self::network::Network;
pub use self::network::{Input, Synapse};
use super::error::{at_least, require, within};
use super::{Fold, ParameterError};
use crate::{Context, Model, Timer};

/// The greatest weight of a stimulus, and the current beyond which stimuli have no effect.
const MAX_STIMULUS: f64 = 100.0;

/// [`IntFire2`] neurons, one LP each. Time is in milliseconds.
///
/// A neuron keeps a timer for the moment it will fire if left alone. Each input moves or cancels it.
#[derive(Clone, Debug)]
pub struct Neurons {
    neurons: u32,
    cell: IntFire2,
    wiring: Wiring,
    /// Whether membranes start at random, so that like neurons do not fire in step.
    scattered: bool,
}

#[derive(Clone, Debug)]
enum Wiring {
    Grid(Grid),
    Network(Network),
}

/// The state of one neuron.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Neuron {
    charge: Charge,
    /// The time that `charge` holds for.
    updated: f64,
    #[cfg_attr(feature = "serde", serde(serialize_with = "due"))]
    firing: Option<Timer<f64>>,
    spikes: u64,
    fold: Fold,
}

#[cfg(feature = "serde")]
fn due<S: serde::Serializer>(timer: &Option<Timer<f64>>, serializer: S) -> Result<S::Ok, S::Error> {
    if !serializer.is_human_readable() {
        return serde::Serialize::serialize(timer, serializer);
    }
    serde::Serialize::serialize(&timer.map(|timer| timer.due()), serializer)
}

/// The event: an input, a firing, or a spike on its way through a proxy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event(pub(super) Kind);

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Kind {
    Input { weight: f64 },
    Stimulus { weight: f64 },
    Fire,
    Relay { from: u32 },
}

impl Event {
    /// An input from outside, with a weight from −100 to 100. Stimuli raise the current to 100 at most.
    ///
    /// # Errors
    ///
    /// If `weight` is outside that range.
    pub fn stimulus(weight: f64) -> Result<Self, ParameterError> {
        Ok(Self(Kind::Stimulus { weight: within(-MAX_STIMULUS..=MAX_STIMULUS, "weight", weight)? }))
    }
}

/// The output: the neuron fired.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Spike;

impl Neurons {
    /// A grid, numbered row by row, where each neuron has a synapse to every other within a distance of 4.
    ///
    /// Membranes start at random. Only the bias drives the grid, so it is silent unless that is above 1.
    ///
    /// # Errors
    ///
    /// If the grid has no neuron, or more than a `u32` counts.
    pub fn grid(width: u32, height: u32, cell: IntFire2) -> Result<Self, ParameterError> {
        let neurons = width.checked_mul(height).unwrap_or(0);
        let rule = format_args!("from 1 to {} neurons in all", u32::MAX);
        require(neurons > 0, "grid", rule, format_args!("{width}x{height}"))?;
        // An input's whole effect grows with τs/τm. Undoing that keeps the grid stable for any constants.
        let grid = Grid { width, height, gain: 2.0 * cell.tau_m / cell.tau_s };
        Ok(Self { neurons, cell, wiring: Wiring::Grid(grid), scattered: true })
    }

    /// Any network of `neurons` neurons, which start from m = 0 and i = ib.
    ///
    /// # Errors
    ///
    /// If there is no neuron, or a synapse or an input names one that does not exist, has a weight that is not within ±10⁶, or
    /// has a delay or a time that is not from 0 to 10¹⁵.
    pub fn network(
        neurons: u32,
        cell: IntFire2,
        synapses: Vec<Synapse>,
        inputs: Vec<Input>,
    ) -> Result<Self, ParameterError> {
        let network = Network::new(at_least(1, "neurons", neurons)?, synapses, inputs)?;
        Ok(Self { neurons, cell, wiring: Wiring::Network(network), scattered: false })
    }

    #[inline]
    fn catch_up(&self, neuron: &mut Neuron, now: f64) {
        neuron.charge = self.cell.advance(neuron.charge, now - neuron.updated);
        neuron.updated = now;
    }

    #[inline]
    fn firing_timer(&self, charge: Charge, cx: &mut Context<Self>) -> Option<Timer<f64>> {
        self.cell.time_to_fire(charge).map(|delay| cx.set_timer(delay, Event(Kind::Fire)))
    }

    fn fan_out(&self, cx: &mut Context<Self>) {
        let me = cx.me();
        match &self.wiring {
            Wiring::Grid(grid) => {
                grid.synapses_into_tile(me, me, |synapse| transmit(&synapse, 0.0, cx));
                for proxy in grid.proxies(me) {
                    cx.send(proxy, RELAY_DELAY, Event(Kind::Relay { from: me }));
                }
            }
            Wiring::Network(network) => {
                network.synapses_from(me).for_each(|synapse| transmit(synapse, 0.0, cx))
            }
        }
    }
}

/// Sends a spike that is already `age` old through `synapse`.
#[inline]
fn transmit(synapse: &Synapse, age: f64, cx: &mut Context<Neurons>) {
    cx.send(synapse.to, synapse.delay - age, Event(Kind::Input { weight: synapse.weight }));
}

impl Model for Neurons {
    type Time = f64;
    type State = Neuron;
    type Event = Event;
    type Output = Spike;

    fn lps(&self) -> u32 {
        self.neurons
    }

    fn init(&self, cx: &mut Context<Self>) -> Neuron {
        if let Wiring::Network(network) = &self.wiring {
            for &Input { time, neuron, weight } in network.inputs_to(cx.me()) {
                cx.send(neuron, time, Event(Kind::Input { weight }));
            }
        }
        let charge = Charge { m: if self.scattered { cx.rng().random() } else { 0.0 }, i: self.cell.bias };
        Neuron { charge, updated: 0.0, firing: self.firing_timer(charge, cx), spikes: 0, fold: Fold::new() }
    }

    #[inline(always)]
    fn handle(&self, neuron: &mut Neuron, event: &Event, cx: &mut Context<Self>) {
        neuron.fold.push(cx.now().to_bits());
        match event.0 {
            Kind::Input { weight } | Kind::Stimulus { weight } => {
                neuron.fold.push(weight.to_bits());
                self.catch_up(neuron, cx.now());
                neuron.charge.i += match event.0 {
                    Kind::Stimulus { .. } => weight.min((MAX_STIMULUS - neuron.charge.i).max(0.0)),
                    _ => weight,
                };
                if neuron.charge.i > MAX_CURRENT {
                    return cx.fail(format_args!("the current rose above {MAX_CURRENT}: lower the weights"));
                }
                if let Some(outdated) = neuron.firing {
                    cx.cancel(outdated);
                }
                neuron.firing = self.firing_timer(neuron.charge, cx);
            }
            Kind::Fire => {
                self.catch_up(neuron, cx.now());
                neuron.charge.m = 0.0;
                neuron.spikes += 1;
                neuron.firing = self.firing_timer(neuron.charge, cx);
                cx.emit(Spike);
                self.fan_out(cx);
            }
            Kind::Relay { from } => {
                if let Wiring::Grid(grid) = &self.wiring {
                    grid.synapses_into_tile(from, cx.me(), |synapse| transmit(&synapse, RELAY_DELAY, cx));
                }
            }
        }
    }

    fn lookahead(&self) -> f64 {
        match &self.wiring {
            Wiring::Grid(_) => RELAY_DELAY,
            Wiring::Network(network) => network.least_delay(),
        }
    }

    #[inline]
    fn placement(&self, lp: u32, workers: usize) -> Option<usize> {
        match &self.wiring {
            Wiring::Grid(grid) => grid.strip(lp, workers),
            Wiring::Network(_) => None,
        }
    }

    fn initial_events(&self) -> u64 {
        let timers = if self.cell.bias > 1.0 { self.neurons.into() } else { 0 };
        match &self.wiring {
            Wiring::Grid(_) => timers,
            Wiring::Network(network) => timers + network.inputs() as u64,
        }
    }
}

impl Neuron {
    /// How often it has fired.
    pub fn spikes(&self) -> u64 {
        self.spikes
    }

    fn bits(&self) -> ([u64; 3], Option<Timer<f64>>, u64, Fold) {
        ([self.charge.m, self.charge.i, self.updated].map(f64::to_bits), self.firing, self.spikes, self.fold)
    }
}

impl PartialEq for Neuron {
    fn eq(&self, other: &Self) -> bool {
        self.bits() == other.bits()
    }
}

impl Hash for Neuron {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.bits().hash(hasher);
    }
}
