//! Loads a cut. Several threads decode frames, and hand each LP and event to the worker that is to have it.

use std::any::Any;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Checkpoint;
use super::frame::{Head, Kind};
use super::reader::{DAMAGED, Reader, unreadable};
use super::records::{Numbers, unpack};
use super::save::Savable;
use crate::comm::machine;
use crate::executor::Plan;
use crate::kernel::panics::{self, Quiet};
use crate::kernel::{Counters, Cut, Error, ForkJoin, Lp, Lps, Pending, Placement, Shard, StableCount};
use crate::model::order::{self, Key, MAX_DEPTH};
use crate::model::{Encoding, Model};
use crate::queue::{Header, Incarnation, Message};
use crate::run::Simulation;
use crate::run::kept::{Counting, KeptCut};
use crate::run::start::{Resumption, Source};

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Simulation<M> {
    /// Goes on from a saved run in place of calling `init`, with the result that one uninterrupted run would have had.
    ///
    /// The model, its parameters, the seed, the warm-up, the ties and any [injections](Self::replay) must be given as
    /// before. All else may differ.
    /// The sink gets only the output that comes after the checkpoint. Most of the file is read once the run starts.
    pub fn resume_from(self, checkpoint: &Checkpoint) -> Result<Self, Error> {
        self.continue_from(checkpoint, false)
    }

    /// Like [`resume_from`](Self::resume_from), but the parameters and the seed may differ, as in
    /// [`Outcome::branch`](crate::Outcome::branch).
    pub fn branch_from(self, checkpoint: &Checkpoint) -> Result<Self, Error> {
        self.continue_from(checkpoint, true)
    }

    fn continue_from(mut self, checkpoint: &Checkpoint, is_branch: bool) -> Result<Self, Error> {
        let reader = Reader::open(checkpoint.path())?;
        let header = reader.header.clone();
        if let Some(difference) =
            panics::contain_on_caller::<M, _>(|| Ok(header.difference(checkpoint, &self.model, is_branch)))?
        {
            return Err(unreadable(checkpoint.path(), difference));
        }
        let load = if header.is_lazy { load::<M, StableCount> } else { load::<M, u64> };
        self.resumption = Some(Box::new(Mutex::new(Resumption {
            source: Source::File(Box::new(reader), load),
            time: header.first_open_time,
            lps: header.lps,
            conditions: header.conditions(),
            totals: header.totals(),
            is_lazy: header.is_lazy,
            is_branch,
        })));
        Ok(self)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A rank reads the whole file, and keeps what is its own.
fn load<M: Savable, N: Counting>(
    reader: Box<dyn Any + Send>,
    plan: &Plan<M>,
    placement: Placement,
) -> Result<KeptCut<M>, Error> {
    let reader = *reader.downcast::<Reader>().expect("`continue_from` has opened it");
    let (path, position, totals) = (reader.path.clone(), reader.header.position(), reader.header.totals());
    let (workers, threads) =
        (plan.own_workers(placement.workers()), plan.threads.min(machine::default_threads()));
    let pool = ForkJoin::exactly(0, threads).for_model::<M>();
    let vacant = |worker| {
        Ok(Mutex::new(Shard {
            lps: Lps::vacant(placement.size(worker))?,
            pending: Pending::new(0),
            last_entry: 0,
        }))
    };
    let shards = pool.map(workers.clone(), vacant).into_iter().collect::<Result<Vec<_>, Error>>()?;

    let (reader, first_worker) = (Mutex::new(reader), workers.start);
    let decoder =
        Decoder::<M, N> { model: plan.model, placement: &placement, first_worker, shards, gvt: position.gvt };
    let decode_all = || {
        while let Some((head, stored)) = { lock(&reader).next()? } {
            let raw = head.unpack(&stored).ok_or_else(|| DAMAGED.to_owned());
            raw.and_then(|raw| decoder.decode(&head, &raw)).map_err(|cause| unreadable(&path, cause))?;
        }
        Ok(())
    };
    let job = |_| {
        let _quiet = Quiet::set(true);
        panics::contain(decode_all).inspect_err(|_| lock(&reader).give_up())
    };
    pool.map(0..threads, job).into_iter().collect::<Result<(), Error>>()?;

    let mut shards: Vec<_> = decoder
        .shards
        .into_iter()
        .map(|shard| shard.into_inner().unwrap_or_else(PoisonError::into_inner))
        .collect();
    if shards.iter_mut().any(|shard| shard.lps.slots().iter().any(Option::is_none)) {
        return Err(unreadable(&path, DAMAGED));
    }
    Ok(KeptCut::new(Cut { position, placement, shards, first_worker }, totals))
}

struct Decoder<'a, M: Model, N: Counting> {
    model: &'a M,
    placement: &'a Placement,
    first_worker: usize,
    shards: Vec<Mutex<Shard<M, N>>>,
    gvt: Key,
}

impl<M: Savable, N: Counting> Decoder<'_, M, N> {
    fn decode(&self, head: &Head, raw: &[u8]) -> Result<(), String> {
        if head.kind == Kind::Lps {
            let make = |Numbers { words: [random], count, .. }, state| {
                Some(Lp::new(state, Counters { random, sends: count }))
            };
            return self.deal(head, raw, make, |shard, index, lp| shard.lps.slots()[index] = Some(lp));
        }
        let make = |Numbers { lp, words: [time, rank], count }, event| {
            let header = Header::new(time, rank, count, lp, Incarnation::FIRST);
            let is_pending =
                header.key() >= self.gvt && time < M::Time::NEVER && order::depth(rank) < MAX_DEPTH;
            is_pending.then(|| Message::event(header, event))
        };
        self.deal(head, raw, make, |shard, _, event| shard.pending.push(event, self.model))
    }

    /// Sorts a frame's records by worker, so that each shard is locked once.
    fn deal<const WORDS: usize, V: Serialize + DeserializeOwned, T>(
        &self,
        head: &Head,
        raw: &[u8],
        make: impl Fn(Numbers<N, WORDS>, V) -> Option<T>,
        put: impl Fn(&mut Shard<M, N>, usize, T),
    ) -> Result<(), String> {
        let (mut piles, mut is_sound): (Vec<Vec<_>>, _) =
            (self.shards.iter().map(|_| Vec::new()).collect(), true);
        unpack(head, raw, |numbers: Numbers<N, WORDS>, value| {
            let place = (numbers.lp < self.placement.lps()).then(|| self.placement.locate(numbers.lp));
            let Some(((worker, index), item)) = place.zip(make(numbers, value)) else {
                return is_sound = false;
            };
            if let Some(pile) = piles.get_mut(worker.wrapping_sub(self.first_worker)) {
                pile.push((index, item));
            }
        })?;
        for (shard, pile) in self.shards.iter().zip(piles).filter(|(_, pile)| !pile.is_empty()) {
            let mut shard = lock(shard);
            pile.into_iter().for_each(|(index, item)| put(&mut shard, index, item));
        }
        is_sound.then_some(()).ok_or_else(|| DAMAGED.into())
    }
}
