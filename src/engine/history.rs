//! A worker's history: one log in the order of execution, with each LP's entries chained.

use std::collections::VecDeque;
use std::mem;

use super::cancellation::Cancellation;
use super::envelope::{Envelope, Header};
use super::lp::{Counters, Lp};
use super::ring::Ring;
use crate::model::Model;
use crate::model::order::Key;

/// Fossil collection takes up to this many entries in one step.
const STRIDE: u64 = 64;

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
    pub heap_bytes: u32,
}

impl<M: Model, C: Cancellation<M>> Entry<M, C> {
    /// False too once it has been undone.
    #[inline(always)]
    pub fn has_run(&self) -> bool {
        !matches!(self.before, Before::Skipped)
    }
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
    entries: Ring<Entry<M, C>>,
    sends: Ring<Sent<M, C>>,
    heap_bytes: usize,
    /// The entries whose times are below those just before them, and the newest entry's time.
    descents: VecDeque<u64>,
    latest: u64,
}

impl<M: Model, C: Cancellation<M>> History<M, C> {
    /// What an event with one send and nothing on the heap takes.
    pub const EVENT_BYTES: usize = size_of::<Entry<M, C>>() + size_of::<Sent<M, C>>();

    pub fn new() -> Self {
        // Entry 0 never exists, so that it can stand for none.
        Self {
            entries: Ring::starting_at(1),
            sends: Ring::starting_at(0),
            heap_bytes: 0,
            descents: VecDeque::new(),
            latest: 0,
        }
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
        self.entries.first()
    }

    /// The number of the newest entry.
    #[inline(always)]
    pub fn last(&self) -> u64 {
        self.entries.end() - 1
    }

    #[inline(always)]
    pub fn get(&self, number: u64) -> Option<&Entry<M, C>> {
        self.entries.get(number)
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
        before: impl FnOnce(&M::State) -> Before<M::State>,
        heap_bytes: usize,
    ) -> &Envelope<M, C> {
        let heap_bytes = heap_bytes.try_into().unwrap_or(u32::MAX);
        self.heap_bytes += heap_bytes as usize;
        let (number, first_send) = (self.entries.end(), self.sends.end() as u32);
        if message.time < mem::replace(&mut self.latest, message.time) {
            self.note_descent();
        }
        let entry = self.entries.push(|| Entry {
            before: before(&lp.state),
            message: Some(message),
            counters: lp.counters,
            previous: mem::replace(&mut lp.newest, number),
            first_send,
            heap_bytes,
        });
        entry.message.as_ref().expect("just appended")
    }

    #[inline(never)]
    fn note_descent(&mut self) {
        self.descents.push_back(self.entries.end());
    }

    /// Adds a send to the newest entry.
    #[inline(always)]
    pub fn record(&mut self, sent: Sent<M, C>) {
        self.sends.push(|| sent);
    }

    pub fn sends(&self) -> impl Iterator<Item = &Header<C::Count>> {
        (self.sends.first()..self.sends.end()).filter_map(|number| Some(&self.sends.get(number)?.header))
    }

    /// The keys of the events that have run and not been undone or collected.
    pub fn events(&self) -> impl Iterator<Item = Key> {
        let entries = (self.first()..=self.last()).filter_map(|number| self.get(number));
        let ran = entries.filter(|entry| entry.has_run());
        ran.filter_map(|entry| Some(entry.message.as_ref()?.key()))
    }

    /// The number of the first send of this entry, or of the next to come.
    fn first_send(&self, entry: u64) -> u64 {
        let first = self.sends.first();
        self.get(entry)
            .map_or(self.sends.end(), |entry| first + u64::from(entry.first_send.wrapping_sub(first as u32)))
    }

    /// Empties an entry, and moves what it sent to `sends`.
    pub fn undo(&mut self, number: u64, sends: &mut Vec<Sent<M, C>>) -> Entry<M, C> {
        for send in self.first_send(number)..self.first_send(number + 1) {
            sends.extend(
                self.sends
                    .get_mut(send)
                    .map(|sent| Sent { header: sent.header, copy: mem::take(&mut sent.copy) }),
            );
        }
        let entry = self.entries.get_mut(number).expect("only live entries are undone");
        self.heap_bytes -= mem::take(&mut entry.heap_bytes) as usize;
        Entry {
            message: entry.message.take(),
            before: mem::replace(&mut entry.before, Before::Skipped),
            ..*entry
        }
    }

    /// Fossil collection: drops the oldest entries, up to the first that is live and not below `gvt`.
    /// `commit` sees each live one first; with `may_skip`, only enough of them to find the latest that ran.
    #[inline]
    pub fn collect(&mut self, gvt: Key, may_skip: bool, mut commit: impl FnMut(&mut Entry<M, C>)) {
        let (mut number, mut freed) = (self.first(), 0);
        'log: while number < self.entries.end() {
            while self.descents.front().is_some_and(|&descent| descent <= number) {
                self.descents.pop_front();
            }
            // Times do not fall within this stretch, so its last entry can speak for all.
            let end =
                self.descents.front().map_or(self.entries.end(), |&descent| descent).min(number + STRIDE);
            let is_past = |last: &Entry<M, C>| {
                last.has_run() && last.message.as_ref().is_some_and(|it| it.time < gvt.time)
            };
            if may_skip && self.heap_bytes == 0 && self.get(end - 1).is_some_and(is_past) {
                number = end - 1;
            }
            while let Some(entry) = self.entries.get_mut(number).filter(|_| number < end) {
                if let Some(message) = &entry.message {
                    if message.time >= gvt.time && message.key() >= gvt {
                        break 'log;
                    }
                    freed += entry.heap_bytes as usize;
                    commit(entry);
                }
                number += 1;
            }
        }
        self.heap_bytes -= freed;
        self.sends.drop_before(self.first_send(number));
        self.entries.drop_before(number);
    }
}
