//! Joining an MPI job, and spreading a simulation over it.

use std::fmt;
use std::sync::Arc;

use mpi::environment::{Threading, Universe};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::codec;
use super::job::{Job, Purpose};
use super::saving;
use crate::checkpoint::Checkpoint;
use crate::checkpoint::codec::with_file_codecs;
use crate::comm::mpi::{Routing, World};
use crate::executor::worker::typed::RankCodecs;
use crate::kernel::Error;
use crate::model::Model;
use crate::run::{Outcome, Simulation};

/// Far below the 2 GB that MPI can count, so that no call needs a large copy.
const MOST_BYTES: usize = 64 << 20;

/// This process's membership of an MPI job. Dropping it waits for the other ranks, and finalizes MPI.
///
/// All ranks must make the same calls in the same order: runs, [`share`](Self::share) and [`gather`](Self::gather).
/// If one does something else, or drops its cluster, those calls fail on every rank. Dropping it while a
/// [live run](crate::live::Live) is going aborts the job.
pub struct Cluster {
    pub(super) job: Arc<Job>,
    _universe: Universe,
    /// MPI must be finalized by the thread that initialized it.
    _thread: std::marker::PhantomData<*const ()>,
}

impl Cluster {
    /// Initializes MPI, which a process can do only once. Without `mpiexec`, the job has one rank.
    ///
    /// # Errors
    ///
    /// [`Error::Cluster`] if MPI has been initialized before, or cannot be called from several threads in turn.
    pub fn join() -> Result<Self, Error> {
        Self::join_with_limit(MOST_BYTES)
    }

    /// For Warpline's own tests: no call of MPI moves more than `most_bytes`.
    #[doc(hidden)]
    pub fn join_with_limit(most_bytes: usize) -> Result<Self, Error> {
        let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or_else(|| Error::Cluster("MPI has already been initialized in this process".into()))?;
        if threading < Threading::Serialized {
            return Err(Error::Cluster(
                "this MPI library lacks the thread level MPI_THREAD_SERIALIZED".into(),
            ));
        }
        let host = mpi::environment::processor_name().unwrap_or_default();
        let job = Job::new(World::new(&universe, most_bytes), host)?;
        Ok(Self { job: Arc::new(job), _universe: universe, _thread: std::marker::PhantomData })
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.job.world.rank()
    }

    /// How many ranks there are.
    pub fn ranks(&self) -> usize {
        self.job.world.ranks()
    }

    /// Gives every rank the `value` of each, in order. Use it to check that all have built the same model.
    ///
    /// # Errors
    ///
    /// [`Error::Cluster`] if another rank is doing something else, or a value cannot be sent.
    pub fn share<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>, Error> {
        self.job.enter()?.share(Purpose::Share, value, || ())
    }

    /// Like [`Outcome::save`], for a run across ranks. Every rank must call it, and rank 0 writes the file.
    ///
    /// # Errors
    ///
    /// Those of [`Outcome::save`] on any rank, and [`Error::Cluster`] if another rank is doing something else.
    pub fn save<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>>(
        &self,
        outcome: &mut Outcome<M>,
        checkpoint: &Checkpoint,
    ) -> Result<(), Error> {
        let mut roll = self.job.enter()?;
        outcome.with_snapshot(with_file_codecs(outcome.extras), &mut |snapshot| {
            saving::save(&mut roll, checkpoint, snapshot)
        })
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.job.leave();
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("rank", &self.rank()).field("ranks", &self.ranks()).finish()
    }
}

impl<M: Model> Simulation<M> {
    /// Spreads the run over all ranks, each with [`threads`](Self::threads) workers and a
    /// [`memory`](Self::memory) bound of its own, as large as the least of theirs. Every rank must run it, with the same
    /// model and settings.
    ///
    /// Rank 0 gets all output, and only it may [`start`](Self::start) a live run, which the others join with
    /// [`run`](Self::run). Every rank gets the same error, or an outcome that has the states of its own LPs.
    ///
    /// Values must survive a format that does not describe itself: no `untagged`, `flatten` or `skip`.
    pub fn across(mut self, cluster: &Cluster) -> Self
    where
        M::State: Serialize + DeserializeOwned,
        M::Event: Serialize + DeserializeOwned,
        M::Output: Serialize + DeserializeOwned,
    {
        self.launcher = Some(cluster.job.clone());
        self.extras.rank_codecs = Some(RankCodecs { state: codec(), event: codec(), output: codec() });
        self
    }

    /// How the multirouter works between ranks.
    pub fn routing(mut self, routing: Routing) -> Self {
        self.settings.routing = routing;
        self
    }

    /// For [`Gvt::TimeQuantum`](crate::Gvt::TimeQuantum): the first so many ranks hold no LPs, and are its masters.
    pub fn masters(mut self, ranks: usize) -> Self {
        self.settings.masters = ranks;
        self
    }
}
