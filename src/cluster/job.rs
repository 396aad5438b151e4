//! What ranks do together between runs. Each step is a *roll call*, in which every rank says what it has come for, so
//! that ranks which disagree get an error instead of waiting for each other.

use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::codec::{decode, encode};
use crate::comm::machine;
use crate::comm::mpi::{AllToAll, Collective, Context, Patience, World};
use crate::kernel::Error;

const VERSION: &str = env!("CARGO_PKG_VERSION");

pub(crate) struct Job {
    pub world: Arc<World>,
    /// The ranks on this host, this one included.
    pub ranks_on_host: usize,
    /// The workers that every rank has cores for.
    pub default_threads: usize,
    /// Whether the cluster has been dropped. Its holder alone may call MPI's collectives.
    has_left: Mutex<bool>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Join,
    Share,
    Gather,
    Save,
    Run,
    Finish,
    Leave,
}

impl Purpose {
    fn describe(self) -> &'static str {
        match self {
            Self::Join => "is joining the cluster",
            Self::Share => "is sharing a value",
            Self::Gather => "is gathering states",
            Self::Save => "is saving a checkpoint",
            Self::Run => "is starting a run",
            Self::Finish => "is finishing",
            Self::Leave => "has left the cluster",
        }
    }
}

/// The right to hold roll calls.
pub(crate) struct RollCalls<'a> {
    pub world: &'a Arc<World>,
    has_left: MutexGuard<'a, bool>,
}

impl Job {
    pub fn new(world: World, host: String) -> Result<Self, Error> {
        let mut job = Self {
            world: Arc::new(world),
            ranks_on_host: 1,
            default_threads: 1,
            has_left: Mutex::new(false),
        };
        let cpus = machine::allowed_cpus();
        let all = job.enter()?.share(Purpose::Join, &(host.clone(), cpus.clone()), || ())?;
        let ranks_on_host = all.iter().filter(|(other, _)| *other == host);
        // A launcher may have bound each rank to cores of its own.
        let rivals = ranks_on_host
            .clone()
            .filter(|(_, other)| *other == cpus || other.iter().any(|cpu| cpus.contains(cpu)));
        let threads = (machine::default_threads() / rivals.count()).max(1);
        let threads = job.enter()?.share(Purpose::Join, &threads, || ())?.into_iter().min();
        (job.ranks_on_host, job.default_threads) = (ranks_on_host.count(), threads.unwrap_or(1));
        Ok(job)
    }

    pub fn enter(&self) -> Result<RollCalls<'_>, Error> {
        let has_left = match self.has_left.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => {
                return Err(Error::Cluster("the cluster is busy with a run".into()));
            }
        };
        if *has_left {
            return Err(Error::Cluster("the cluster has been dropped".into()));
        }
        Ok(RollCalls { world: &self.world, has_left })
    }

    /// Answers every roll call until all ranks are leaving.
    pub fn leave(&self) {
        let Ok(mut roll) = self.enter() else { self.world.abort() };
        while roll.share(Purpose::Leave, &(), || ()).is_err() {}
        *roll.has_left = true;
        self.world.close();
    }
}

impl RollCalls<'_> {
    /// Gives every rank the `value` of each. `meanwhile` is called as long as it waits.
    pub fn share<T: Serialize + DeserializeOwned>(
        &mut self,
        purpose: Purpose,
        value: &T,
        mut meanwhile: impl FnMut(),
    ) -> Result<Vec<T>, Error> {
        let (mut head, mut body) = (Vec::new(), Vec::new());
        let complaint = encode(value, &mut body).err().map(|error| error.to_string());
        encode(&(VERSION, purpose, complaint), &mut head)?;
        let mut exchange = AllToAll::new(self.world, Context::RollCall);
        exchange.start(vec![[head, body].concat(); self.world.ranks()]);
        let strings = Patience::wait_for(|| {
            meanwhile();
            exchange.test()
        });

        let mut bodies = Vec::new();
        for (rank, mut string) in strings.iter().map(Vec::as_slice).enumerate() {
            let me = self.world.rank();
            let version: String = decode(&mut string)?;
            let complaint = match decode(&mut string) {
                _ if version != VERSION => {
                    format!("rank {rank} runs Warpline {version}, and rank {me} {VERSION}")
                }
                Ok((theirs, None::<String>)) if purpose == theirs => {
                    bodies.push(string);
                    continue;
                }
                Ok((theirs, None)) => {
                    format!("rank {rank} {}, while rank {me} {}", theirs.describe(), purpose.describe())
                }
                Ok((_, Some(complaint))) => complaint,
                Err(error) => return Err(error),
            };
            return Err(Error::Cluster(complaint));
        }
        bodies.into_iter().map(|mut body| decode(&mut body)).collect()
    }
}
