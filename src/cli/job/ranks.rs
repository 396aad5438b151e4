//! A build with MPI. It is initialized only under a launcher, so a plain run starts as fast as ever.

use std::path::Path;

use crate::checkpoint::Checkpoint;
use crate::cluster::{Cluster, Routing};
use anyhow::{anyhow, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Model, Outcome, Simulation};

use super::launch::Launch;
use crate::cli::states::{ReadStates, read_own_states};
use crate::cli::{console, values};
use crate::files::checksum;

pub struct Job(Option<Cluster>);

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Under mpiexec")]
pub struct JobFlags {
    /// How the multirouter moves messages between ranks
    #[arg(long = "routing", value_name = "HOW", default_value = "all-to-all")]
    #[arg(value_parser = PossibleValuesParser::new(["all-to-all", "crystal"]).map(|word| word == "crystal"))]
    #[arg(action = clap::ArgAction::Set)]
    is_crystal: bool,
    /// For time-quantum GVT: the first N ranks hold no LPs, and are its masters
    #[arg(long, value_name = "N", default_value = "0", value_parser = values::whole::<usize>)]
    masters: usize,
}

impl Job {
    pub fn join() -> anyhow::Result<Self> {
        let Some(launch) = Launch::detect() else { return Ok(Self(None)) };
        let cluster = Cluster::join()?;
        if cluster.ranks() == 1 {
            launch.require_single_rank(
                "the ranks cannot find each other\n  help: use the mpiexec of the MPI library that this program was built with",
            )?;
        }
        if cluster.rank() > 0 {
            console::mute();
        }
        Ok(Self(Some(cluster).filter(|cluster| cluster.ranks() > 1)))
    }

    pub fn is_first(&self) -> bool {
        self.0.as_ref().is_none_or(|cluster| cluster.rank() == 0)
    }

    pub fn ranks(&self) -> usize {
        self.0.as_ref().map_or(1, Cluster::ranks)
    }

    pub fn compare_arguments(&self) -> anyhow::Result<()> {
        let Some(cluster) = &self.0 else { return Ok(()) };
        let own: Vec<_> =
            std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
        let all = cluster.share(&own)?;
        let Some(rank) = all.iter().position(|words| *words != all[0]) else { return Ok(()) };
        bail!(
            "the ranks were started with different parameters\n  rank 0: {}\n  rank {rank}: {}",
            without_token(&all[0]),
            without_token(&all[rank])
        )
    }

    /// Every rank reads the input files for itself, perhaps from a disk of its own.
    pub fn compare_files(&self, files: &[&Path]) -> anyhow::Result<()> {
        let Some(cluster) = &self.0 else { return Ok(()) };
        for file in files {
            let all = cluster.share(&checksum::of_file(file, u64::MAX))?;
            if let Some(rank) = all.iter().position(|sum| *sum != all[0]) {
                bail!("{} is not the same on rank 0 and rank {rank}, or one cannot read it", file.display());
            }
        }
        Ok(())
    }

    /// Fails on every rank if any has failed. Every rank calls it once it is ready to run, and again at the end.
    pub fn agree<T>(&self, result: anyhow::Result<T>) -> anyhow::Result<T> {
        let Some(cluster) = &self.0 else { return result };
        let is_failure = |error: &&anyhow::Error| !error.is::<console::StdoutClosed>();
        let all = cluster.share(&result.as_ref().err().filter(is_failure).map(console::with_causes));
        let own = result?;
        match all?.into_iter().enumerate().find_map(|(rank, text)| Some((rank, text?))) {
            Some((rank, text)) => Err(anyhow!("on rank {rank}: {text}")),
            None => Ok(own),
        }
    }

    pub fn spread<M>(&self, simulation: Simulation<M>) -> Simulation<M>
    where
        M: Model<
                State: Serialize + DeserializeOwned,
                Event: Serialize + DeserializeOwned,
                Output: Serialize + DeserializeOwned,
            >,
    {
        match &self.0 {
            Some(cluster) => simulation.across(cluster),
            None => simulation,
        }
    }

    pub fn save<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>>(
        &self,
        outcome: &mut Outcome<M>,
        checkpoint: &Checkpoint,
    ) -> Result<(), Error> {
        match &self.0 {
            Some(cluster) => cluster.save(outcome, checkpoint),
            None => outcome.save(checkpoint),
        }
    }

    /// Only rank 0 reads the states.
    pub fn gather<M: Model<State: Serialize + DeserializeOwned>>(
        &self,
        outcome: &Outcome<M>,
        read: ReadStates<M>,
    ) -> Result<(), Error> {
        match &self.0 {
            Some(cluster) => _ = cluster.gather(outcome, read)?,
            None => read_own_states(outcome, read),
        }
        Ok(())
    }
}

impl JobFlags {
    pub fn apply<M: Model>(&self, simulation: Simulation<M>) -> Simulation<M> {
        simulation
            .routing(if self.is_crystal { Routing::Crystal } else { Routing::AllToAll })
            .masters(self.masters)
    }
}

fn without_token(words: &[String]) -> String {
    let is_secret = |at: usize| words[at].starts_with("--token=") || (at > 0 && words[at - 1] == "--token");
    (0..words.len()).map(|at| if is_secret(at) { "…" } else { &words[at] }).collect::<Vec<_>>().join(" ")
}
