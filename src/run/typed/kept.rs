//! The shards of a cut outside any run: in an outcome, or in a simulation that continues one.

use crate::kernel::{Cut, Error, Lps, SendCount, ShardData, StableCount, Stashed};
use crate::model::{Encoding, Model};
use crate::queue::Message;

/// They are of one type however their run counted sends, and can outlive what their events borrow.
pub(crate) enum KeptShards<T, S, E> {
    Running(Vec<KeptShard<T, S, E, u64>>),
    Stable(Vec<KeptShard<T, S, E, StableCount>>),
}

pub(crate) type KeptShardsOf<M> = KeptShards<<M as Model>::Time, <M as Model>::State, <M as Model>::Event>;

pub(crate) struct KeptShard<T, S, E, N> {
    lps: Lps<S, N>,
    pending: Stashed<T, E, N>,
    last_entry: u64,
}

impl<T: Encoding, S, E, N: SendCount> KeptShard<T, S, E, N> {
    pub fn new(ShardData { lps, pending, last_entry }: ShardData<T, S, E, N>) -> Self {
        Self { lps, pending: pending.stash(), last_entry }
    }

    pub fn open(self) -> ShardData<T, S, E, N> {
        ShardData { lps: self.lps, pending: self.pending.open(), last_entry: self.last_entry }
    }
}

/// The two ways to count sends.
pub(crate) trait Counting: SendCount {
    /// The list of `shards`, which must count in this way unless there are none.
    fn list<T, S, E>(shards: &mut KeptShards<T, S, E>) -> &mut Vec<KeptShard<T, S, E, Self>>;
}

impl Counting for u64 {
    fn list<T, S, E>(shards: &mut KeptShards<T, S, E>) -> &mut Vec<KeptShard<T, S, E, Self>> {
        let KeptShards::Running(list) = shards else {
            unreachable!("a simulation keeps to its way of counting")
        };
        list
    }
}

impl Counting for StableCount {
    fn list<T, S, E>(shards: &mut KeptShards<T, S, E>) -> &mut Vec<KeptShard<T, S, E, Self>> {
        if matches!(shards, KeptShards::Running(list) if list.is_empty()) {
            *shards = KeptShards::Stable(Vec::new());
        }
        let KeptShards::Stable(list) = shards else {
            unreachable!("a simulation keeps to its way of counting")
        };
        list
    }
}

impl<T, S, E> KeptShards<T, S, E> {
    pub const NONE: Self = Self::Running(Vec::new());

    #[inline]
    pub fn state(&self, shard: usize, index: usize) -> &S {
        match self {
            Self::Running(shards) => &shards[shard].lps[index].state,
            Self::Stable(shards) => &shards[shard].lps[index].state,
        }
    }
}

impl<T: Encoding, S: Clone, E: Clone> KeptShards<T, S, E> {
    /// A copy for the `model`, with each worker's LPs in ascending order. The shards must have been purged.
    pub fn copy(&mut self, cut: &Cut, model: &impl Model<Event = E>) -> Result<Self, Error> {
        Ok(match self {
            Self::Running(shards) => Self::Running(copy(shards, cut, model)?),
            Self::Stable(shards) => Self::Stable(copy(shards, cut, model)?),
        })
    }
}

fn copy<T: Encoding, S: Clone, E: Clone, N: SendCount>(
    shards: &mut [KeptShard<T, S, E, N>],
    cut: &Cut,
    model: &impl Model<Event = E>,
) -> Result<Vec<KeptShard<T, S, E, N>>, Error> {
    let mut copies = Vec::new();
    for (worker, shard) in cut.own_workers.clone().zip(shards) {
        let mut copy = ShardData::with_capacity(cut.placement.size(worker), 0)?;
        for (_, index) in cut.placement.indexed_members(worker) {
            copy.lps.push(shard.lps[index].copy());
        }
        shard.pending.for_each(&mut |event| {
            let payload = event.payload().expect("a purge leaves only events");
            copy.pending.add(Message::event(**event, payload.clone()), model);
        });
        copies.push(KeptShard::new(copy));
    }
    Ok(copies)
}
