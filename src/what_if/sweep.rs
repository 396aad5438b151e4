//! The roll-forward: one pass over the agenda, in the order of events.
//!
//! An effect sorts after its cause, so all that an event depends on is right by the time the pass reaches it.
//! No event runs twice in a pass, and nothing is rolled back ahead of need.

use std::mem;

use super::eviction::Leftovers;
use super::history::{Address, History, Record, Replayable, Snapshot, Timeline};
use crate::kernel::panics::Quiet;
use crate::kernel::{Error, Failed, Moment, Recorded, Runner, SendCount, Sink, StableCount, init_key};
use crate::model::order::{self, Key};
use crate::model::{Encoding, Fault, Model};

pub(super) type Tolerance<M> = dyn Fn(&<M as Model>::State, &<M as Model>::State) -> bool + Send;

/// How many events a what-if run has handled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Every call of the handler.
    pub executed: u64,
    /// Those calls that replaced an earlier result of the same event.
    pub re_executed: u64,
    /// The events before GVT.
    pub committed: u64,
}

pub(super) struct Sweep<'a, M: Replayable> {
    pub runner: Runner<'a, M>,
    pub history: &'a mut History<M>,
    pub tolerance: Option<&'a Tolerance<M>>,
    pub counts: &'a mut Counts,
    pub until: Key,
    pub memory: usize,
}

impl<M: Replayable> Sweep<'_, M> {
    pub fn init(&mut self, lps: u32, sink: Sink<M::Time, M::Output>) -> Result<(), Error> {
        self.history
            .timelines
            .try_reserve_exact(lps as usize)
            .map_err(|error| Error::System(error.into()))?;
        for me in 0..lps {
            let mut recorded = Recorded::default();
            let lp = self.runner.init(me, &mut recorded);
            self.apply_for_good(recorded, (init_key(me), me), sink)?;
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
            } else if !leftovers.evict_latest(self.runner.model, self.history) {
                return false;
            }
        }
        true
    }

    /// Makes all before `gvt` final. What has not run by now keeps no history.
    pub fn commit(&mut self, gvt: Key, sink: Sink<M::Time, M::Output>) -> Result<(), Error> {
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
                    && leftovers.evict_latest(self.runner.model, self.history)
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
        let send_count = |lp: &Snapshot<M>| lp.counters.sends.resume(key.time, order::depth(key.rank));
        old.counters.random == new.counters.random
            && send_count(old) == send_count(new)
            && key > self.history.timelines[lp as usize].timers_differ_until
            && tolerance(&old.state, &new.state)
    }

    /// Replaces what an event did, if it has run, with what it does now, if it is live.
    fn redo(&mut self, address @ (key, lp): Address, is_live: bool) {
        let model = self.runner.model;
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
        let copy = before.save();
        let mut after = mem::replace(before, copy);
        let Recorded { sends, tombstones: mut cancels, outputs, fault, stop } =
            self.runner.record(&mut after, &self.history.messages[&address].message);
        self.counts.executed += 1;

        let (model, mut addresses) = (self.runner.model, Vec::with_capacity(sends.len()));
        for message in sends {
            addresses.push((message.key(), message.receiver));
            self.history.post(model, self.runner.rules.senders, message, key);
        }
        addresses.sort_unstable();
        cancels.sort_unstable();
        cancels.dedup();
        self.history.put_output(model, address, outputs);
        self.history.faults.extend(fault.map(|fault| (address, fault)));
        self.history.stops.extend(stop.map(|end| (end, address)));
        Record { after, sends: addresses, cancels, stop, is_stale: false, ran_from: None, bytes: 0 }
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
            record.ran_from = Some(Box::new(old.unwrap_or_else(|| self.history.before(address).save())));
        }
        self.history.put_record(self.runner.model, (next, lp), record);
        self.history.agenda.insert((next, lp));
    }

    fn collect_fossils(&mut self, gvt: Key, sink: Sink<M::Time, M::Output>) -> Result<(), Error> {
        let model = self.runner.model;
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
            let (outputs, fault) =
                (self.history.take_output(model, address), self.history.faults.remove(&address));
            self.deliver(address, outputs, fault, sink)?;
        }
        Ok(())
    }

    /// Runs the next event as the sequential loop would. There must be no history.
    fn run_next_for_good(&mut self, sink: Sink<M::Time, M::Output>) -> Result<(), Error> {
        let address = self.history.agenda.pop_first().expect("an event is due");
        let Some(posted) = self.history.take_message(self.runner.model, address) else { return Ok(()) };
        let recorded =
            self.runner.record(&mut self.history.timelines[address.1 as usize].base, &posted.message);
        self.counts.executed += 1;
        self.counts.committed += 1;
        self.apply_for_good(recorded, address, sink)
    }

    fn apply_for_good(
        &mut self,
        recorded: Recorded<M, StableCount>,
        address: Address,
        sink: Sink<M::Time, M::Output>,
    ) -> Result<(), Error> {
        let (model, Recorded { sends, tombstones, outputs, fault, stop }) = (self.runner.model, recorded);
        sends
            .into_iter()
            .for_each(|message| self.history.post(model, self.runner.rules.senders, message, Key::MIN));
        tombstones.into_iter().for_each(|timer| self.history.withdraw(model, (timer, address.1)));
        self.history.stops.extend(stop.map(|end| (end, address)));
        self.deliver(address, outputs, fault, sink)?;
        self.check_messages_fit()
    }

    fn check_messages_fit(&self) -> Result<(), Error> {
        match self.history.message_bytes() {
            needed if needed > self.memory => {
                Err(Error::memory(self.runner.rules.clock, needed, self.memory, Key::MIN))
            }
            _ => Ok(()),
        }
    }

    /// Delivers the output of an event that is final, and then its fault.
    fn deliver(
        &self,
        (key, lp): Address,
        outputs: Vec<M::Output>,
        fault: Option<Fault>,
        sink: Sink<M::Time, M::Output>,
    ) -> Result<(), Error> {
        // The sink is the host's own code, so its panics are the host's to print.
        let _loud = Quiet::set(false);
        for output in outputs {
            sink(M::Time::decode(key.time), lp, output)?;
        }
        match fault {
            Some(fault) => Err(Failed::new(fault, self.runner.rules.sender(key))
                .into_error(lp, Moment::of::<M::Time>(key.time))),
            None => Ok(()),
        }
    }
}

fn effects_of<M: Replayable>(record: &Option<Record<M>>) -> (&[Address], &[Key]) {
    record.as_ref().map_or((&[], &[]), |record| (&record.sends, &record.cancels))
}

/// The items of `these` that are not in `those`, which is sorted.
fn missing<T: Copy + Ord>(these: &[T], those: &[T]) -> impl Iterator<Item = T> {
    these.iter().copied().filter(|item| those.binary_search(item).is_err())
}
