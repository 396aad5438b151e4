//! `warpline run neurons`.

mod file;

use std::path::{Path, PathBuf};

use anyhow::Context;
use serde_json::{Value, json};
use warpline::models::Neurons;
use warpline::models::neurons::IntFire2;
use warpline::{Model, Outcome};

use crate::builtin::{Builtin, Print};
use crate::values;

#[derive(clap::Args, serde::Serialize)]
pub struct Flags {
    /// The size of the grid of neurons
    #[arg(long, value_name = "WxH", default_value = "128x128", value_parser = values::grid)]
    grid: (u32, u32),
    /// The membrane's time constant, in milliseconds
    #[arg(long, value_name = "MS", default_value = "10", value_parser = values::real)]
    tau_m: f64,
    /// The synapses' time constant, in milliseconds [default: twice --tau-m]
    #[arg(long, value_name = "MS", value_parser = values::real)]
    tau_s: Option<f64>,
    /// The current at rest; above 1, a neuron fires by itself
    #[arg(long, value_name = "I", default_value = "1.5", value_parser = values::real)]
    bias: f64,
    /// Run the network in this JSON file in place of the grid
    #[arg(long, value_name = "FILE", conflicts_with_all = ["grid", "tau_m", "tau_s", "bias"])]
    #[serde(serialize_with = "crate::checksum::of_optional_input")]
    network: Option<PathBuf>,
    /// Which network to run if the file holds a list of them, counted from 1
    #[arg(long, value_name = "N", requires = "network", value_parser = values::whole::<usize>)]
    case: Option<usize>,
}

impl Flags {
    pub fn inputs(&self) -> Vec<&Path> {
        self.network.as_deref().into_iter().collect()
    }

    /// The model, and the end time if its file gives one.
    pub fn build(self) -> anyhow::Result<(Neurons, Option<f64>)> {
        if let Some(path) = &self.network {
            return file::read(path, self.case).with_context(|| format!("cannot read {}", path.display()));
        }
        let cell = IntFire2::new(self.tau_m, self.tau_s.unwrap_or(2.0 * self.tau_m), self.bias)?;
        Ok((Neurons::grid(self.grid.0, self.grid.1, cell)?, None))
    }
}

impl Builtin for Neurons {
    const NAME: &str = "neurons";
    const PRINT: Option<Print<Self>> = Some(|row, time, neuron, _| _ = row.number(time).number(neuron));

    fn columns(&self) -> Vec<String> {
        ["time", "neuron"].map(String::from).into()
    }

    fn default_end(&self) -> f64 {
        100.0
    }

    fn results(outcome: &Outcome<Self>, states: impl Iterator<Item = Self::State>) -> Value {
        let neurons = outcome.model().lps();
        let spikes: u64 = states.map(|neuron| neuron.spikes()).sum();
        let neuron_seconds = f64::from(neurons) * outcome.time() / 1e3;
        json!({
            "neurons": neurons,
            "spikes": spikes,
            "rate_hz": if spikes > 0 { spikes as f64 / neuron_seconds } else { 0.0 },
        })
    }
}
