//! The roll-forward: one pass over the agenda, in the order of events.
//!
//! An effect sorts after its cause, so all that an event depends on is right by the time the pass reaches it.
//! No event runs twice in a pass, and nothing is rolled back ahead of need.

use std::mem;

use super::eviction::Leftovers;
use super::history::{Address, History, Record, Snapshot, Timeline};
use super::{Counts, Replayable, Tolerance};
use crate::engine::cancellation::{Cancellation, Lazy};
use crate::engine::envelope::{Envelope, Incarnation};
use crate::engine::lp::{self, Executor, Lp, Ran};
use crate::engine::sink::{self, Notice, Sink};
use crate::model::order::{self, Key};
use crate::model::undo;
use crate::{Error, Moment};

pub(super) struct Sweep<'a, M: Replayable> {
    pub executor: Executor<'a, M>,
    pub history: &'a mut History<M>,
    pub tolerance: Option<&'a Tolerance<M>>,
    pub counts: &'a mut Counts,
    pub until: Key,
    pub memory: usize,
}

impl<M: Replayable> Sweep<'_, M> {
    pub fn init(&mut self, seed: u64, sink: Sink<M>) -> Result<(), Error> {
        let lps = self.executor.rules.lps;
        self.history
            .timelines
            .try_reserve_exact(lps as usize)
            .map_err(|error| Error::System(error.into()))?;
        for me in 0..lps {
            let (lp, ran) = self.executor.init::<Lazy>(me, seed);
            self.apply_for_good(ran, (lp::init_key(me), me), sink)?;
            let base = lp.expect("a panic in `init` is a fault");
            self.history.timelines.push(Timeline { base, timers_differ_until: Key::MIN });
        }
        Ok(())
    }

    /// Makes history right before `limit`. Returns false if memory ran out first.
    pub fn roll_forward(&mut self, limit: Key) -> bool {
        let mut leftovers = Leftovers::default();
        while self.is_due_before(limit) {
            if self.history.bytes() <= self.memory {
                self.visit_next();
            } else if !leftovers.evict_latest(self.executor.model, self.history) {
                return false;
            }
        }
        true
    }

    /// Makes all before `gvt` final. What has not run by now keeps no history.
    pub fn commit(&mut self, gvt: Key, sink: Sink<M>) -> Result<(), Error> {
        let mut leftovers = Leftovers::default();
        loop {
            self.collect_fossils(gvt, sink)?;
            if !self.is_due_before(gvt) {
                return Ok(());
            }
            if self.history.records.is_empty() {
                self.run_next_for_good(sink)?;
            } else {
                self.visit_next();
                while self.history.bytes() > self.memory
                    && leftovers.evict_latest(self.executor.model, self.history)
                {}
                self.check_messages_fit()?;
            }
        }
    }

    fn is_due_before(&self, limit: Key) -> bool {
        self.history.front() < limit.min(self.until).min(self.history.end())
    }

    fn visit_next(&mut self) {
        let address = self.history.agenda.pop_first().expect("an event is due");
        let is_live = self.history.is_live(address);
        let stands = match self.history.records.get(&(address.1, address.0)) {
            Some(record) => is_live && !record.is_stale && self.is_close_enough(address, record),
            None => !is_live,
        };
        if !stands {
            self.redo(address, is_live);
        }
    }

    /// Whether an event may stand although it ran from another state. The tolerance judges the state alone, so
    /// all that it cannot see must be the same.
    fn is_close_enough(&self, address @ (key, lp): Address, record: &Record<M>) -> bool {
        let (Some(old), Some(tolerance)) = (&record.ran_from, self.tolerance) else { return true };
        let new = self.history.before(address);
        let send_count = |lp: &Snapshot<M>| {
            <Lazy as Cancellation<M>>::resume(lp.counters.sends, key.time, order::depth(key.rank))
        };
        old.counters.random == new.counters.random
            && send_count(old) == send_count(new)
            && key > self.history.timelines[lp as usize].timers_differ_until
            && tolerance(&old.state, &new.state)
    }

    /// Replaces what an event did, if it has run, with what it does now, if it is live.
    fn redo(&mut self, address @ (key, lp): Address, is_live: bool) {
        let model = self.executor.model;
        let old = self.history.take_result(model, address);
        self.counts.re_executed += u64::from(is_live && old.is_some());
        let new = is_live.then(|| self.execute(address));

        let ((old_sends, old_cancels), (sends, cancels)) = (effects_of(&old), effects_of(&new));
        let mut last_timer = Key::MIN;
        for sent in missing(old_sends, sends) {
            self.history.unsend(model, sent, key);
        }
        for (timer, receiver) in missing(old_sends, sends).chain(missing(sends, old_sends)) {
            if receiver == lp {
                last_timer = last_timer.max(timer);
            }
        }
        for timer in missing(old_cancels, cancels).chain(missing(cancels, old_cancels)) {
            self.history.toggle_tombstone((timer, lp), key);
            last_timer = last_timer.max(timer);
        }

        self.touch_next(address, old.map(|old| old.after), last_timer);
        if let Some(record) = new {
            self.history.put_record(model, address, record);
        }
    }

    /// Runs an event from the state before it, and delivers what it sends.
    fn execute(&mut self, address @ (key, _): Address) -> Record<M> {
        // The copy stays behind and the original goes on, which is the cheap way round for undo containers.
        let before = self.history.before_mut(address);
        let mut after = mem::replace(before, copy::<M>(before));
        let ran = handle(&mut self.executor, &mut after, &self.history.messages[&address].envelope);
        self.counts.executed += 1;

        let (model, effects) = (self.executor.model, &mut self.executor.effects);
        let mut sends = Vec::with_capacity(usize::from(ran.first.is_some()) + effects.sends.len());
        for sent in ran.first.into_iter().chain(effects.sends.drain(..)) {
            let envelope = lp::seal(sent, key, Incarnation::FIRST);
            sends.push((envelope.key(), envelope.receiver));
            self.history.post(model, envelope, key);
        }
        sends.sort_unstable();
        self.history.put_output(model, address, effects.outputs.drain(..).collect());
        self.history.faults.extend(effects.fault.take().map(|fault| (address, fault)));
        let (cancels, stop) = (self.take_cancels(key), self.note_stop(address));
        self.executor.discard_effects();
        Record { after, sends, cancels, stop, is_stale: false, ran_from: None, bytes: 0 }
    }

    /// Puts the LP's next event on the agenda, if that has run. It ran from `old`, or else from the state before
    /// `address`.
    fn touch_next(&mut self, address @ (_, lp): Address, old: Option<Snapshot<M>>, last_timer: Key) {
        let next = self.history.next_record(address);
        let timers_differ_until = &mut self.history.timelines[lp as usize].timers_differ_until;
        let Some(next) = next else {
            *timers_differ_until = Key::MIN;
            return;
        };
        *timers_differ_until = last_timer.max(*timers_differ_until);
        let mut record = self.history.take_record((next, lp)).expect("found above");
        if self.tolerance.is_none() {
            record.is_stale = true;
        } else if record.ran_from.is_none() {
            // The first one stays, so that small changes cannot add up unseen.
            record.ran_from = Some(Box::new(old.unwrap_or_else(|| copy::<M>(self.history.before(address)))));
        }
        self.history.put_record(self.executor.model, (next, lp), record);
        self.history.agenda.insert((next, lp));
    }

    /// The keys of the timers that the event `key` has just cancelled, sorted.
    fn take_cancels(&mut self, key: Key) -> Vec<Key> {
        let timers = self.executor.effects.cancels.drain(..);
        let tombstones = timers.filter_map(|timer| lp::tombstone::<M, Lazy>(timer, key, Incarnation::FIRST));
        let mut keys: Vec<_> = tombstones.map(|tombstone| tombstone.key()).collect();
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    fn note_stop(&mut self, address: Address) -> Option<Key> {
        let end = self.executor.effects.stop.then(|| self.executor.end_after_stop(address.0))?;
        self.history.stops.insert((end, address));
        Some(end)
    }

    fn collect_fossils(&mut self, gvt: Key, sink: Sink<M>) -> Result<(), Error> {
        let model = self.executor.model;
        while let Some((&address @ (key, lp), _)) = self.history.messages.first_key_value()
            && key < gvt.min(self.history.front()).min(self.history.end())
        {
            self.history.take_message(model, address);
            let record = self.history.take_record(address).expect("an event that is off the agenda has run");
            self.history.timelines[lp as usize].base = record.after;
            for timer in record.cancels {
                self.history.tombstones.remove(&((timer, lp), key));
                self.history.withdraw(model, (timer, lp));
            }
            self.counts.committed += 1;
            for output in self.history.take_output(model, address) {
                Notice::<M>::new(key, lp, Ok(output)).deliver(sink)?;
            }
            if let Some(fault) = self.history.faults.remove(&address) {
                return Err(Error::Event { lp, time: Moment::of::<M::Time>(key.time), fault });
            }
        }
        Ok(())
    }

    /// Runs the next event as the sequential loop would. There must be no history.
    fn run_next_for_good(&mut self, sink: Sink<M>) -> Result<(), Error> {
        let address = self.history.agenda.pop_first().expect("an event is due");
        let Some(message) = self.history.take_message(self.executor.model, address) else { return Ok(()) };
        let lp = &mut self.history.timelines[address.1 as usize].base;
        let ran = handle(&mut self.executor, lp, &message.envelope);
        self.counts.executed += 1;
        self.counts.committed += 1;
        self.apply_for_good(ran, address, sink)
    }

    fn apply_for_good(&mut self, ran: Ran<M>, address: Address, sink: Sink<M>) -> Result<(), Error> {
        let (model, (key, lp)) = (self.executor.model, address);
        for sent in ran.first.into_iter().chain(self.executor.effects.sends.drain(..)) {
            self.history.post(model, lp::seal(sent, key, Incarnation::FIRST), Key::MIN);
        }
        for timer in self.take_cancels(key) {
            self.history.withdraw(model, (timer, lp));
        }
        self.note_stop(address);
        sink::deliver_all(sink, key.time, lp, &mut self.executor.effects)?;
        self.executor.discard_effects();
        self.check_messages_fit()
    }

    fn check_messages_fit(&self) -> Result<(), Error> {
        match self.history.message_bytes() {
            needed if needed > self.memory => {
                Err(Error::Memory { needed: needed as u64, bound: self.memory as u64 })
            }
            _ => Ok(()),
        }
    }
}

fn handle<M: Replayable>(
    executor: &mut Executor<M>,
    lp: &mut Snapshot<M>,
    message: &Envelope<M, Lazy>,
) -> Ran<M> {
    let event = message.payload().expect("only events are posted");
    executor.contained(|executor| executor.handle::<Lazy>(lp, message, event))
}

fn copy<M: Replayable>(lp: &Snapshot<M>) -> Snapshot<M> {
    Lp { state: undo::save(&lp.state), ..*lp }
}

fn effects_of<M: Replayable>(record: &Option<Record<M>>) -> (&[Address], &[Key]) {
    record.as_ref().map_or((&[], &[]), |record| (&record.sends, &record.cancels))
}

/// The items of `these` that are not in `those`, which is sorted.
fn missing<T: Copy + Ord>(these: &[T], those: &[T]) -> impl Iterator<Item = T> {
    these.iter().copied().filter(|item| those.binary_search(item).is_err())
}
