//! The models that `warpline run` offers: one file each, with its flags and its figures.

mod circuit;
mod neurons;
mod pcs;
mod phold;
mod queues;
mod sxn;
mod tortoise_hare;

use std::process::ExitCode;

use crate::bench::models::packets::Packets;
use crate::bench::models::warehouses::Warehouses;
use crate::job::Job;
use crate::run::{RunFlags, run};

/// Its serde form is the flags that the result depends on, by which a checkpoint knows its run. So they keep their names.
#[derive(clap::Subcommand, serde::Serialize)]
#[serde(untagged)]
pub enum Choice {
    /// PHOLD, the standard benchmark: events hop between LPs at random
    Phold(phold::Flags),
    /// A closed, fully connected network of FIFO queues
    Queues(queues::Flags),
    /// Mobile telephone calls on a wrapped hexagonal mesh of cells
    Pcs(pcs::Flags),
    /// Packets in a shuffle-exchange ring of switches
    Sxn(sxn::Flags),
    /// Spiking IntFire2 neurons, on a grid or wired by a file
    Neurons(neurons::Flags),
    /// Gate-level logic simulation of a .bench netlist
    Circuit(circuit::Flags),
    /// Bellenot's two LPs that never meet, one twice as fast as the other
    TortoiseHare(tortoise_hare::Flags),
    /// A workload of `warpline bench`: routers with queues of packets
    Packets(Packets),
    /// A workload of `warpline bench`: large states, large events and hot LPs
    Warehouses(Warehouses),
}

impl Choice {
    /// Builds the model and runs it.
    pub fn run(self, flags: &RunFlags, job: &Job) -> anyhow::Result<ExitCode> {
        let inputs = match &self {
            Self::Neurons(model) => model.inputs(),
            Self::Circuit(model) => model.inputs(),
            _ => Vec::new(),
        };
        job.compare_files(&inputs)?;
        inputs.iter().try_for_each(|input| flags.protect_input(input))?;
        let flags = &flags.for_model(&self)?;
        match self {
            Self::Phold(model) => run(model.build()?, flags, job),
            Self::Queues(model) => run(model.build()?, flags, job),
            Self::Pcs(model) => run(model.build()?, flags, job),
            Self::Sxn(model) => run(model.build()?, flags, job),
            Self::Neurons(model) => {
                let (model, end) = model.build()?;
                run(model, &flags.or_end(end), job)
            }
            Self::Circuit(model) => run(model.build()?, flags, job),
            Self::TortoiseHare(model) => run(model.build(), flags, job),
            Self::Packets(model) => run(model, flags, job),
            Self::Warehouses(model) => run(model, flags, job),
        }
    }
}
