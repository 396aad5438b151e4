//! The way back for optimistic windows, in case an event breaks the lookahead that they assume.
//!
//! An *epoch* is a series of windows that begins at a cut. Each LP is copied before its first event in the epoch, and
//! the events of that cut are kept once they have run. New events carry the epoch's incarnation. So the cut can be
//! restored, and copying costs once an epoch what Time Warp pays at every event.

use std::mem::needs_drop;
use std::time::{Duration, Instant};

use crate::executor::windows::shard::EpochCost;
use crate::executor::worker::Worker;
use crate::kernel::{Lp, Lps, PendingOf, SendCount};
use crate::model::Model;
use crate::queue::{Header, Incarnation, MessageOf};

/// A plain state up to this size is copied faster than the clock can be read.
const QUICK_COPY_BYTES: usize = 256;

/// Until it has [begun](Self::begin), as with a declared lookahead, it keeps nothing.
///
/// Invariant: the saved LPs, the other LPs as they are, the kept events and the pending ones of other incarnations make
/// up the cut at which the epoch began.
pub(super) struct Epoch<M: Model, N> {
    has_begun: bool,
    /// An LP has been saved if this is its newest entry.
    number: u64,
    incarnation: Incarnation,
    /// Each with its index.
    saved: Vec<(usize, Lp<M::State, N>)>,
    kept: Vec<MessageOf<M, N>>,
    /// What those hold on the heap, by the model's hints.
    heap_bytes: usize,
    /// What copying has taken, in all epochs.
    copying: Duration,
}

impl<M: Model, N: SendCount> Epoch<M, N> {
    const IS_TIMED: bool = needs_drop::<M::State>() || size_of::<M::State>() > QUICK_COPY_BYTES;

    /// For a shard whose LPs have no entry beyond `last_entry`.
    pub fn after(last_entry: u64) -> Self {
        Self {
            has_begun: false,
            number: last_entry,
            incarnation: Incarnation::FIRST,
            saved: Vec::new(),
            kept: Vec::new(),
            heap_bytes: 0,
            copying: Duration::ZERO,
        }
    }

    /// Begins the next epoch. All workers do so at the same cut. For the first, `pending` must have all events.
    pub fn begin(&mut self, model: &M, pending: &mut PendingOf<M, N>) {
        if !self.has_begun {
            // An earlier phase may have left events with the incarnations that the epochs will have.
            pending.extract(model, &mut |message| Some(message.with_incarnation(Incarnation::FIRST)));
            self.has_begun = true;
        }
        let started = Instant::now();
        self.forget();
        self.copying += started.elapsed();
        self.incarnation.advance();
        self.number += 1;
    }

    fn forget(&mut self) {
        self.saved.clear();
        self.kept.clear();
        self.heap_bytes = 0;
    }

    /// The last number that it has marked an LP with.
    pub fn number(&self) -> u64 {
        self.number
    }

    #[inline(always)]
    pub fn incarnation(&self) -> Incarnation {
        self.incarnation
    }

    pub fn cost(&self) -> EpochCost {
        let bytes = size_of_val(&self.saved[..]) + size_of_val(&self.kept[..]) + self.heap_bytes;
        EpochCost { bytes, copying: self.copying, is_exhausted: self.incarnation.is_old() }
    }

    /// The LP at `index` is about to run `event`. Returns whether that [must be kept](Self::must_keep).
    #[inline(always)]
    pub fn before_event(
        &mut self,
        index: usize,
        lp: &mut Lp<M::State, N>,
        event: &Header<N>,
        model: &M,
        worker: &Worker,
    ) -> bool {
        if !self.has_begun {
            return false;
        }
        worker.running().set(event.time, event.receiver, worker.measurements.counts.executed);
        self.save(index, lp, model);
        self.must_keep(event)
    }

    #[inline(always)]
    fn save(&mut self, index: usize, lp: &mut Lp<M::State, N>, model: &M) {
        if lp.newest() != self.number {
            self.copy(index, lp, model);
        }
    }

    #[inline(never)]
    fn copy(&mut self, index: usize, lp: &mut Lp<M::State, N>, model: &M) {
        let started = Self::IS_TIMED.then(Instant::now);
        self.heap_bytes += model.state_heap_size(&lp.state);
        self.saved.push((index, lp.save()));
        lp.set_newest(self.number);
        if let Some(started) = started {
            self.copying += started.elapsed();
        }
    }

    /// Whether the message belongs to the epoch's cut.
    #[inline(always)]
    pub fn must_keep(&self, message: &Header<N>) -> bool {
        self.has_begun && message.incarnation() != self.incarnation
    }

    /// Takes a message that has left the pending events.
    #[inline(always)]
    pub fn keep(&mut self, message: MessageOf<M, N>, model: &M) -> &MessageOf<M, N> {
        self.heap_bytes += message.heap_size(model);
        self.kept.push(message);
        &self.kept[self.kept.len() - 1]
    }

    /// Restores this worker's part of the cut, and keeps nothing from now on. `pending` must have all events.
    pub fn roll_back(&mut self, model: &M, lps: &mut Lps<M::State, N>, pending: &mut PendingOf<M, N>) {
        pending.extract(model, &mut |message| self.must_keep(&message).then_some(message));
        while let Some(message) = self.kept.pop() {
            pending.add(message, model);
        }
        while let Some((index, lp)) = self.saved.pop() {
            lps[index] = lp;
        }
        (self.has_begun, self.heap_bytes) = (false, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::ShardData;
    use crate::kernel::testing::{Plain, event, lp};

    #[test]
    fn rollback_restores_the_cut_at_which_the_epoch_began() {
        let mut shard = ShardData::with_capacity(1, 0).unwrap();
        shard.lps.push(lp());
        // An earlier phase has left events with the incarnations that the epochs will have.
        let mut incarnation = Incarnation::FIRST;
        for time in [1, 2, 9] {
            shard.pending.push(event(time, 0).with_incarnation(incarnation), &Plain);
            incarnation.advance();
        }
        let mut epoch = Epoch::after(0);
        epoch.begin(&Plain, &mut shard.pending);
        for step in 0..4 {
            let message = shard.pending.pop_before(u64::MAX, &Plain, |_| ()).unwrap();
            epoch.save(0, &mut shard.lps[0], &Plain);
            shard.lps[0].state += message.time;
            shard.pending.push(event(message.time + 2, 0).with_incarnation(epoch.incarnation()), &Plain);
            if epoch.must_keep(&message) {
                epoch.keep(message, &Plain);
            }
            if step == 0 {
                epoch.begin(&Plain, &mut shard.pending);
            }
        }
        epoch.roll_back(&Plain, &mut shard.lps, &mut shard.pending);
        let times: Vec<_> = std::iter::from_fn(|| shard.pending.pop_before(u64::MAX, &Plain, |_| ()))
            .map(|event| event.time)
            .collect();
        assert_eq!((shard.lps[0].state, times), (1, vec![2, 3, 9]));
    }
}
