//! Implements [`TimeWarpShard`] for a model.

use super::cancellation::Cancellation;
use super::events::Events;
use super::history::History;
use super::outbox::{Outbox, Surroundings};
use super::speculation::Speculation;
use crate::executor::time_warp::shard::{Batch, HistorySize, Outside, Processed, Release, TimeWarpShard};
use crate::executor::worker::OutputSlots;
use crate::executor::worker::typed::{Endpoints, Parts, TypedShard};
use crate::kernel::{Runner, ShardData, ShardDataOf};
use crate::model::Model;
use crate::model::order::Key;

pub(crate) struct TypedTimeWarpShard<'a, M: Model, C: Cancellation<M::Event>> {
    runner: Runner<'a, M>,
    events: Events<'a, M, C>,
}

impl<'a, M: Model, C: Cancellation<M::Event>> TypedTimeWarpShard<'a, M, C> {
    pub fn new(
        runner: Runner<'a, M>,
        data: ShardDataOf<M, C::Count>,
        endpoints: Endpoints<'a, M, C::Count>,
        save_interval: Option<u32>,
    ) -> Self {
        let speculation = Speculation::new(runner.model, endpoints.home, data, save_interval);
        Self { runner, events: Events { speculation, outbox: Outbox::new(endpoints) } }
    }

    /// The history must be empty.
    pub fn into_data(self) -> ShardDataOf<M, C::Count> {
        self.events.speculation.into_data()
    }
}

impl<'a, M: Model, C: Cancellation<M::Event>> TypedShard<'a> for TypedTimeWarpShard<'a, M, C> {
    type Model = M;
    type Count = C::Count;

    fn parts(&mut self) -> Parts<'_, 'a, M, C::Count> {
        let ShardData { lps, pending, .. } = self.events.speculation.data();
        Parts { lps, queue: pending, endpoints: &mut self.events.outbox.endpoints }
    }

    fn output_slots(&mut self) -> &mut dyn OutputSlots {
        self.events.outbox.endpoints.outputs()
    }

    fn file_routed(&mut self) {
        let Parts { queue, endpoints: Endpoints { model, mail, .. }, .. } = self.parts();
        mail.take_routed(model, |message| queue.add(message, *model));
    }
}

impl<M: Model, C: Cancellation<M::Event>> TimeWarpShard for TypedTimeWarpShard<'_, M, C> {
    fn history(&self) -> HistorySize {
        let (history, saving) = (self.events.speculation.history(), self.events.speculation.saving());
        HistorySize {
            entries: history.len(),
            bytes: history.bytes(),
            entry_bytes: History::<M, C>::EVENT_BYTES,
            base_bytes: saving.bytes(),
        }
    }

    fn for_each_processed(&self, visit: &mut dyn FnMut(Processed)) {
        let history = self.events.speculation.history();
        for number in history.first()..history.last() + 1 {
            if let Some(entry) = history.get(number)
                && let Some(message) = &entry.message
            {
                visit(Processed { key: message.key(), lp: message.receiver, has_run: entry.has_run() });
            }
        }
    }

    fn next_event(&mut self) -> Option<(Key, u32)> {
        let front = self.events.speculation.data().pending.peek()?;
        front.is_event().then(|| (front.key(), front.receiver))
    }

    fn least_delay(&self) -> Option<u64> {
        self.runner.least_delay()
    }

    fn process(&mut self, batch: Batch, outside: &mut Outside) -> usize {
        self.runner.set_patience(batch.patience);
        match batch.patience {
            None => self.events.process::<true>(&mut self.runner, batch, outside),
            Some(_) => self.events.process::<false>(&mut self.runner, batch, outside),
        }
    }

    fn undo_doomed(&mut self, outside: &mut Outside) -> Option<Key> {
        let ((event, lp), Events { speculation, outbox }) = (self.runner.take_doomed()?, &mut self.events);
        speculation.roll_back(lp, event, None, &mut self.runner, &mut Surroundings { outbox, outside });
        Some(event)
    }

    fn finish_batches(&mut self, outside: &mut Outside) {
        let Events { speculation, outbox } = &mut self.events;
        if speculation.data().pending.is_cluttered() {
            speculation.purge();
        }
        speculation.cancel_lapsed(&mut Surroundings { outbox, outside });
    }

    fn collect_fossils(&mut self, gvt: Key) -> u64 {
        self.events.speculation.collect_fossils(gvt)
    }

    fn release_held(&mut self, release: Release, outside: &mut Outside) {
        self.events.outbox.release(release, self.events.speculation.history(), outside);
    }

    fn take_back_far_work(&mut self, front: Key, outside: &mut Outside) {
        let Events { speculation, outbox } = &mut self.events;
        speculation.take_back_far_work(front, &mut self.runner, &mut Surroundings { outbox, outside });
    }

    fn take_back_all(&mut self, key: Key, outside: &mut Outside) {
        let Events { speculation, outbox } = &mut self.events;
        speculation.take_back_all(key, &mut self.runner, &mut Surroundings { outbox, outside });
    }

    fn purge_cancelled(&mut self) {
        self.events.speculation.purge();
    }

    fn surplus(&mut self) -> usize {
        self.events.speculation.surplus()
    }

    fn needs_housekeeping(&self) -> bool {
        self.events.speculation.incarnation().is_old()
    }

    fn reset_incarnation(&mut self) {
        self.events.speculation.reset_incarnation();
    }

    fn tune_saving(&mut self, rollback_share: f64, room: usize) {
        self.events.speculation.tune_saving(rollback_share, room);
    }

    fn give_up_periodic_saving(&mut self) {
        self.events.speculation.give_up_periodic_saving();
    }

    fn unsaved(&self) -> u64 {
        self.events.speculation.saving().unsaved()
    }

    fn hand_over_state(&mut self, lp: u32, query: u64, key: Key) {
        let state = self.events.speculation.state_before(lp, key, &mut self.runner);
        self.events.outbox.endpoints.hand_over(query, state);
    }
}
