//! `warpline run circuit`.

use std::path::PathBuf;

use warpline::Model;
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::Circuit;
use warpline::study::Results;

/// Gate-level logic simulation of a .bench netlist
#[derive(clap::Args)]
pub struct Flags {
    /// The netlist, in the ISCAS .bench format
    netlist: PathBuf,
    /// One line per clock cycle, with a 0 or 1 for each INPUT in the order declared
    #[arg(long, value_name = "FILE")]
    vectors: PathBuf,
    /// The ticks that a gate takes: 1, which is also the lookahead, or 0
    #[arg(long, value_name = "1|0", default_value = "1", value_parser = values::whole::<u64>)]
    gate_delay: u64,
}

impl Program for Flags {
    type Model = Circuit;

    fn build(self) -> Result<Setup<Circuit>, BuildError> {
        let model = Circuit::read(&self.netlist, &self.vectors)?.gate_delay(self.gate_delay)?;
        // The last LPs observe the outputs.
        let columns: Vec<_> =
            (model.lps() - model.size().outputs..model.lps()).filter_map(|lp| model.lp_name(lp)).collect();
        let (end, depth) = (model.duration(), model.greatest_depth());
        Ok(Setup::new(model)
            .until(end)
            .depth_limit(depth)
            .rows(columns, |row, _, _, sample| _ = row.bit(sample.high)))
    }

    fn results(model: &Circuit, _: impl Iterator<Item = <Circuit as Model>::State>, _: u64) -> Results {
        let size = model.size();
        Results::new()
            .with("inputs", size.inputs)
            .with("outputs", size.outputs)
            .with("gates", size.gates)
            .with("flip_flops", size.flip_flops)
            .with("levels", size.levels)
            .with("vectors", size.vectors)
    }
}
