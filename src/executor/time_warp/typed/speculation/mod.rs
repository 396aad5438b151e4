//! A worker's LPs with their uncommitted past. This file runs events forward; `rollback` undoes them.

mod rollback;

use std::collections::BTreeSet;
use std::time::Instant;

use super::cancellation::{Cancellation, Sent};
use super::history::{Before, History};
use super::state_saving::StateSaving;
use crate::kernel::{Home, Ran, Runner, ShardData, ShardDataOf};
use crate::model::order::Key;
use crate::model::{Model, undo};
use crate::queue::{Header, Incarnation, MessageOf};

/// What speculation needs of the rest of the worker.
pub(super) trait Outlet<M: Model, C: Cancellation<M::Event>> {
    /// The event of this history entry, or a safe event after it, sends a message to the worker `to`.
    fn send(&mut self, to: usize, message: MessageOf<M, C::Count>, entry: u64);
    fn send_antimessage(&mut self, to: usize, antimessage: MessageOf<M, C::Count>);
    /// The event of this entry has been undone. Drops its output and the messages that were held back, and strikes
    /// those from `sends`.
    fn withdraw(&mut self, entry: u64, event: Key, lp: u32, sends: &mut Vec<Sent<M::Event, C>>);
    fn note_rollback(&mut self, rollback: Rollback);
}

/// `lp` has undone all that it had from `key` on.
#[derive(Debug, PartialEq)]
pub(super) struct Rollback {
    pub lp: u32,
    pub key: Key,
    pub events: u64,
    /// Events that ran again to rebuild its state.
    pub coasted: u64,
    /// The LP whose message made that necessary, if one did.
    pub cause: Option<u32>,
}

/// Invariant: each LP's entries in the history are chained from its newest, in descending order of their keys, and its
/// state is the one after the newest. Undoing all entries from some key on, and delivering the antimessages, leaves what
/// there would be had no event from that key on run.
pub(super) struct Speculation<'a, M: Model, C: Cancellation<M::Event>> {
    model: &'a M,
    home: Home<'a>,
    data: ShardDataOf<M, C::Count>,
    history: History<M, C>,
    saving: StateSaving<M, C>,
    incarnation: Incarnation,
    /// No entry in the history is later than this, so a later event is no straggler.
    high_water: u64,
    /// It has the messages of undone events that re-execution may send again.
    cancellation: C,
    /// The most that any event which it has sent holds on the heap.
    largest_payload: usize,
    /// Scratch space for the messages that have one key.
    group: Vec<MessageOf<M, C::Count>>,
    /// Scratch space for what an undone event had sent.
    undone_sends: Vec<Sent<M::Event, C>>,
}

impl<'a, M: Model, C: Cancellation<M::Event>> Speculation<'a, M, C> {
    pub fn new(
        model: &'a M,
        home: Home<'a>,
        data: ShardDataOf<M, C::Count>,
        save_interval: Option<u32>,
    ) -> Self {
        Self {
            model,
            home,
            history: History::after(data.last_entry),
            data,
            saving: StateSaving::new(save_interval),
            incarnation: Incarnation::FIRST,
            high_water: 0,
            cancellation: C::new(),
            largest_payload: 0,
            group: Vec::new(),
            undone_sends: Vec::new(),
        }
    }

    /// The history must be empty.
    pub fn into_data(self) -> ShardDataOf<M, C::Count> {
        ShardData { last_entry: self.history.last(), ..self.data }
    }

    #[inline(always)]
    pub fn data(&mut self) -> &mut ShardDataOf<M, C::Count> {
        &mut self.data
    }

    #[inline(always)]
    pub fn history(&self) -> &History<M, C> {
        &self.history
    }

    pub fn saving(&self) -> &StateSaving<M, C> {
        &self.saving
    }

    /// There must be no history.
    pub fn give_up_periodic_saving(&mut self) {
        self.saving.give_up();
    }

    /// Chooses how often states are saved, for this share of events rolled back and so many spare bytes.
    pub fn tune_saving(&mut self, rollback_share: f64, room: usize) {
        self.saving.tune(rollback_share, self.data.lps.len(), room);
    }

    #[inline(always)]
    pub fn incarnation(&self) -> Incarnation {
        self.incarnation
    }

    /// With no antimessage left anywhere, no incarnation needs telling from another.
    pub fn reset_incarnation(&mut self) {
        self.incarnation = Incarnation::FIRST;
    }

    #[inline(always)]
    pub fn pop_before(&mut self, time: u64) -> Option<MessageOf<M, C::Count>> {
        let ShardData { lps, pending, .. } = &mut self.data;
        pending.pop_before(time, self.model, |lp| lps.prefetch(self.home.index(lp)))
    }

    /// Runs an event that nothing can undo.
    #[inline(always)]
    pub fn run_safe(
        &mut self,
        index: usize,
        event: MessageOf<M, C::Count>,
        runner: &mut Runner<M>,
    ) -> Ran<M> {
        self.saving.forget(index);
        let header = *event;
        runner.handle_parts(
            &mut self.data.lps[index],
            &header,
            &event.into_payload().expect("only events run"),
        )
    }

