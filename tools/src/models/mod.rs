//! The models that `warpline run` offers: one file each, with its flags and its figures.

mod circuit;
mod phold;
mod tortoise_hare;

use std::process::ExitCode;

use crate::run::{RunFlags, run};

#[derive(clap::Subcommand)]
pub enum Choice {
    /// PHOLD, the standard benchmark: events hop between LPs at random
    Phold(phold::Flags),
    /// Gate-level logic simulation of a .bench netlist
    Circuit(circuit::Flags),
    /// Bellenot's two LPs that never meet, one twice as fast as the other
    TortoiseHare(tortoise_hare::Flags),
}

impl Choice {
    /// Builds the model and runs it.
    pub fn run(self, flags: &RunFlags) -> anyhow::Result<ExitCode> {
        match self {
            Self::Phold(model) => run(model.build()?, flags),
            Self::Circuit(model) => run(model.build(flags)?, flags),
            Self::TortoiseHare(model) => run(model.build(), flags),
        }
    }
}
