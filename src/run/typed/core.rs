//! Implements [`Core`] for a model.

use std::marker::PhantomData;
use std::mem;

use crate::executor::time_warp::{Cancellation, TimeWarpShard, TypedTimeWarpShard};
use crate::executor::windows::{TypedWindowShard, WindowShard};
use crate::executor::worker::typed::{Endpoints, Mail, TypedShared};
use crate::executor::worker::{Failure, Phase};
#[cfg(feature = "mpi")]
use crate::kernel::InjectionHeader;
#[cfg(feature = "checkpoint")]
use crate::kernel::codec::Codec;
use crate::kernel::relocation::Arrivals;
use crate::kernel::{Error, Home, Lps, Pending, Placement, ShardData, lock};
use crate::model::Model;
use crate::run::core::Core;
#[cfg(feature = "checkpoint")]
use crate::run::records::Records;

/// Events move between shards in parcels of about this size. Each is freed once it has arrived, so that a move never holds
/// more than two copies of the events.
const PARCEL_BYTES: usize = 256 << 10;

pub(super) struct TypedCore<'a, M: Model, C: Cancellation<M::Event>> {
    pub shared: TypedShared<'a, M, C::Count>,
    #[cfg(feature = "checkpoint")]
    pub file_codecs: Option<FileCodecs<M::State, M::Event>>,
    pub cancellation: PhantomData<fn() -> C>,
}

/// How states `S` and events `E` are stored in a checkpoint.
#[cfg(feature = "checkpoint")]
pub(crate) struct FileCodecs<S, E> {
    pub state: Codec<S>,
    pub event: Codec<E>,
}

#[cfg(feature = "checkpoint")]
impl<S, E> Clone for FileCodecs<S, E> {
    fn clone(&self) -> Self {
        *self
    }
}

#[cfg(feature = "checkpoint")]
impl<S, E> Copy for FileCodecs<S, E> {}

