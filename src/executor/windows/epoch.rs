//! Optimistic windows: running as if a lookahead had been declared, with a way back in case an event breaks it.
//!
//! An *epoch* is a series of windows that begins at a cut. Each LP is copied before its first event in the epoch, and
//! the events of that cut are kept once they have run. New events carry the epoch's incarnation. So the cut can be
//! restored, and copying costs once an epoch what Time Warp pays at every event.

use std::mem::needs_drop;
use std::time::{Duration, Instant};

use crate::kernel::{Lp, Lps, Pending, SendCount, Shard};
use crate::model::Model;
use crate::queue::{Header, Incarnation, Message};

/// An epoch lasts at least this long, and this many times as long as its copies took. Beyond that it may last a part
/// in as many of the phase, up to the longest. That bounds the work that a rollback loses, and an interrupt's wait for it.
const SHORTEST: Duration = Duration::from_millis(8);
const LONGEST: Duration = Duration::from_millis(200);
const RATIO: u32 = 16;

/// Invariant: the saved LPs, the other LPs as they are, the kept events and the pending ones of other incarnations make
/// up the cut at which the epoch began.
pub(super) struct Epoch<M: Model, N> {
    /// An LP has been saved if this is its newest entry.
    number: u64,
    incarnation: Incarnation,
    saved: Vec<(usize, Lp<M::State, N>)>,
    kept: Vec<Message<M, N>>,
    heap_bytes: usize,
    /// When the phase and the epoch began, and what copying has taken in the one and in the other.
    began: [Duration; 2],
    copying: [Duration; 2],
}

impl<M: Model, N: SendCount> Epoch<M, N> {
    /// Copies of other states are too quick to time.
    const IS_TIMED: bool = needs_drop::<M::State>() || size_of::<M::State>() > 256;

    /// The first of a phase.
    pub fn new(model: &M, shard: &mut Shard<M, N>, now: Duration) -> Self {
        let (mut earlier, mut incarnation) = (Vec::new(), Incarnation::FIRST);
        shard.pending.extract(
            model,
            |header| header.incarnation() != incarnation,
            |message| earlier.push(message),
        );
        earlier
            .into_iter()
            .for_each(|message| shard.pending.push(message.with_incarnation(incarnation), model));
        incarnation.advance();
        let (saved, kept, copying) = Default::default();
        Self {
            number: shard.last_entry + 1,
            incarnation,
            saved,
            kept,
            heap_bytes: 0,
            began: [now; 2],
            copying,
        }
    }

    /// The last number that it has marked an LP with.
    pub fn number(&self) -> u64 {
        self.number
    }

    #[inline(always)]
    pub fn incarnation(&self) -> Incarnation {
        self.incarnation
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.saved[..]) + size_of_val(&self.kept[..]) + self.heap_bytes
    }

    /// What copying has taken in this phase.
    pub fn copying(&self) -> Duration {
        self.copying[0]
    }

    /// Whether it has lasted long enough.
    pub fn is_due(&self, now: Duration) -> bool {
        now - self.began[1]
            > ((now - self.began[0]) / RATIO).clamp(SHORTEST, LONGEST).max(self.copying[1] * RATIO)
    }

    /// The LP at `index` is about to run an event.
    #[inline(always)]
    pub fn save(&mut self, index: usize, lp: &mut Lp<M::State, N>, model: &M) {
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
        started.into_iter().for_each(|started| self.count_copying(started));
    }

    fn count_copying(&mut self, started: Instant) {
        let took = started.elapsed();
        self.copying = self.copying.map(|so_far| so_far + took);
    }

    /// Whether the message belongs to the cut, so that it must be kept.
    #[inline(always)]
    pub fn predates(&self, message: &Header<N>) -> bool {
        message.incarnation() != self.incarnation
    }

    /// Takes a message that has left the pending events.
    #[inline(always)]
    pub fn keep(&mut self, message: Message<M, N>, model: &M) -> &Message<M, N> {
        self.heap_bytes += message.heap_size(model);
        self.kept.push(message);
        &self.kept[self.kept.len() - 1]
    }

    /// Begins the next epoch. All workers do so at the same cut.
    pub fn renew(&mut self, now: Duration) {
        let started = Instant::now();
        self.saved.clear();
        self.kept.clear();
        self.incarnation.advance();
        (self.number, self.heap_bytes, self.began[1], self.copying[1]) =
            (self.number + 1, 0, now, Duration::ZERO);
        self.count_copying(started);
    }

    /// Restores this worker's part of the cut. No message may be in transit.
    pub fn roll_back(self, model: &M, lps: &mut Lps<M::State, N>, pending: &mut Pending<M, N>) {
        pending.extract(model, |header| !self.predates(header), drop);
        self.kept.into_iter().for_each(|message| pending.push(message, model));
        self.saved.into_iter().for_each(|(index, lp)| lps[index] = lp);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{Plain, event, lp};

    #[test]
    fn rollback_restores_the_cut_at_which_the_epoch_began() {
        let mut shard = Shard::with_capacity(1, 0).unwrap();
        shard.lps.push(lp());
        // An earlier phase has left events with the incarnations that the epochs will have.
        let mut incarnation = Incarnation::FIRST;
        for time in [1, 2, 9] {
            shard.pending.push(event(time, 0).with_incarnation(incarnation), &Plain);
            incarnation.advance();
        }
        let mut epoch = Epoch::new(&Plain, &mut shard, Duration::ZERO);
        for step in 0..4 {
            let message = shard.pending.pop_before(u64::MAX, &Plain, |_| ()).unwrap();
            epoch.save(0, &mut shard.lps[0], &Plain);
            shard.lps[0].state += message.time;
            shard.pending.push(event(message.time + 2, 0).with_incarnation(epoch.incarnation()), &Plain);
            if epoch.predates(&message) {
                epoch.keep(message, &Plain);
            }
            (step..1).for_each(|_| epoch.renew(Duration::ZERO));
        }
        epoch.roll_back(&Plain, &mut shard.lps, &mut shard.pending);
        let times: Vec<_> = std::iter::from_fn(|| shard.pending.pop_before(u64::MAX, &Plain, |_| ()))
            .map(|event| event.time)
            .collect();
        assert_eq!((shard.lps[0].state, times), (1, vec![2, 3, 9]));
    }
}
