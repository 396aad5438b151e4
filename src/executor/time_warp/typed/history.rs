//! A worker's history: one log in the order of execution, with each LP's entries chained.

use std::collections::VecDeque;
use std::mem;

use super::cancellation::{Cancellation, Sent};
use crate::kernel::{Counters, Lp};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Header, MessageOf, Ring};

/// Fossil collection takes up to this many entries in one step.
const STRIDE: u64 = 64;

/// An event that has been processed and may yet be undone.
pub(super) struct Entry<M: Model, C: Cancellation<M::Event>> {
    /// `None` once it has been undone.
    pub message: Option<MessageOf<M, C::Count>>,
    pub before: Before<M::State>,
    pub counters: Counters<C::Count>,
    /// The same LP's entry before this one.
    pub previous: u64,
    /// Most events send one message, which then needs no second log.
    first_send: Option<Sent<M::Event, C>>,
    /// What the saved state and the payload hold on the heap, by the model's hints.
    pub heap_bytes: u32,
}

impl<M: Model, C: Cancellation<M::Event>> Entry<M, C> {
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

/// Empties `sent`, and leaves its header behind.
fn take<E, C: Cancellation<E>>(sent: &mut Sent<E, C>) -> Sent<E, C> {
    Sent { header: sent.header, copy: mem::take(&mut sent.copy) }
}

/// Entries are numbered from the start of the run, so fossil collection renumbers nothing.
pub(super) struct History<M: Model, C: Cancellation<M::Event>> {
    entries: Ring<Entry<M, C>>,
    /// The sends beyond each entry's first, with that entry's number.
    later_sends: Ring<(u64, Sent<M::Event, C>)>,
    heap_bytes: usize,
    /// The entries whose times are below those just before them.
    descents: VecDeque<u64>,
    /// The newest entry's time.
    latest: u64,
}

impl<M: Model, C: Cancellation<M::Event>> History<M, C> {
    /// What an event with one send and nothing on the heap takes.
    pub const EVENT_BYTES: usize = size_of::<Entry<M, C>>();

    /// Its first entry gets the number after `last`. So entry 0 never exists, and can stand for none.
    pub fn after(last: u64) -> Self {
        Self {
            entries: Ring::starting_at(last + 1),
            later_sends: Ring::starting_at(0),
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
        self.len() * Self::EVENT_BYTES
            + self.later_sends.len() * size_of::<(u64, Sent<M::Event, C>)>()
            + self.heap_bytes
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
    pub fn message(&self, number: u64) -> Option<&MessageOf<M, C::Count>> {
        self.get(number)?.message.as_ref()
    }

    /// Starts the entry for a message that `lp` is about to process.
    #[inline(always)]
    pub fn append(
        &mut self,
        lp: &mut Lp<M::State, C::Count>,
        message: MessageOf<M, C::Count>,
        before: impl FnOnce(&M::State) -> Before<M::State>,
        heap_bytes: usize,
    ) -> &MessageOf<M, C::Count> {
        let heap_bytes = heap_bytes.try_into().unwrap_or(u32::MAX);
        self.heap_bytes += heap_bytes as usize;
        let number = self.entries.end();
        if message.time < mem::replace(&mut self.latest, message.time) {
            self.note_descent();
        }
        let entry = self.entries.push(|| Entry {
            before: before(&lp.state),
            message: Some(message),
            counters: lp.counters,
            previous: lp.newest(),
            first_send: None,
            heap_bytes,
        });
        lp.set_newest(number);
        entry.message.as_ref().expect("just appended")
    }

    #[inline(never)]
    fn note_descent(&mut self) {
        self.descents.push_back(self.entries.end());
    }

    /// Adds a send to the newest entry.
    #[inline(always)]
    pub fn record(&mut self, sent: Sent<M::Event, C>) {
        let number = self.last();
        match &mut self.entries.get_mut(number).expect("only an entry sends").first_send {
            first @ None => *first = Some(sent),
            Some(_) => _ = self.later_sends.push(|| (number, sent)),
        }
    }

    /// Shows `visit` what all entries sent, in no order, and whether undone or not.
    #[inline(never)]
    pub fn for_each_send(&self, visit: &mut dyn FnMut(&Header<C::Count>)) {
        for entry in self.entries.iter() {
            if let Some(sent) = &entry.first_send {
                visit(&sent.header);
            }
        }
        for (_, sent) in self.later_sends.iter() {
            visit(&sent.header);
        }
    }

    /// The number of the first of the later sends that belongs to no earlier entry.
    fn later_sends_from(&self, entry: u64) -> u64 {
        self.later_sends.partition_point(|&(of, _)| of < entry)
    }

    /// Empties an entry, and moves what it sent to `sends`.
    pub fn undo(&mut self, number: u64, sends: &mut Vec<Sent<M::Event, C>>) -> Entry<M, C> {
        let mut later = self.later_sends_from(number);
        let entry = self.entries.get_mut(number).expect("only live entries are undone");
        sends.extend(entry.first_send.as_mut().map(take));
        while let Some((_, sent)) = self.later_sends.get_mut(later).filter(|(of, _)| *of == number) {
            sends.push(take(sent));
            later += 1;
        }
        self.heap_bytes -= mem::take(&mut entry.heap_bytes) as usize;
        Entry {
            message: entry.message.take(),
            before: mem::replace(&mut entry.before, Before::Skipped),
            first_send: None,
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
            // Times do not fall within these entries, so its last entry can speak for all.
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
        self.later_sends.drop_before(self.later_sends_from(number));
        self.entries.drop_before(number);
    }
}