impl<M: Model, C: Cancellation<M::Event>> Core for TypedCore<'_, M, C> {
    fn create_shard(&self, shard: usize, lps: usize, events: usize) -> Result<(), Error> {
        self.shared.workers[shard].put_data(ShardData::with_capacity(lps, events)?);
        Ok(())
    }

    fn drop_shard(&self, shard: usize) {
        drop(self.shared.workers[shard].take_data());
    }

    fn purge(&self, shard: usize) {
        self.shared.workers[shard].data().pending.purge(self.shared.model);
    }

    fn take_injections(&self, shard: usize, home: Home) {
        self.shared.take_injections(home, &mut self.shared.workers[shard].data().pending);
    }

    fn reseed(
        &self,
        shard: usize,
        lps: &mut dyn Iterator<Item = (u32, usize)>,
        reseed: &dyn Fn(u64, u32) -> u64,
    ) {
        let mut data = self.shared.workers[shard].data();
        for (lp, index) in lps {
            let random = &mut data.lps[index].counters.random;
            *random = reseed(*random, lp);
        }
    }

    fn lp_slots(&self, shard: usize) -> usize {
        self.shared.workers[shard].data().lps.len()
    }

    fn send_events_away(&self, shard: usize, placement: &Placement) {
        let (workers, home) = (&self.shared.workers, placement.home(shard));
        let (pending, mut parcels) = (&mut workers[shard].data().pending, Vec::new());
        parcels.resize_with(placement.workers(), Vec::new);
        pending.extract(self.shared.model, &mut |message| {
            let Some(to) = home.elsewhere(message.receiver) else { return Some(message) };
            parcels[to].push(message);
            if size_of_val(&parcels[to][..]) >= PARCEL_BYTES {
                workers[to].receive_parcel(&mut parcels[to]);
            }
            None
        });
        for (to, parcel) in parcels.iter_mut().enumerate() {
            if !parcel.is_empty() {
                workers[to].receive_parcel(parcel);
            }
        }
        if pending.len() == 0 {
            // An empty queue keeps its memory.
            *pending = Pending::new(0);
        }
    }

    fn fetch_lps(&self, shard: usize, arrivals: &Arrivals) -> Result<(), Error> {
        let mut fetched = Lps::vacant(arrivals.lps)?;
        let mut moves = &arrivals.moves[..];
        while let [first, ..] = moves {
            let mut source = self.shared.workers[first.from_worker].data();
            while let [next, rest @ ..] = moves
                && next.from_worker == first.from_worker
            {
                for offset in 0..next.len {
                    fetched.take_from(next.to_index + offset, &mut source.lps, next.from_index + offset);
                }
                moves = rest;
            }
        }
        *lock(&self.shared.workers[shard].loose_lps) = Some(fetched);
        Ok(())
    }

    fn settle_arrivals(&self, shard: usize, arrivals: &Arrivals) -> Result<(), Error> {
        let worker = &self.shared.workers[shard];
        let (mut data, mut fetched) =
            (worker.data(), lock(&worker.loose_lps).take().expect("they have been fetched"));
        if arrivals.is_fresh {
            mem::swap(&mut data.lps, &mut fetched);
        } else {
            data.lps.append(&mut fetched)?;
        }
        drop(fetched);
        let mut parcels = lock(&worker.arriving_events);
        while let Some(mut parcel) = parcels.pop() {
            while let Some(message) = parcel.pop() {
                data.pending.add(message, self.shared.model);
            }
        }
        Ok(())
    }

    fn connect(&self, phase: &Phase) {
        Mail::connect(&phase.team, phase.first_worker, &mut |id, mail| {
            *lock(&self.shared.workers[id].mail) = Some(mail)
        });
    }

    fn with_window_shard(
        &self,
        phase: &Phase,
        id: usize,
        work: &mut dyn FnMut(&mut dyn WindowShard) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let (shared, worker) = (&self.shared, &self.shared.workers[id]);
        let mut shard = TypedWindowShard::new(
            shared.runner(phase.plan),
            worker.take_data(),
            Endpoints::new(shared, phase, id),
        );
        work(&mut shard)?;
        worker.put_data(shard.into_data());
        Ok(())
    }

    fn with_time_warp_shard(
        &self,
        phase: &Phase,
        id: usize,
        work: &mut dyn FnMut(&mut dyn TimeWarpShard) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let (shared, worker) = (&self.shared, &self.shared.workers[id]);
        let (runner, endpoints) = (shared.runner(phase.plan), Endpoints::new(shared, phase, id));
        let mut shard = TypedTimeWarpShard::<M, C>::new(
            runner,
            worker.take_data(),
            endpoints,
            phase.plan.settings.save_interval,
        );
        work(&mut shard)?;
        worker.put_data(shard.into_data());
        Ok(())
    }

    #[cfg(feature = "checkpoint")]
    fn records(&self) -> &dyn Records {
        self
    }

    #[cfg(feature = "mpi")]
    fn encode_injections(&self, visit: &mut dyn FnMut(InjectionHeader, &[u8])) -> Result<(), Error> {
        let (write, mut bytes, mut written) = (self.shared.codecs().event.write, Vec::new(), Ok(()));
        self.shared.handover.offer_injections(&mut |header, event| {
            bytes.clear();
            match write(&event, &mut bytes) {
                Ok(_) => visit(*header, &bytes),
                Err(error) => written = Err(error),
            }
            Some(event)
        });
        written
    }

    #[cfg(feature = "mpi")]
    fn encode_answer(&self, query: u64) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        (self.shared.codecs().state.write)(&self.shared.handover.take_state(query), &mut bytes)?;
        Ok(bytes)
    }

    #[cfg(feature = "mpi")]
    fn decode_answer(&self, query: u64, mut state: &[u8]) -> Result<(), Error> {
        self.shared.handover.put_state(query, (self.shared.codecs().state.read)(&mut state)?.0);
        Ok(())
    }
}
