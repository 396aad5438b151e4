//! Time Warp's event loop: without history below the safe bound, and with it beyond.

use super::cancellation::Cancellation;
use super::outbox::{Outbox, Surroundings};
use super::speculation::Speculation;
use crate::executor::time_warp::shard::{Batch, Outside};
use crate::kernel::{Consequences, Report, Runner};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Incarnation, MessageOf};

/// The parts of a shard that running an event reads or changes.
pub(super) struct Events<'a, M: Model, C: Cancellation<M::Event>> {
    pub speculation: Speculation<'a, M, C>,
    pub outbox: Outbox<'a, M, C::Count>,
}

impl<M: Model, C: Cancellation<M::Event>> Events<'_, M, C> {
    /// Returns how many messages it took. A handler's panic ends the batch.
    #[inline]
    pub fn process<const IS_SAFE: bool>(
        &mut self,
        runner: &mut Runner<M>,
        batch: Batch,
        outside: &mut Outside,
    ) -> usize {
        let taken = runner
            .catching_panics(&mut Target::<M, C, IS_SAFE> { events: self, outside }, |runner, to| {
                to.events.run::<IS_SAFE>(runner, to.outside, batch.most_messages, batch.limit)
            });
        outside.worker.running().clear();
        taken.unwrap_or(1)
    }

    /// Takes up to `batch` messages with times below `limit`, and returns how many.
    #[inline(never)]
    fn run<const IS_SAFE: bool>(
        &mut self,
        runner: &mut Runner<M>,
        outside: &mut Outside,
        batch: usize,
        limit: u64,
    ) -> usize {
        let (home, history_bytes) = (self.outbox.endpoints.home, self.speculation.history().bytes());
        let most_bytes = history_bytes + outside.worker.memory.room_for_history(history_bytes);
        for taken in 0..batch {
            let Self { speculation, outbox } = self;
            speculation.cancel_lapsed(&mut Surroundings { outbox, outside });
            let Some(message) = speculation.pop_before(limit) else { return taken };
            let header = *message;
            if !header.is_event() {
                if speculation.annihilate(header, IS_SAFE, runner, &mut Surroundings { outbox, outside }) {
                    outside.worker.progress.promise(header.time + 1);
                }
                continue;
            }
            let index = home.index(header.receiver);
            if speculation.is_straggler(index, &header) {
                speculation.roll_back_for(&header, runner, &mut Surroundings { outbox, outside });
            }

            let worker = &mut outside.worker;
            if worker.uncommitted.is_suspended(header.receiver) {
                if IS_SAFE {
                    worker.progress.promise(header.time + 1)
                } else {
                    speculation.skip(message)
                }
                continue;
            }
            worker.measurements.counts.executed += 1;
            let (ran, heap_bytes) = if IS_SAFE {
                worker.progress.note_final(header.time);
                (speculation.run_safe(index, message, runner), 0)
            } else {
                worker.running().set(header.time, header.receiver, worker.measurements.counts.executed);
                speculation.run_with_history(index, message, runner)
            };
            runner.apply(
                ran,
                header.key(),
                header.receiver,
                Target::<M, C, IS_SAFE> { events: self, outside },
            );
            if heap_bytes > 0 && self.speculation.history().bytes() >= most_bytes {
                return taken + 1;
            }
        }
        batch
    }

    /// Sends a tombstone. It is out of line, and the same for safe and speculative events, so that its code exists once.
    #[inline(never)]
    fn send_tombstone(&mut self, tombstone: MessageOf<M, C::Count>, is_safe: bool, outside: &mut Outside) {
        self.speculation.send(tombstone, is_safe, &mut Surroundings { outbox: &mut self.outbox, outside });
    }
}

/// Where the consequences of an event go.
struct Target<'t, 'a, 'o, M: Model, C: Cancellation<M::Event>, const IS_SAFE: bool> {
    events: &'t mut Events<'a, M, C>,
    outside: &'t mut Outside<'o>,
}

impl<M: Model, C: Cancellation<M::Event>, const IS_SAFE: bool> Target<'_, '_, '_, M, C, IS_SAFE> {
    /// The event's number in the history, if it has one.
    fn entry(&self) -> Option<u64> {
        (!IS_SAFE).then(|| self.events.speculation.history().last())
    }
}

impl<M: Model, C: Cancellation<M::Event>, const IS_SAFE: bool> Consequences<M, C::Count>
    for Target<'_, '_, '_, M, C, IS_SAFE>
{
    #[inline(always)]
    fn incarnation(&self) -> Incarnation {
        self.events.speculation.incarnation()
    }

    #[inline(always)]
    fn send(&mut self, message: MessageOf<M, C::Count>) {
        let Events { speculation, outbox } = &mut *self.events;
        speculation.send(message, IS_SAFE, &mut Surroundings { outbox, outside: self.outside });
    }

    fn cancel(&mut self, tombstone: MessageOf<M, C::Count>) {
        self.events.send_tombstone(tombstone, IS_SAFE, self.outside);
    }

    fn emit(&mut self, time: u64, rank: u64, count: u128, lp: u32, output: M::Output) {
        let event = Key { time, rank, count };
        let entry = self.entry();
        self.events.outbox.endpoints.emit(entry, event, lp, output, &mut self.outside.worker.uncommitted);
    }

    fn report(&mut self, event: Key, lp: u32, report: Report) {
        let entry = self.entry();
        self.outside.worker.uncommitted.add_report(entry, event, lp, report);
    }
}
