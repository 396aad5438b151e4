//! Processing a batch of events: without history below the safe bound, and with it beyond.

use super::Cancellation;
use super::flow::Permit;
use super::gvt_rounds::GvtRounds;
use super::history::Sent;
use super::messages::Messages;
use super::speculation::{Outlet, Rollback, Speculation};
use crate::executor::worker::Worker;
use crate::kernel::{Consequences, Notice, Runner};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Incarnation, Message};

/// The parts of a worker that an event, or its undoing, reaches beyond the LPs.
pub(super) struct Outside<'a, M: Model, C: Cancellation<M>> {
    pub worker: Worker<'a, M, C::Count>,
    pub messages: Messages<'a, M, C::Count>,
    pub rounds: GvtRounds,
    /// How many of those there had been when it last sent an antimessage.
    pub rounds_at_antimessage: u64,
}

impl<M: Model, C: Cancellation<M>> Outlet<M, C> for Outside<'_, M, C> {
    #[inline(always)]
    fn send(&mut self, to: usize, message: Message<M, C::Count>, entry: u64) {
        self.messages.send(to, message, entry, &mut self.worker.links, &mut self.rounds);
    }

    fn send_antimessage(&mut self, to: usize, antimessage: Message<M, C::Count>) {
        self.worker.statistics.antimessages += 1;
        self.rounds_at_antimessage = self.worker.statistics.gvt_rounds;
        self.messages.send_at_once(to, antimessage, &mut self.worker.links, &mut self.rounds);
    }

    fn withdraw(&mut self, entry: u64, event: Key, lp: u32, sends: &mut Vec<Sent<M, C>>) {
        self.worker.uncommitted.withdraw(entry, event, lp);
        self.messages.discard_held(entry, sends);
    }

    fn note_rollback(&mut self, Rollback { lp, key, events, coasted, cause }: Rollback) {
        self.worker.statistics.rolled_back += events;
        self.worker.statistics.coasted += coasted;
        self.worker.meter.iter_mut().for_each(|meter| meter.roll_back(lp, key, events, cause));
    }
}

/// Takes up to `batch` messages, and returns how many. A handler's panic ends the batch.
pub(super) fn process<'a, M: Model, C: Cancellation<M>>(
    permit: Permit,
    batch: usize,
    runner: &mut Runner<M>,
    speculation: &mut Speculation<'a, M, C>,
    outside: &mut Outside<'a, M, C>,
) -> usize {
    let (end, executed) = (outside.worker.progress.bound().time, outside.worker.statistics.executed);
    let taken = if let Permit::Safe(_) = permit {
        let limit = outside.rounds.safe_bound().min(end);
        let mut safe = Batch::<M, C, true> { speculation, outside };
        let taken = runner.catching_panics(&mut safe, |runner, safe| safe.run(runner, batch, limit));
        outside.worker.statistics.safe += outside.worker.statistics.executed - executed;
        taken
    } else {
        let limit = if permit == Permit::AtGvt { u64::MAX } else { end };
        let mut speculative = Batch::<M, C, false> { speculation, outside };
        runner.catching_panics(&mut speculative, |runner, speculative| speculative.run(runner, batch, limit))
    };
    outside.worker.running.clear();
    taken.unwrap_or(1)
}

struct Batch<'b, 'a, M: Model, C: Cancellation<M>, const IS_SAFE: bool> {
    speculation: &'b mut Speculation<'a, M, C>,
    outside: &'b mut Outside<'a, M, C>,
}

impl<M: Model, C: Cancellation<M>, const IS_SAFE: bool> Batch<'_, '_, M, C, IS_SAFE> {
    /// Takes up to `batch` messages with times below `limit`, and returns how many.
    #[inline(never)]
    fn run(&mut self, runner: &mut Runner<M>, batch: usize, limit: u64) -> usize {
        let (speculation, outside) = (&mut *self.speculation, &mut *self.outside);
        let (home, bytes) = (outside.worker.home, speculation.history().bytes());
        let most_bytes = bytes + outside.worker.budget.room_for_history(bytes);
        for done in 0..batch {
            speculation.cancel_lapsed(outside);
            let Some(message) = speculation.pop_before(limit) else { return done };
            let header = *message;
            if !header.is_event() {
                if speculation.annihilate(header, IS_SAFE, runner, outside) {
                    outside.worker.progress.promise(header.time + 1);
                }
                continue;
            }
            let index = home.index(header.receiver);
            speculation.roll_back_for(index, &header, runner, outside);
            if outside.worker.uncommitted.fault_of(header.receiver).is_some() {
                if IS_SAFE {
                    outside.worker.progress.promise(header.time + 1)
                } else {
                    speculation.skip(message)
                }
                continue;
            }
            outside.worker.statistics.executed += 1;
            let (ran, heap_bytes) = if IS_SAFE {
                outside.worker.progress.note_final(header.time);
                (speculation.run_safe(index, message, runner), 0)
            } else {
                outside.worker.running.set(header.time, header.receiver, outside.worker.statistics.executed);
                speculation.run_with_history(index, message, runner)
            };
            runner.apply(
                ran,
                header.key(),
                header.receiver,
                &mut Batch::<M, C, IS_SAFE> { speculation, outside },
            );
            if heap_bytes > 0 && speculation.history().bytes() >= most_bytes {
                return done + 1;
            }
        }
        batch
    }
}

impl<M: Model, C: Cancellation<M>, const IS_SAFE: bool> Consequences<M, C::Count>
    for Batch<'_, '_, M, C, IS_SAFE>
{
    #[inline(always)]
    fn incarnation(&self) -> Incarnation {
        self.speculation.incarnation()
    }

    #[inline(always)]
    fn send(&mut self, message: Message<M, C::Count>) {
        self.speculation.send(message, IS_SAFE, self.outside);
    }

    #[inline]
    fn report(&mut self, notice: Notice<M>) {
        self.outside.worker.uncommitted.report((!IS_SAFE).then(|| self.speculation.history().last()), notice);
    }

    fn stop(&mut self, event: Key, lp: u32, end: Key) {
        self.outside.worker.note_stop(event, lp, end);
    }

    fn raise_barrier(&mut self, event: Key, lp: u32, time: u64) {
        self.outside.worker.note_barrier(event, lp, time);
    }
}
