//! `warpline run circuit`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use warpline::models::Circuit;
use warpline::{Model, Outcome};

use crate::builtin::{Builtin, Print};
use crate::values;

#[derive(clap::Args, serde::Serialize)]
pub struct Flags {
    /// The netlist, in the ISCAS .bench format
    #[serde(serialize_with = "crate::checksum::of_input")]
    netlist: PathBuf,
    /// One line per clock cycle, with a 0 or 1 for each INPUT in the order declared
    #[arg(long, value_name = "FILE")]
    #[serde(serialize_with = "crate::checksum::of_input")]
    vectors: PathBuf,
    /// The ticks that a gate takes: 1, which is also the lookahead, or 0
    #[arg(long, value_name = "1|0", default_value = "1", value_parser = values::whole::<u64>)]
    gate_delay: u64,
}

impl Flags {
    pub fn inputs(&self) -> Vec<&Path> {
        vec![&self.netlist, &self.vectors]
    }

    pub fn build(self) -> anyhow::Result<Circuit> {
        Ok(Circuit::read(&self.netlist, &self.vectors)?.gate_delay(self.gate_delay)?)
    }
}

impl Builtin for Circuit {
    const NAME: &str = "circuit";
    const PRINT: Option<Print<Self>> = Some(|row, _, _, sample| _ = row.bit(sample.high));

    fn columns(&self) -> Vec<String> {
        // The last LPs observe the outputs.
        (self.lps() - self.size().outputs..self.lps()).filter_map(|lp| self.lp_name(lp)).collect()
    }

    fn default_end(&self) -> u64 {
        self.duration()
    }

    fn depth_limit(&self) -> Option<u32> {
        Some(self.greatest_depth())
    }

    fn lp_name(&self, lp: u32) -> Option<String> {
        self.net(lp).map(str::to_owned)
    }

    fn results(outcome: &Outcome<Self>, _: impl Iterator<Item = Self::State>) -> Value {
        let size = outcome.model().size();
        json!({
            "inputs": size.inputs,
            "outputs": size.outputs,
            "gates": size.gates,
            "flip_flops": size.flip_flops,
            "levels": size.levels,
            "vectors": size.vectors,
        })
    }
}
