//! Builds the core for a model. This is the only place from which the event loops are instantiated.

use std::fmt::Debug;
use std::marker::PhantomData;
use std::sync::Mutex;

use super::caller::{MakeInspector, TypedCaller};
#[cfg(feature = "checkpoint")]
use super::core::FileCodecs;
use super::core::TypedCore;
use super::kept::{Counting, KeptShard, KeptShards};
use crate::executor::sequential::Check;
use crate::executor::time_warp::{Aggressive, Cancellation};
#[cfg(feature = "mpi")]
use crate::executor::worker::typed::RankCodecs;
use crate::executor::worker::typed::{TypedShared, WorkerSlot};
use crate::kernel::{Describe, Handover, Sink, lock};
use crate::model::{Model, Time, Visitor};
use crate::run::core::{Room, Work};

/// Lends `Work` a core of the model with these values. It is a pointer, so that lazy cancellation and `check` are compiled
/// only for programs that ask for them.
pub(crate) type Engine<M> = fn(
    &M,
    Values<<M as Model>::Time, <M as Model>::State, <M as Model>::Event, <M as Model>::Output>,
    Room,
    Work,
);

/// What a core is made from. It names the model's types and not the model, so that it serves a reference to that too.
pub(crate) struct Values<'a, T, S, E, O> {
    /// The core starts with these, and leaves its own here.
    pub shards: &'a mut KeptShards<T, S, E>,
    pub handover: &'a Handover<S, E>,
    pub sink: Sink<'a, T, O>,
    pub extras: Extras<S, E, O>,
}

/// Functions that need more of the model's types than [`Model`] does. Each is set by the method that has those bounds.
pub(crate) struct Extras<S, E, O> {
    pub describe: Option<Describe<E>>,
    #[cfg(feature = "checkpoint")]
    pub file_codecs: Option<FileCodecs<S, E>>,
    #[cfg(feature = "mpi")]
    pub rank_codecs: Option<RankCodecs<S, E, O>>,
    /// Without the features above, no other field names these types.
    types: PhantomData<fn(S) -> O>,
}

pub(crate) type ExtrasOf<M> = Extras<<M as Model>::State, <M as Model>::Event, <M as Model>::Output>;

impl<S, E, O> Extras<S, E, O> {
    pub const NONE: Self = Self {
        describe: None,
        #[cfg(feature = "checkpoint")]
        file_codecs: None,
        #[cfg(feature = "mpi")]
        rank_codecs: None,
        types: PhantomData,
    };
}

impl<S, E, O> Clone for Extras<S, E, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S, E, O> Copy for Extras<S, E, O> {}

/// The [`Engine`] that cancels as `C` does.
pub(crate) fn engine<M: Model, C: Cancellation<M::Event, Count: Counting>>(
    model: &M,
    values: Values<M::Time, M::State, M::Event, M::Output>,
    room: Room,
    work: Work,
) {
    model.__visit_referent(Open { values, room, work, kind: PhantomData::<C> });
}

/// The [`Engine`] of a run that is [checked](crate::Simulation::check).
pub(crate) fn checked_engine<M: Model<State: Debug, Event: Debug, Output: Debug>>(
    model: &M,
    values: Values<M::Time, M::State, M::Event, M::Output>,
    room: Room,
    work: Work,
) {
    model.__visit_referent(Open { values, room, work, kind: Checked });
}

/// The arguments of an engine, on their way to the model that is no reference.
struct Open<'v, 'w, T, S, E, O, K> {
    values: Values<'v, T, S, E, O>,
    room: Room,
    work: Work<'w>,
    #[expect(dead_code, reason = "its type picks the implementation")]
    kind: K,
}

struct Checked;

impl<T: Time, S, E, O, C: Cancellation<E, Count: Counting>> Visitor<T, S, E, O>
    for Open<'_, '_, T, S, E, O, PhantomData<C>>
{
    fn visit<M: Model<Time = T, State = S, Event = E, Output = O>>(self, model: &M) {
        open::<M, C>(model, self.values, self.room, self.work, None);
    }
}

impl<T: Time, S: Debug, E: Debug, O: Debug> Visitor<T, S, E, O> for Open<'_, '_, T, S, E, O, Checked> {
    fn visit<M: Model<Time = T, State = S, Event = E, Output = O>>(self, model: &M) {
        open::<M, Aggressive>(model, self.values, self.room, self.work, Some(Check::boxed));
    }
}

#[inline(never)]
fn open<'a, M: Model, C: Cancellation<M::Event, Count: Counting>>(
    model: &'a M,
    values: Values<M::Time, M::State, M::Event, M::Output>,
    room: Room,
    work: Work,
    make_inspector: Option<MakeInspector<'a, M, C::Count>>,
) {
    let Values { shards, handover, sink, extras } = values;
    let (kept, mut workers, mut posted) = (C::Count::list(shards), Vec::new(), Vec::new());
    workers.resize_with(room.workers.max(kept.len()), WorkerSlot::new);
    posted.resize_with(room.queues, Mutex::default);
    while let Some(shard) = kept.pop() {
        workers[kept.len()].put_data(shard.open());
    }
    let shared = TypedShared {
        model,
        describe: extras.describe,
        handover,
        #[cfg(feature = "mpi")]
        codecs: extras.rank_codecs,
        workers,
        posted,
    };
    let core = TypedCore::<M, C> {
        shared,
        #[cfg(feature = "checkpoint")]
        file_codecs: extras.file_codecs,
        cancellation: PhantomData,
    };
    work(&core, &mut TypedCaller::new(&core.shared, model, sink, make_inspector));
    for worker in &core.shared.workers {
        if let Some(data) = lock(&worker.data).take() {
            kept.push(KeptShard::new(data));
        }
    }
}
