//! The *core* of a run is all that has the model's types. These traits are all that the rest of the engine sees of it.

#[cfg(feature = "checkpoint")]
use super::records::Records;
use crate::executor::sequential::{SequentialShard, Tally};
use crate::executor::time_warp::TimeWarpShard;
use crate::executor::windows::WindowShard;
use crate::executor::worker::{Failure, Phase};
use crate::executor::{OutputValues, Plan};
use crate::kernel::relocation::Arrivals;
use crate::kernel::{Error, Handover, Home, InjectionHeader, Placement};

/// The LPs and events of this process, in one *shard* for each worker, numbered from 0. Any thread can call it, and calls for
/// different shards run in parallel. The thread that makes or fills a shard is the first to touch its memory.
pub(crate) trait Core: Sync {
    /// Makes an empty shard, with room for so many LPs and events.
    fn create_shard(&self, shard: usize, lps: usize, events: usize) -> Result<(), Error>;
    fn drop_shard(&self, shard: usize);
    /// Drops all antimessages and tombstones, with the events that they cancel.
    fn purge(&self, shard: usize);
    /// Queues the injections for the LPs of the shard, whose `home` this is.
    fn take_injections(&self, shard: usize, home: Home);
    /// Replaces the position of the random stream of each of `lps`, which come with their indices, by what `reseed` makes of
    /// that position and the LP's number.
    fn reseed(
        &self,
        shard: usize,
        lps: &mut dyn Iterator<Item = (u32, usize)>,
        reseed: &dyn Fn(u64, u32) -> u64,
    );

    // Moving LPs, in two steps. Every shard must finish the first before any begins the second.

    /// The length of the shard's array of LPs, vacant slots included.
    fn lp_slots(&self, shard: usize) -> usize;
    /// First step: sends away the events of the LPs that `placement` puts elsewhere.
    fn send_events_away(&self, shard: usize, placement: &Placement);
    /// First step: takes the LPs that are to be copied to this shard.
    fn fetch_lps(&self, shard: usize, arrivals: &Arrivals) -> Result<(), Error>;
    /// Second step: makes those LPs and their events part of the shard.
    fn settle_arrivals(&self, shard: usize, arrivals: &Arrivals) -> Result<(), Error>;

    // A phase on workers.

    /// Makes the lanes and the multirouter, before any worker starts.
    fn connect(&self, phase: &Phase);
    /// Lends `work` the shard of the worker `id`, in the form that the window executor needs.
    fn with_window_shard(
        &self,
        phase: &Phase,
        id: usize,
        work: &mut dyn FnMut(&mut dyn WindowShard) -> Result<(), Failure>,
    ) -> Result<(), Failure>;
    /// Likewise for Time Warp.
    fn with_time_warp_shard(
        &self,
        phase: &Phase,
        id: usize,
        work: &mut dyn FnMut(&mut dyn TimeWarpShard) -> Result<(), Failure>,
    ) -> Result<(), Failure>;

    /// Its LPs and events as a checkpoint stores them.
    #[cfg(feature = "checkpoint")]
    fn records(&self) -> &dyn Records;

    /// Shows `visit` each waiting injection, with its event as another rank would get it.
    #[cfg(feature = "mpi")]
    fn encode_injections(&self, visit: &mut dyn FnMut(InjectionHeader, &[u8])) -> Result<(), Error>;
    /// Takes the state that has been handed over for this query, and encodes it for rank 0.
    #[cfg(feature = "mpi")]
    fn encode_answer(&self, query: u64) -> Result<Vec<u8>, Error>;
    /// Hands over the state that another rank has sent for this query.
    #[cfg(feature = "mpi")]
    fn decode_answer(&self, query: u64, state: &[u8]) -> Result<(), Error>;
}

/// The part of the core that stays on the calling thread, because it has the sink.
pub(crate) trait Caller: OutputValues {
    /// Lends `work` the only shard, in the form that the sequential executor needs.
    fn with_sequential_shard(
        &mut self,
        plan: &Plan,
        tally: Tally,
        work: &mut dyn FnMut(&mut dyn SequentialShard) -> Result<(), Error>,
    ) -> Result<(), Error>;
}

/// How many shards and output queues a core is to have room for.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    pub workers: usize,
    pub queues: usize,
}

/// What is to be done with a core. It must not panic, so that the core can put its shards back.
pub(crate) type Work<'a> = &'a mut dyn FnMut(&dyn Core, &mut dyn Caller);

/// Builds the core, and lends it to the work.
pub(crate) type OpenCore<'a> = &'a mut dyn FnMut(Room, Work);

/// The injections that wait for their workers, without their events.
pub(crate) trait Injections {
    /// Shows `keep` each of them in order, and drops those for which it says false. It may change their serial numbers.
    fn retain(&self, keep: &mut dyn FnMut(&mut InjectionHeader) -> bool);
}

impl<S, E> Injections for Handover<S, E> {
    fn retain(&self, keep: &mut dyn FnMut(&mut InjectionHeader) -> bool) {
        self.offer_injections(&mut |header, event| keep(header).then_some(event));
    }
}
