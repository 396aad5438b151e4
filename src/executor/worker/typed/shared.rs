//! What all workers of a run share that has the model's types.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard};

use super::Mail;
use crate::executor::Plan;
#[cfg(feature = "mpi")]
use crate::kernel::codec::Codec;
use crate::kernel::{Describe, HandoverOf, Home, Lps, PendingOf, Runner, SendCount, ShardDataOf, lock};
use crate::model::Model;
use crate::queue::MessageOf;

pub(crate) struct TypedShared<'a, M: Model, N: SendCount> {
    pub model: &'a M,
    /// How errors and the trace show an event.
    pub describe: Option<Describe<M::Event>>,
    pub handover: &'a HandoverOf<M>,
    #[cfg(feature = "mpi")]
    pub codecs: Option<RankCodecs<M::State, M::Event, M::Output>>,
    /// One for each worker that the run may have in this process.
    pub workers: Vec<WorkerSlot<M, N>>,
    /// For each output queue, the values that have been posted and that the collector has yet to take.
    pub posted: Vec<Mutex<VecDeque<M::Output>>>,
}

/// Where one worker's values wait while it does not hold them itself. It takes no lock in a phase.
pub(crate) struct WorkerSlot<M: Model, N: SendCount> {
    /// Between phases, its shard.
    pub data: Mutex<Option<ShardDataOf<M, N>>>,
    /// As a phase begins, its ends of the lanes and the multirouter.
    pub mail: Mutex<Option<Mail<M, N>>>,
    /// LPs outside its shard: those that are moving to it, or its own while they are lent to a search for a loop.
    pub loose_lps: Mutex<Option<Lps<M::State, N>>>,
    /// The events of the LPs that are moving to it, in parcels.
    pub arriving_events: Mutex<Vec<Vec<MessageOf<M, N>>>>,
}

/// How states `S`, events `E` and outputs `O` travel between ranks.
#[cfg(feature = "mpi")]
pub(crate) struct RankCodecs<S, E, O> {
    pub state: Codec<S>,
    pub event: Codec<E>,
    pub output: Codec<O>,
}

#[cfg(feature = "mpi")]
impl<S, E, O> Clone for RankCodecs<S, E, O> {
    fn clone(&self) -> Self {
        *self
    }
}

#[cfg(feature = "mpi")]
impl<S, E, O> Copy for RankCodecs<S, E, O> {}

impl<'a, M: Model, N: SendCount> TypedShared<'a, M, N> {
    pub fn runner(&self, plan: &Plan) -> Runner<'a, M> {
        Runner::showing(self.model, plan.rules, self.describe, plan.settings.trace.clone())
    }

    /// Queues the injections for the LPs of the worker whose `home` this is.
    #[inline(never)]
    pub fn take_injections(&self, home: Home, pending: &mut PendingOf<M, N>) {
        self.handover.offer_injections(&mut |header, event| {
            if !home.holds(header.lp) {
                return Some(event);
            }
            pending.add(header.message(event), self.model);
            None
        });
    }

    #[cfg(feature = "mpi")]
    pub fn codecs(&self) -> &RankCodecs<M::State, M::Event, M::Output> {
        self.codecs.as_ref().expect("only a run across ranks encodes")
    }
}

impl<M: Model, N: SendCount> WorkerSlot<M, N> {
    pub fn new() -> Self {
        Self {
            data: Mutex::new(None),
            mail: Mutex::new(None),
            loose_lps: Mutex::new(None),
            arriving_events: Mutex::new(Vec::new()),
        }
    }

    /// Its shard, which must be here.
    #[inline(never)]
    pub fn data(&self) -> Locked<'_, ShardDataOf<M, N>> {
        let guard = lock(&self.data);
        assert!(guard.is_some(), "the shard is not between phases");
        Locked(guard)
    }

    #[inline(never)]
    pub fn take_data(&self) -> ShardDataOf<M, N> {
        lock(&self.data).take().expect("the shard is not between phases")
    }

    #[inline(never)]
    pub fn put_data(&self, data: ShardDataOf<M, N>) {
        *lock(&self.data) = Some(data);
    }

    /// Takes the events in `parcel`, whose LPs are moving to this worker.
    #[inline(never)]
    pub fn receive_parcel(&self, parcel: &mut Vec<MessageOf<M, N>>) {
        lock(&self.arriving_events).push(std::mem::take(parcel));
    }
}

/// A locked `Option` that has a value.
pub(crate) struct Locked<'a, T>(MutexGuard<'a, Option<T>>);

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("it was there when it was locked")
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("it was there when it was locked")
    }
}
