//! Implements [`WindowShard`] for a model.

use std::time::Duration;

use super::agenda::Agenda;
use super::epoch::Epoch;
use super::events::Events;
use crate::executor::windows::shard::{ByteLimits, EpochCost, NextEvents, Tally, WindowEnd, WindowShard};
use crate::executor::worker::typed::{Endpoints, Parts, TypedShard};
use crate::executor::worker::{OutputSlots, Worker};
use crate::kernel::{PendingSize, Runner, SendCount, ShardData, ShardDataOf};
use crate::model::Model;
use crate::model::order::Key;

pub(crate) struct TypedWindowShard<'a, M: Model, N: SendCount> {
    runner: Runner<'a, M>,
    events: Events<'a, M, N>,
}

impl<'a, M: Model, N: SendCount> TypedWindowShard<'a, M, N> {
    pub fn new(runner: Runner<'a, M>, data: ShardDataOf<M, N>, endpoints: Endpoints<'a, M, N>) -> Self {
        let events = Events {
            lps: data.lps,
            agenda: Agenda::new(runner.model, data.pending),
            endpoints,
            epoch: Epoch::after(data.last_entry),
            tally: Tally { latest_run: 0, latest_dropped: 0, least_sent: u64::MAX, sent_bytes: 0 },
            limits: ByteLimits::default(),
            is_repeating: false,
        };
        Self { runner, events }
    }

    /// All events must have been [gathered](WindowShard::gather).
    pub fn into_data(self) -> ShardDataOf<M, N> {
        let Events { lps, agenda, epoch, .. } = self.events;
        ShardData { lps, pending: agenda.into_queue(), last_entry: epoch.number() }
    }
}

impl<'a, M: Model, N: SendCount> TypedShard<'a> for TypedWindowShard<'a, M, N> {
    type Model = M;
    type Count = N;

    fn parts(&mut self) -> Parts<'_, 'a, M, N> {
        let Events { lps, agenda, endpoints, .. } = &mut self.events;
        Parts { lps, queue: agenda.queue(), endpoints }
    }

    fn output_slots(&mut self) -> &mut dyn OutputSlots {
        self.events.endpoints.outputs()
    }

    fn file_routed(&mut self) {
        let Events { agenda, endpoints, .. } = &mut self.events;
        endpoints.mail.take_routed(endpoints.model, |message| agenda.push(message));
    }
}

impl<M: Model, N: SendCount> WindowShard for TypedWindowShard<'_, M, N> {
    fn tally(&mut self) -> &mut Tally {
        &mut self.events.tally
    }

    fn pending(&self) -> PendingSize {
        PendingSize { messages: self.events.agenda.len(), bytes: self.events.agenda.bytes() }
    }

    fn front(&mut self) -> Key {
        self.events.agenda.front()
    }

    fn least_delay(&self) -> Option<u64> {
        self.runner.least_delay()
    }

    fn open_next(&mut self, end: WindowEnd) -> Option<NextEvents> {
        let Events { lps, agenda, endpoints, .. } = &mut self.events;
        agenda.open_next(end, endpoints.home, lps)
    }

    fn peek(&mut self) -> Option<(Key, u32)> {
        let next = self.events.agenda.peek(self.events.endpoints.home)?;
        Some((next.key(), next.receiver))
    }

    fn run(&mut self, next: NextEvents, batch: usize, limits: ByteLimits, worker: &mut Worker) -> bool {
        self.events.limits = limits;
        self.events.run(&mut self.runner, worker, next, batch)
    }

    fn close_bucket(&mut self) {
        self.events.agenda.close();
    }

    fn next_time(&mut self) -> u64 {
        self.events.agenda.next_time(self.events.endpoints.home)
    }

    fn gather(&mut self) {
        self.events.agenda.gather();
    }

    fn refile(&mut self, buckets_per_unit: f64, time: u64) {
        self.events.agenda.refile(buckets_per_unit, time);
    }

    fn give_up_calendar(&mut self) {
        self.events.agenda.give_up_calendar();
    }

    fn has_cancelled_timers(&self) -> bool {
        self.events.agenda.has_tombstones()
    }

    fn purge_if_cluttered(&mut self, tolerated_bytes: Option<usize>) -> bool {
        self.events.agenda.purge_if_cluttered(tolerated_bytes)
    }

    fn hand_over_state(&mut self, lp: u32, query: u64, limit: Key) -> Key {
        let Events { lps, agenda, endpoints, .. } = &mut self.events;
        endpoints.hand_over(query, lps[endpoints.home.index(lp)].state.clone());
        agenda.first_of(lp, limit)
    }

    fn begin_epoch(&mut self, patience: Duration) {
        self.runner.set_patience(Some(patience));
        self.events.epoch.begin(self.runner.model, self.events.agenda.queue());
    }

    fn epoch_cost(&self) -> EpochCost {
        self.events.epoch.cost()
    }

    fn has_doomed_event(&mut self) -> bool {
        self.runner.take_doomed().is_some()
    }

    fn roll_back(&mut self) {
        let Events { lps, agenda, epoch, is_repeating, .. } = &mut self.events;
        epoch.roll_back(self.runner.model, lps, agenda.gather());
        *is_repeating = true;
        self.runner.set_patience(None);
    }
}
