//! A network given synapse by synapse.

use super::intfire2::MAX_CURRENT;
use crate::models::ParameterError;
use crate::models::error::require;

/// A connection: each spike of `from` adds `weight` to the current of `to`, `delay` later.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Synapse {
    /// The neuron that fires.
    pub from: u32,
    /// The neuron that receives.
    pub to: u32,
    /// Negative for inhibition.
    pub weight: f64,
    /// Zero or more.
    pub delay: f64,
}

/// An input from outside the network: it adds `weight` to the current of `neuron` at `time`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Input {
    /// Zero or later.
    pub time: f64,
    /// The neuron that receives.
    pub neuron: u32,
    /// Negative for inhibition.
    pub weight: f64,
}

/// Both lists are sorted by the neuron that acts on them.
#[derive(Clone, Debug)]
pub(super) struct Network {
    synapses: Vec<Synapse>,
    inputs: Vec<Input>,
}

impl Network {
    pub fn new(
        neurons: u32,
        mut synapses: Vec<Synapse>,
        mut inputs: Vec<Input>,
    ) -> Result<Self, ParameterError> {
        let neuron =
            |neuron: u32| (neuron >= neurons).then(|| format!("for neurons from 0 to {}", neurons - 1));
        let weight = |weight: f64| {
            (!(0.0..=MAX_CURRENT).contains(&weight.abs()))
                .then(|| format!("of a weight within ±{MAX_CURRENT}"))
        };
        let time =
            |noun, time: f64| (!(0.0..=1e15).contains(&time)).then(|| format!("of a {noun} from 0 to 1e15"));
        for (index, it) in synapses.iter().enumerate() {
            if let Some(rule) = neuron(it.from.max(it.to)).or(weight(it.weight)).or(time("delay", it.delay)) {
                let value =
                    format!("[{}, {}, {:?}, {:?}] at synapses[{index}]", it.from, it.to, it.weight, it.delay);
                require(false, "synapse", rule, value)?;
            }
        }
        for (index, it) in inputs.iter().enumerate() {
            if let Some(rule) = neuron(it.neuron).or(weight(it.weight)).or(time("time", it.time)) {
                let value = format!("[{:?}, {}, {:?}] at inputs[{index}]", it.time, it.neuron, it.weight);
                require(false, "input", rule, value)?;
            }
        }
        synapses.sort_by_key(|synapse| synapse.from);
        inputs.sort_by_key(|input| input.neuron);
        Ok(Self { synapses, inputs })
    }

    pub fn synapses_from(&self, neuron: u32) -> impl Iterator<Item = &Synapse> {
        let first = self.synapses.partition_point(|synapse| synapse.from < neuron);
        self.synapses[first..].iter().take_while(move |synapse| synapse.from == neuron)
    }

    pub fn inputs_to(&self, neuron: u32) -> impl Iterator<Item = &Input> {
        let first = self.inputs.partition_point(|input| input.neuron < neuron);
        self.inputs[first..].iter().take_while(move |input| input.neuron == neuron)
    }

    pub fn inputs(&self) -> usize {
        self.inputs.len()
    }

    /// The least delay between two neurons; 0 if none are connected.
    pub fn least_delay(&self) -> f64 {
        let between = self.synapses.iter().filter(|synapse| synapse.from != synapse.to);
        between.map(|synapse| synapse.delay + 0.0).reduce(f64::min).unwrap_or(0.0)
    }
}
