//! Brings the final states to rank 0, a block at a time, as it asks for them.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{decode, encode};
use super::job::Purpose;
use super::{Cluster, agreement};
use crate::comm::mpi::{Channel, Patience, Tag};
use crate::kernel::{Error, panics};
use crate::model::Model;
use crate::run::Outcome;

/// Rank 0 holds at most this many states of each rank.
const BLOCK: usize = 1024;
const MORE: u8 = 0;
const ENOUGH: u8 = 1;

impl Cluster {
    /// Calls `read` on rank 0 with every LP and its final state, in order, and returns its result there.
    ///
    /// The states come a few at a time, so they need not fit in rank 0's memory.
    ///
    /// # Errors
    ///
    /// [`Error::Cluster`] if another rank is doing something else, or a state cannot be sent.
    pub fn gather<M: Model<State: Serialize + DeserializeOwned>, R>(
        &self,
        outcome: &Outcome<M>,
        read: impl FnOnce(&mut dyn Iterator<Item = (u32, M::State)>) -> R,
    ) -> Result<Option<R>, Error> {
        let (mut roll, mut channel) = (self.job.enter()?, Channel::new(&self.job.world, Tag::Output));
        roll.share(Purpose::Gather, &(), || ())?;
        let result = if self.rank() == 0 {
            let result = catch_unwind(AssertUnwindSafe(|| fetch(&mut channel, outcome, read)));
            (1..self.ranks()).for_each(|rank| channel.send(rank, vec![ENOUGH]));
            result
        } else {
            Ok(serve(&mut channel, outcome).map(|()| None))
        };
        Patience::wait_for(|| channel.has_sent_all().then_some(()));
        match result {
            Ok(result) => agreement::agree(&mut roll, result.map_err(Some), || ()),
            Err(panic) => {
                let error = Error::Cluster("rank 0 panicked while gathering states".into());
                drop(agreement::agree(&mut roll, Err::<(), _>(Some(error)), || ()));
                resume_unwind(panic)
            }
        }
    }
}

fn fetch<M: Model<State: DeserializeOwned>, R>(
    channel: &mut Channel,
    outcome: &Outcome<M>,
    read: impl FnOnce(&mut dyn Iterator<Item = (u32, M::State)>) -> R,
) -> Result<Option<R>, Error> {
    let (placement, statistics, mut failure) = (&outcome.cut.placement, outcome.statistics(), None);
    let mut blocks = vec![Vec::<(u32, M::State)>::new().into_iter(); statistics.ranks];
    let mut state_of = |lp: u32| {
        if let Some(own) = outcome.state(lp) {
            return Ok(own.clone());
        }
        let rank = placement.locate(lp).0 / statistics.threads;
        if blocks[rank].len() == 0 {
            channel.send(rank, vec![MORE]);
            let (_, bytes) = Patience::wait_for(|| channel.receive());
            blocks[rank] =
                decode::<Result<Vec<_>, String>>(&mut &bytes[..])?.map_err(Error::Cluster)?.into_iter();
        }
        match blocks[rank].next() {
            Some((theirs, state)) if theirs == lp => Ok(state),
            _ => Err(Error::Cluster(format!("rank {rank} is gathering the outcome of another run"))),
        }
    };
    let next = |lp| state_of(lp).map(|state| (lp, state)).map_err(|error| failure = Some(error)).ok();
    let result = read(&mut (0..placement.lps()).map_while(next).fuse());
    failure.map_or(Ok(Some(result)), Err)
}

fn serve<M: Model<State: Serialize>>(channel: &mut Channel, outcome: &Outcome<M>) -> Result<(), Error> {
    let mut states = outcome.states();
    while Patience::wait_for(|| channel.receive()).1 == [MORE] {
        let (block, mut bytes) = (states.by_ref().take(BLOCK).collect::<Vec<_>>(), Vec::new());
        // Rank 0 is waiting, so even a panic must be answered.
        if let Err(error) = panics::contain(|| encode(&Ok::<_, String>(block), &mut bytes)) {
            bytes.clear();
            encode(&Err::<(), _>(error.to_string()), &mut bytes)?;
        }
        channel.send(0, bytes);
    }
    Ok(())
}
