//! `warpline::cluster`. It is only compiled: `tests/cluster/` runs it.

use std::fmt::Debug;
use std::hash::Hash;

use warpline::checkpoint::Checkpoint;
use warpline::cluster::{Cluster, Routing};
use warpline::{Error, Outcome, Simulation};

use crate::auto_traits::Unshared;

fn _run_across_ranks(simulation: Simulation<Unshared>) -> Result<(), Error> {
    let cluster: Cluster = Cluster::join()?;
    let _: [usize; 2] = [cluster.rank(), cluster.ranks()];
    let _: Vec<String> = cluster.share(&format!("{cluster:?}"))?;
    let simulation = simulation.across(&cluster).routing(Routing::AllToAll).routing(Routing::Crystal);
    let outcome: Outcome<Unshared> = simulation.masters(1_usize).run()?;
    let _: Option<u64> = cluster.gather(&outcome, |states| states.map(|(_, state)| state.get()).sum())?;
    Err(Error::Cluster(String::new()))
}

fn _save_across_ranks(cluster: &Cluster, outcome: &mut Outcome<Unshared>) -> Result<(), Error> {
    cluster.save(outcome, &Checkpoint::at("run.ckpt"))
}

fn _traits(cluster: Cluster) -> (impl Unpin, impl Copy + Debug + Default + Eq + Hash + Send + Sync + Unpin) {
    (cluster, Routing::default())
}
