//! The part of the core that stays on the calling thread.

use std::collections::VecDeque;
use std::mem;

use crate::executor::sequential::{Inspector, SequentialShard, Tally, TypedSequentialShard};
use crate::executor::worker::typed::TypedShared;
use crate::executor::{OutputValues, Plan};
use crate::kernel::{Error, SendCount, Sink, lock};
use crate::model::{Encoding, Model, Rules};
use crate::run::core::Caller;

pub(super) type MakeInspector<'m, M, N> = fn(&'m M, Rules) -> Box<dyn Inspector<M, N> + 'm>;

pub(super) struct TypedCaller<'a, 'm, M: Model, N: SendCount> {
    shared: &'a TypedShared<'a, M, N>,
    model: &'m M,
    sink: Sink<'a, M::Time, M::Output>,
    /// Only in a checked run.
    make_inspector: Option<MakeInspector<'m, M, N>>,
    /// For each queue, the posted values that it has taken and not yet delivered.
    taken: Vec<VecDeque<M::Output>>,
}

impl<'a, 'm, M: Model, N: SendCount> TypedCaller<'a, 'm, M, N> {
    pub fn new(
        shared: &'a TypedShared<'a, M, N>,
        model: &'m M,
        sink: Sink<'a, M::Time, M::Output>,
        make_inspector: Option<MakeInspector<'m, M, N>>,
    ) -> Self {
        let mut taken = Vec::new();
        taken.resize_with(shared.posted.len(), VecDeque::new);
        Self { shared, model, sink, make_inspector, taken }
    }

    #[inline]
    fn next_value(&mut self, queue: usize) -> M::Output {
        let taken = &mut self.taken[queue];
        if taken.is_empty() {
            // The worker gets the empty buffer in return.
            mem::swap(taken, &mut lock(&self.shared.posted[queue]));
        }
        taken.pop_front().expect("a value is posted before its notice")
    }
}

impl<M: Model, N: SendCount> OutputValues for TypedCaller<'_, '_, M, N> {
    fn deliver(&mut self, queue: usize, time: u64, lp: u32) -> Result<(), Error> {
        let value = self.next_value(queue);
        (self.sink)(M::Time::decode(time), lp, value)
    }

    #[cfg(feature = "mpi")]
    fn encode_next(&mut self, queue: usize, bytes: &mut Vec<u8>) -> Result<(), Error> {
        (self.shared.codecs().output.write)(&self.next_value(queue), bytes).map(drop)
    }

    #[cfg(feature = "mpi")]
    fn decode_last(&mut self, queue: usize, bytes: &mut &[u8]) -> Result<usize, Error> {
        let (value, _) = (self.shared.codecs().output.read)(bytes)?;
        let heap_bytes = self.model.output_heap_size(&value);
        self.taken[queue].push_back(value);
        Ok(size_of::<M::Output>().saturating_add(heap_bytes))
    }
}

impl<M: Model, N: SendCount> Caller for TypedCaller<'_, '_, M, N> {
    fn with_sequential_shard(
        &mut self,
        plan: &Plan,
        tally: Tally,
        work: &mut dyn FnMut(&mut dyn SequentialShard) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (shared, inspector) = (self.shared, self.make_inspector.map(|make| make(self.model, plan.rules)));
        let (runner, data) = (shared.runner(plan), shared.workers[0].take_data());
        let mut shard = TypedSequentialShard::new(
            runner,
            data,
            tally,
            &plan.memory,
            shared.handover,
            self.sink,
            inspector.map(|it| it as _),
        );
        let worked = work(&mut shard);
        // Also after an error, which a panic in dropping the states would otherwise replace.
        shared.workers[0].put_data(shard.into_data());
        worked
    }
}
