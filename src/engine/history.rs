//! A worker's history: one log in the order of execution, with each LP's entries chained.

use std::collections::VecDeque;
use std::mem;

use super::cancellation::Cancellation;
use super::envelope::{Envelope, Header};
use super::lp::{Counters, Lp};
use crate::model::Model;
use crate::model::order::Key;

/// An event that has been processed and may yet be undone.
pub(super) struct Entry<M: Model, C: Cancellation<M>> {
    /// `None` once it has been undone.
    pub message: Option<Envelope<M, C>>,
    pub before: Before<M::State>,
    pub counters: Counters<C::Count>,
    /// The same LP's entry before this one.
    pub previous: u64,
    /// The low bits of its first send's number. Its sends end where the next entry's begin.
    first_send: u32,
    /// What the saved state and the payload hold on the heap, by the model's hints.
    heap_bytes: u32,
}

/// The LP's state before an event.
pub(super) enum Before<S> {
    Saved(S),
    /// It can be rebuilt by coasting forward from an earlier copy.
    Unsaved,
    /// The event did not run: it is a cancelled timer, a tombstone, or for a suspended LP.
    Skipped,
}

/// What it takes to cancel a message.
pub(super) struct Sent<M: Model, C: Cancellation<M>> {
    pub header: Header<C::Count>,
    pub copy: C::Copy,
}

/// Entries and sends are numbered from the start of the run, so fossil collection renumbers nothing.
pub(super) struct History<M: Model, C: Cancellation<M>> {
    entries: VecDeque<Entry<M, C>>,
    first: u64,
    sends: VecDeque<Sent<M, C>>,
    first_send: u32,
    heap_bytes: usize,
}

impl<M: Model, C: Cancellation<M>> History<M, C> {
    /// What an event with one send and nothing on the heap takes.
    pub const EVENT_BYTES: usize = size_of::<Entry<M, C>>() + size_of::<Sent<M, C>>();

    pub fn new() -> Self {
        // Entry 0 never exists, so that it can stand for none.
        Self { entries: VecDeque::new(), first: 1, sends: VecDeque::new(), first_send: 0, heap_bytes: 0 }
    }

    /// Entries that are undone but not yet collected count too.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn bytes(&self) -> usize {
        self.len() * size_of::<Entry<M, C>>() + self.sends.len() * size_of::<Sent<M, C>>() + self.heap_bytes
    }

    /// The number of the oldest entry.
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The number of the newest entry.
    #[inline(always)]
    pub fn last(&self) -> u64 {
        self.first + self.entries.len() as u64 - 1
    }

    #[inline(always)]
    pub fn get(&self, number: u64) -> Option<&Entry<M, C>> {
        self.entries.get(number.wrapping_sub(self.first) as usize)
    }

    /// The message of an entry that has been neither undone nor collected.
    #[inline(always)]
    pub fn message(&self, number: u64) -> Option<&Envelope<M, C>> {
        self.get(number)?.message.as_ref()
    }

    /// Starts the entry for a message that `lp` is about to process.
    #[inline(always)]
    pub fn append(
        &mut self,
        lp: &mut Lp<M::State, C::Count>,
        message: Envelope<M, C>,
        before: Before<M::State>,
        heap_bytes: usize,
    ) -> &Envelope<M, C> {
        let heap_bytes = heap_bytes.try_into().unwrap_or(u32::MAX);
        self.heap_bytes += heap_bytes as usize;
        let previous = mem::replace(&mut lp.newest, self.last() + 1);
        let first_send = self.first_send.wrapping_add(self.sends.len() as u32);
        let (message, counters) = (Some(message), lp.counters);
        self.entries.push_back(Entry { message, before, counters, previous, first_send, heap_bytes });
        self.entries.back().and_then(|entry| entry.message.as_ref()).expect("just appended")
    }

    /// Adds a send to the newest entry.
    #[inline(always)]
    pub fn record(&mut self, sent: Sent<M, C>) {
        self.sends.push_back(sent);
    }

    pub fn sends(&self) -> impl Iterator<Item = &Header<C::Count>> {
        self.sends.iter().map(|sent| &sent.header)
    }

    /// Where the sends of the entry at this offset begin in `sends`.
    fn sends_from(&self, offset: usize) -> usize {
        let start = |entry: &Entry<M, C>| entry.first_send.wrapping_sub(self.first_send) as usize;
        self.entries.get(offset).map_or(self.sends.len(), start)
    }

    /// Empties an entry, and moves what it sent to `sends`.
    pub fn undo(&mut self, number: u64, sends: &mut Vec<Sent<M, C>>) -> Entry<M, C> {
        let offset = (number - self.first) as usize;
        let own = self.sends.range_mut(self.sends_from(offset)..self.sends_from(offset + 1));
        sends.extend(own.map(|sent| Sent { header: sent.header, copy: mem::take(&mut sent.copy) }));
        let entry = &mut self.entries[offset];
        self.heap_bytes -= mem::take(&mut entry.heap_bytes) as usize;
        Entry {
            message: entry.message.take(),
            before: mem::replace(&mut entry.before, Before::Skipped),
            ..*entry
        }
    }

    /// Fossil collection: drops the oldest entries, up to the first that is live and not below `gvt`.
    /// `commit` sees each live one first.
    #[inline]
    pub fn collect(&mut self, gvt: Key, mut commit: impl FnMut(&mut Entry<M, C>)) {
        let mut fossils = 0;
        for entry in &mut self.entries {
            if let Some(message) = &entry.message {
                if message.time >= gvt.time && message.key() >= gvt {
                    break;
                }
                self.heap_bytes -= entry.heap_bytes as usize;
                commit(entry);
            }
            fossils += 1;
        }
        let sends = self.sends_from(fossils);
        self.entries.drain(..fossils);
        self.first += fossils as u64;
        self.sends.drain(..sends);
        self.first_send = self.first_send.wrapping_add(sends as u32);
    }
}
