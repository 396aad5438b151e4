//! `warpline run neurons`.

mod file;

use std::path::PathBuf;

use anyhow::Context;
use warpline::Model;
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::Neurons;
use warpline::models::neurons::IntFire2;
use warpline::study::Results;

use super::parsers;

/// Spiking IntFire2 neurons, on a grid or wired by a file
#[derive(clap::Args)]
pub struct Flags {
    /// The size of the grid of neurons
    #[arg(long, value_name = "WxH", default_value = "128x128", value_parser = parsers::grid)]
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
    network: Option<PathBuf>,
    /// Which network to run if the file holds a list of them, counted from 1
    #[arg(long, value_name = "N", requires = "network", value_parser = values::whole::<usize>)]
    case: Option<usize>,
}

impl Program for Flags {
    type Model = Neurons;

    fn build(self) -> Result<Setup<Neurons>, BuildError> {
        let (model, end) = if let Some(path) = &self.network {
            file::read(path, self.case).with_context(|| format!("cannot read {}", path.display()))?
        } else {
            let cell = IntFire2::new(self.tau_m, self.tau_s.unwrap_or(2.0 * self.tau_m), self.bias)?;
            (Neurons::grid(self.grid.0, self.grid.1, cell)?, None)
        };
        let setup = Setup::new(model).until(end.unwrap_or(100.0));
        Ok(setup.rows(["time", "neuron"], |row, time, neuron, _| _ = row.number(time).number(neuron)))
    }

    fn results(
        model: &Neurons,
        states: impl Iterator<Item = <Neurons as Model>::State>,
        end: f64,
    ) -> Results {
        let spikes: u64 = states.map(|neuron| neuron.spikes()).sum();
        let neuron_seconds = f64::from(model.lps()) * end / 1e3;
        Results::new()
            .with("neurons", model.lps())
            .with("spikes", spikes)
            .with("rate_hz", if spikes > 0 { spikes as f64 / neuron_seconds } else { 0.0 })
    }
}