    /// Runs an event so that it can be undone. Also returns what its entry holds on the heap.
    #[inline(always)]
    pub fn run_with_history(
        &mut self,
        index: usize,
        event: MessageOf<M, C::Count>,
        runner: &mut Runner<M>,
    ) -> (Ran<M>, usize) {
        let (model, lp) = (self.model, &mut self.data.lps[index]);
        self.high_water = self.high_water.max(event.time);
        let payload_bytes = event.heap_size(model);
        let is_due = self.saving.is_due(index, payload_bytes);
        let started = (is_due && self.saving.wants_sample(index)).then(Instant::now);
        let state_bytes = if is_due { model.state_heap_size(&lp.state) } else { 0 };
        let before = |state: &_| if is_due { Before::Saved(undo::save(state)) } else { Before::Unsaved };
        let event = self.history.append(lp, event, before, state_bytes + payload_bytes);
        let timing = started.map(|started| (started, Instant::now()));
        let ran = runner.handle(lp, event);
        if let Some((started, copied)) = timing {
            self.saving.sample(index, copied - started, copied.elapsed(), state_bytes);
        }
        (ran, state_bytes + payload_bytes)
    }

    /// Logs a message without running it, so that a rollback brings it back.
    #[cold]
    #[inline(never)]
    pub fn skip(&mut self, message: MessageOf<M, C::Count>) {
        self.high_water = self.high_water.max(message.time);
        let (index, heap_bytes) = (self.home.index(message.receiver), message.heap_size(self.model));
        self.history.append(&mut self.data.lps[index], message, |_| Before::Skipped, heap_bytes);
    }

    /// The event that has just run sends a message, or a tombstone.
    #[inline(always)]
    pub fn send(&mut self, message: MessageOf<M, C::Count>, is_safe: bool, outlet: &mut impl Outlet<M, C>) {
        self.largest_payload = self.largest_payload.max(message.heap_size(self.model));
        if self.cancellation.standing() > 0
            && let Some(standing) = self.leave_standing(&message, outlet)
        {
            if !is_safe {
                self.history.record(standing);
            }
            return;
        }
        if !is_safe {
            self.history.record(Sent { header: *message, copy: C::copy(message.payload()) });
        }
        match self.home.elsewhere(message.receiver) {
            None => self.data.pending.push(message, self.model),
            Some(to) => outlet.send(to, message, self.history.last()),
        }
    }

    /// Fossil collection: drops the history below `gvt`. Returns the time of the latest event among it, or 0.
    pub fn collect_fossils(&mut self, gvt: Key) -> u64 {
        let mut last_final = 0;
        self.history.collect(gvt, !StateSaving::<M, C>::APPLY, |entry| {
            if let Some(message) = entry.message.as_ref().filter(|_| entry.has_run()) {
                last_final = last_final.max(message.time);
                self.saving.commit(self.home.index(message.receiver), entry);
            }
        });
        if self.history.len() == 0 {
            self.high_water = 0;
        }
        last_final
    }

    /// Removes far-future messages that are cancelled for good.
    #[cold]
    #[inline(never)]
    pub fn purge(&mut self) {
        let mut speculative = Tombstones::default();
        self.history.for_each_send(&mut |sent| speculative.insert_if_tombstone(sent.map_count(Into::into)));
        self.data.pending.purge_speculative(self.model, &|tombstone| {
            !speculative.contains(tombstone.map_count(Into::into))
        });
    }

    /// At most so many bytes of pending events, here or elsewhere, are there only because of its speculation.
    pub fn surplus(&mut self) -> usize {
        self.purge();
        // Each antimessage or tombstone that is left stands for itself and for what it cancels.
        let mut messages = self.cancellation.standing() + 2 * self.data.pending.negatives();
        self.history.for_each_send(&mut |_| messages += 1);
        messages.saturating_mul(size_of::<MessageOf<M, u64>>().saturating_add(self.largest_payload))
    }

    /// A copy of an LP's state before all its events from `key` on.
    pub fn state_before(&self, lp: u32, key: Key, runner: &mut Runner<M>) -> M::State {
        let index = self.home.index(lp);
        let (lp, mut earliest) = (&self.data.lps[index], None);
        let mut newest = lp.newest();
        while let Some(entry) =
            self.history.get(newest).filter(|entry| entry.message.as_ref().is_some_and(|m| m.key() >= key))
        {
            earliest = if entry.has_run() { Some(&entry.before) } else { earliest };
            newest = entry.previous;
        }
        match earliest {
            None => lp.state.clone(),
            Some(Before::Saved(state)) => state.clone(),
            Some(_) => {
                let mut copy = lp.save();
                copy.set_newest(newest);
                self.saving.rebuild(index, &mut copy, &self.history, runner);
                copy.state.clone()
            }
        }
    }
}

/// The tombstones that speculative events have sent. It has none of the model's types, so that the set is compiled once.
#[derive(Default)]
struct Tombstones(BTreeSet<Header<u128>>);

impl Tombstones {
    fn insert_if_tombstone(&mut self, sent: Header<u128>) {
        if !sent.is_event() {
            self.0.insert(sent);
        }
    }

    fn contains(&self, tombstone: Header<u128>) -> bool {
        self.0.contains(&tombstone)
    }
}
