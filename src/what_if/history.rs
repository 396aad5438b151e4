//! Everything that a what-if run keeps: messages, what each one did, and which must be looked at again.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

use crate::kernel::{Lp, StableCount};
use crate::model::order::{Key, Senders};
use crate::model::{Fault, Model};
use crate::queue::MessageOf;

/// A model whose events lazy cancellation can compare.
pub(super) trait Replayable: Model<Event: Clone + PartialEq> {}

impl<M: Model<Event: Clone + PartialEq>> Replayable for M {}

/// A B-tree that is filled in order leaves its nodes about half empty.
const TREE_SLACK: usize = 2;

/// An event's key and its LP. The key alone would not do: sent again, it may go to another LP.
pub(super) type Address = (Key, u32);

/// An LP's state, random stream and send count.
pub(super) type Snapshot<M> = Lp<<M as Model>::State, StableCount>;

pub(super) struct Posted<M: Replayable> {
    pub message: MessageOf<M, StableCount>,
    /// The key of the event that sent it, or [`Key::MIN`] if nothing can take it back.
    pub cause: Key,
}

/// What an event did when it last ran.
pub(super) struct Record<M: Replayable> {
    pub after: Snapshot<M>,
    /// Sorted, as are the keys of the timers that it cancelled.
    pub sends: Vec<Address>,
    pub cancels: Vec<Key>,
    /// Where the run ends, if the event stopped it.
    pub stop: Option<Key>,
    /// Whether it must run again, whatever the tolerance says.
    pub is_stale: bool,
    /// What it ran from, if its LP's earlier events now leave something else and a tolerance may excuse that.
    pub ran_from: Option<Box<Snapshot<M>>>,
    pub bytes: usize,
}

pub(super) struct Timeline<M: Replayable> {
    /// The LP at GVT.
    pub base: Snapshot<M>,
    /// The last timer that has been set, withdrawn or cancelled anew since the LP's later events ran. Until it is
    /// due, their states hold the wrong handles.
    pub timers_differ_until: Key,
}

pub(super) struct History<M: Replayable> {
    pub timelines: Vec<Timeline<M>>,
    /// Every event from GVT on, whether it has run or not.
    pub messages: BTreeMap<Address, Posted<M>>,
    /// By LP, and then by key.
    pub records: BTreeMap<(u32, Key), Record<M>>,
    /// The events that have yet to run, or that a change has touched. All before the first are right.
    pub agenda: BTreeSet<Address>,
    /// A timer, and the key of an event that cancels it.
    pub tombstones: BTreeSet<(Address, Key)>,
    pub outputs: BTreeMap<Address, Vec<M::Output>>,
    pub faults: BTreeMap<Address, Fault>,
    /// Where the run ends, and the event that stopped it.
    pub stops: BTreeSet<(Key, Address)>,
    message_heap_bytes: usize,
    /// What records and output take.
    pub kept_bytes: usize,
}

impl<M: Replayable> History<M> {
    pub fn new() -> Self {
        Self {
            timelines: Vec::new(),
            messages: BTreeMap::new(),
            records: BTreeMap::new(),
            agenda: BTreeSet::new(),
            tombstones: BTreeSet::new(),
            outputs: BTreeMap::new(),
            faults: BTreeMap::new(),
            stops: BTreeSet::new(),
            message_heap_bytes: 0,
            kept_bytes: 0,
        }
    }

    /// The key of the first event that is not known to be right.
    pub fn front(&self) -> Key {
        self.agenda.first().map_or(Key::MAX, |&(key, _)| key)
    }

    /// No event runs from here on, as things stand.
    pub fn end(&self) -> Key {
        let fault = self.faults.first_key_value().map_or(Key::MAX, |((key, _), _)| key.successor());
        self.stops.first().map_or(fault, |&(end, _)| end.min(fault))
    }

    /// The LP just before `key`.
    pub fn before(&self, (key, lp): Address) -> &Snapshot<M> {
        let previous = self.records.range((lp, Key::MIN)..(lp, key)).next_back();
        previous.map_or(&self.timelines[lp as usize].base, |(_, record)| &record.after)
    }

    pub fn before_mut(&mut self, (key, lp): Address) -> &mut Snapshot<M> {
        let previous = self.records.range_mut((lp, Key::MIN)..(lp, key)).next_back();
        previous.map_or(&mut self.timelines[lp as usize].base, |(_, record)| &mut record.after)
    }

    /// The key of the LP's next event that has run.
    pub fn next_record(&self, (key, lp): Address) -> Option<Key> {
        let (&(owner, next), _) = self.records.range((Excluded((lp, key)), Unbounded)).next()?;
        (owner == lp).then_some(next)
    }

    /// Whether there is an event here that is to run.
    pub fn is_live(&self, address: Address) -> bool {
        self.messages.contains_key(&address)
            && self.tombstones.range((address, Key::MIN)..(address, Key::MAX)).next().is_none()
    }

