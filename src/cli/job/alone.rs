//! A build without MPI: the job is this process.

use std::path::Path;

use crate::checkpoint::Checkpoint;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Model, Outcome, Simulation};

use super::launch::Launch;
use crate::cli::states::{ReadStates, read_own_states};

pub struct Job;

#[derive(Clone, clap::Args)]
pub struct JobFlags;

impl Job {
    pub fn join() -> anyhow::Result<Self> {
        let reason = "this program was built without MPI, so every rank would run the whole simulation\n  \
                      help: build it with Warpline's feature `mpi`, or start it without mpiexec";
        Launch::detect().map_or(Ok(()), |launch| launch.require_single_rank(reason)).map(|()| Self)
    }

    pub fn is_first(&self) -> bool {
        true
    }

    pub fn ranks(&self) -> usize {
        1
    }

    pub fn compare_arguments(&self) -> anyhow::Result<()> {
        Ok(())
    }

    pub fn compare_files(&self, _: &[&Path]) -> anyhow::Result<()> {
        Ok(())
    }

    pub fn agree<T>(&self, result: anyhow::Result<T>) -> anyhow::Result<T> {
        result
    }

    pub fn spread<M: Model>(&self, simulation: Simulation<M>) -> Simulation<M> {
        simulation
    }

    pub fn save<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>>(
        &self,
        outcome: &mut Outcome<M>,
        checkpoint: &Checkpoint,
    ) -> Result<(), Error> {
        outcome.save(checkpoint)
    }

    pub fn gather<M: Model>(&self, outcome: &Outcome<M>, read: ReadStates<M>) -> Result<(), Error> {
        read_own_states(outcome, read);
        Ok(())
    }
}

impl JobFlags {
    pub fn apply<M: Model>(&self, simulation: Simulation<M>) -> Simulation<M> {
        simulation
    }
}
