//! A build without MPI: the job is this process.

use std::path::Path;

use warpline::checkpoint::Checkpoint;
use warpline::{Outcome, Simulation};

use super::launch::Launch;
use crate::builtin::Builtin;
use crate::final_states::StateSummary;

pub struct Job;

#[derive(Clone, clap::Args)]
pub struct JobFlags;

impl Job {
    pub fn join() -> anyhow::Result<Self> {
        let reason = "this warpline was built without MPI, so every rank would run the whole simulation\n  \
                      help: build it with `--features mpi`, or start it without mpiexec";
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

    pub fn spread<M: Builtin>(&self, simulation: Simulation<M>, _: &JobFlags) -> Simulation<M> {
        simulation
    }

    pub fn save<M: Builtin>(&self, outcome: &mut Outcome<M>, checkpoint: &Checkpoint) -> anyhow::Result<()> {
        Ok(outcome.save(checkpoint)?)
    }

    pub fn summarise<M: Builtin>(&self, outcome: &Outcome<M>) -> anyhow::Result<Option<StateSummary>> {
        Ok(Some(StateSummary::of_own(outcome)))
    }
}