    /// Delivers a message. This is lazy cancellation: one that is already there disturbs nothing.
    pub fn post(&mut self, model: &M, senders: Senders, message: MessageOf<M, StableCount>, cause: Key) {
        let address = (message.key(), message.receiver);
        let old = self.messages.get(&address);
        let is_same = old.is_some_and(|old| old.message.payload() == message.payload());
        if let Some(robbed) = old.map(|old| old.cause).filter(|&other| other != cause) {
            // A later event of the same instant had this send count, and will need another.
            self.invalidate((robbed, senders.of(message.rank)));
        }
        self.take_message(model, address);
        self.message_heap_bytes = self.message_heap_bytes.wrapping_add(message.heap_size(model));
        self.messages.insert(address, Posted { message, cause });
        if !is_same {
            self.invalidate(address);
        }
    }

    /// Annihilates a message.
    pub fn withdraw(&mut self, model: &M, address @ (key, lp): Address) {
        self.take_message(model, address);
        if self.records.contains_key(&(lp, key)) {
            self.invalidate(address);
        } else {
            self.agenda.remove(&address);
        }
    }

    /// Withdraws what the event `cause` sent, unless another event has since sent a message with that address.
    pub fn unsend(&mut self, model: &M, sent: Address, cause: Key) {
        if self.messages.get(&sent).is_some_and(|posted| posted.cause == cause) {
            self.withdraw(model, sent);
        }
    }

    /// Notes that the event `cause` now cancels `timer`, or that it no longer does.
    pub fn toggle_tombstone(&mut self, timer: Address, cause: Key) {
        if !self.tombstones.remove(&(timer, cause)) {
            self.tombstones.insert((timer, cause));
        }
        if self.messages.contains_key(&timer) {
            self.agenda.insert(timer);
        }
    }

    pub fn take_message(&mut self, model: &M, address: Address) -> Option<Posted<M>> {
        let posted = self.messages.remove(&address)?;
        self.message_heap_bytes = self.message_heap_bytes.wrapping_sub(posted.message.heap_size(model));
        Some(posted)
    }

    fn invalidate(&mut self, address @ (key, lp): Address) {
        self.agenda.insert(address);
        if let Some(record) = self.records.get_mut(&(lp, key)) {
            record.is_stale = true;
        }
    }

    pub fn put_record(&mut self, model: &M, (key, lp): Address, mut record: Record<M>) {
        let heap = |snapshot: &Snapshot<M>| model.state_heap_size(&snapshot.state);
        record.bytes = TREE_SLACK * size_of::<((u32, Key), Record<M>)>()
            + heap(&record.after)
            + record.sends.capacity() * size_of::<Address>()
            + record.cancels.len() * (size_of::<Key>() + TREE_SLACK * size_of::<(Address, Key)>())
            + record.ran_from.as_deref().map_or(0, |old| size_of_val(old) + heap(old));
        self.kept_bytes += record.bytes;
        self.records.insert((lp, key), record);
    }

    pub fn take_record(&mut self, (key, lp): Address) -> Option<Record<M>> {
        self.records.remove(&(lp, key)).inspect(|record| self.kept_bytes -= record.bytes)
    }

    /// Takes an event's record, and drops its output, fault and stop. Its messages and tombstones stay.
    pub fn take_result(&mut self, model: &M, address: Address) -> Option<Record<M>> {
        let record = self.take_record(address)?;
        self.take_output(model, address);
        self.faults.remove(&address);
        if let Some(end) = record.stop {
            self.stops.remove(&(end, address));
        }
        Some(record)
    }

    pub fn put_output(&mut self, model: &M, address: Address, output: Vec<M::Output>) {
        if !output.is_empty() {
            self.kept_bytes += Self::output_bytes(model, &output);
            self.outputs.insert(address, output);
        }
    }

    pub fn take_output(&mut self, model: &M, address: Address) -> Vec<M::Output> {
        let Some(output) = self.outputs.remove(&address) else { return Vec::new() };
        self.kept_bytes = self.kept_bytes.saturating_sub(Self::output_bytes(model, &output));
        output
    }

    fn output_bytes(model: &M, output: &[M::Output]) -> usize {
        let heap: usize = output.iter().map(|value| model.output_heap_size(value)).sum();
        TREE_SLACK * size_of::<(Address, Vec<M::Output>)>() + size_of_val(output) + heap
    }

    pub fn message_bytes(&self) -> usize {
        let entries = self.messages.len() * size_of::<(Address, Posted<M>)>()
            + self.agenda.len() * size_of::<Address>();
        (TREE_SLACK * entries).saturating_add(self.message_heap_bytes)
    }

    pub fn bytes(&self) -> usize {
        self.message_bytes().saturating_add(self.kept_bytes)
    }
}
