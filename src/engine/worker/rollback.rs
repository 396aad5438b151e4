//! Rollback and cancellation.

use std::collections::BTreeSet;
use std::mem;

use super::Worker;
use crate::engine::cancellation::{self, Cancellation};
use crate::engine::envelope::{Envelope, Header};
use crate::engine::history::{Before, Sent};
use crate::model::Model;
use crate::model::order::{self, Key};

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// Undoes the events of one LP from `key` on, newest first, and queues them again. `cause` is the LP whose
    /// message made that necessary, if one did.
    #[inline(never)]
    pub(super) fn roll_back(&mut self, lp: u32, key: Key, cause: Option<u32>) {
        let undone = self.statistics.rolled_back;
        let index = self.home.index(lp);
        let (newest, mut is_stale) = (self.lps[index].newest, false);
        while self.history.message(self.lps[index].newest).is_some_and(|newest| newest.key() >= key) {
            let number = self.lps[index].newest;
            let entry = self.history.undo(number, &mut self.undone_sends);
            let restored = &mut self.lps[index];
            (restored.counters, restored.newest) = (entry.counters, entry.previous);
            self.statistics.rolled_back += u64::from(entry.has_run());
            match entry.before {
                Before::Saved(state) => (restored.state, is_stale) = (state, false),
                Before::Unsaved => is_stale = true,
                Before::Skipped => {}
            }
            let message = entry.message.expect("the chain has only live entries");
            self.withdraw_effects(number, message.key(), lp);
            self.pending.push(message);
        }
        if self.lps[index].newest != newest {
            self.incarnation.advance();
            self.checkpoints.restart(index);
            if let Some(meter) = &mut self.meter {
                meter.roll_back(lp, key, self.statistics.rolled_back - undone, cause);
            }
        }
        if is_stale {
            let coasted =
                self.checkpoints.rebuild(index, &mut self.lps[index], &self.history, &mut self.executor);
            self.statistics.coasted += coasted as u64;
        }
    }

    /// Takes back all that the entry `number` did beyond its LP.
    fn withdraw_effects(&mut self, number: u64, key: Key, lp: u32) {
        self.output.withdraw(number);
        if !self.stops.is_empty() {
            self.stops.remove(&(key, lp));
        }
        if !self.barriers.is_empty() {
            self.barriers.remove(&(key, lp));
        }
        if !self.suspended.is_empty() && self.suspended.get(&lp) == Some(&key) {
            self.suspended.remove(&lp);
        }
        let mut sends = mem::take(&mut self.undone_sends);
        self.mail.discard_held(number, &mut sends, self.executor.model);
        for sent in sends.drain(..) {
            if C::LAZY && sent.header.is_event() {
                self.doubtful.insert((sent.header.count, sent.header.rank, sent.header.time), sent);
            } else {
                self.send_antimessage(sent.header);
            }
        }
        self.undone_sends = sends;
    }

    fn send_antimessage(&mut self, header: Header<C::Count>) {
        let anti = Envelope::empty(header.twin());
        if self.home.holds(header.receiver) {
            self.pending.push(anti);
        } else {
            self.statistics.antimessages += 1;
            self.send_at_once(anti);
        }
    }

    /// An antimessage or a tombstone has reached the front. What it cancels is right behind it, or has run.
    #[inline(never)]
    pub(super) fn annihilate(&mut self, negative: Envelope<M, C>, is_safe: bool) {
        let (key, mut group) = (negative.key(), mem::take(&mut self.group));
        group.push(negative);
        self.pending.collect(key, &mut group);
        while let Some(anti) = group.first().filter(|message| message.is_anti()) {
            self.roll_back(anti.receiver, key, Some(order::sender(key.rank)));
            assert!(self.pending.front() == key, "an antimessage has no twin");
            self.pending.collect(key, &mut group);
        }
        match group.iter().find(|message| !message.is_event()) {
            None => group.drain(..).for_each(|event| self.pending.push(event)),
            Some(_) if is_safe => {
                self.promise(key.time);
                group.clear();
            }
            Some(tombstone) => {
                self.roll_back(tombstone.receiver, key.successor(), None);
                group.drain(..).for_each(|message| self.skip(message));
            }
        }
        self.group = group;
    }

    /// Removes far-future messages that are cancelled for good.
    #[cold]
    pub(super) fn purge(&mut self) {
        let speculative: BTreeSet<_> = self.history.sends().filter(|header| !header.is_event()).collect();
        self.pending.purge(|tombstone| !speculative.contains(tombstone));
    }

    /// If far-future work fills the history while nearer work waits, undoes the older half of it.
    pub(super) fn take_back_far_work(&mut self) {
        let front = self.pending.front().max(Key::at(self.safe_bound));
        for number in (self.history.first()..).take(self.history.len().div_ceil(2)) {
            match self.history.message(number) {
                Some(message) if message.key() > front => {
                    self.roll_back(message.receiver, message.key(), None)
                }
                Some(_) => break,
                None => {}
            }
        }
    }

    /// Undoes everything that has not been committed.
    pub(super) fn take_back_all(&mut self) {
        for number in self.history.first()..=self.history.last() {
            if let Some(message) = self.history.message(number).filter(|message| message.key() >= self.gvt) {
                self.roll_back(message.receiver, message.key(), None);
            }
        }
        for sent in mem::take(&mut self.doubtful).into_values() {
            self.send_antimessage(sent.header);
        }
    }

    /// Lazy cancellation: finds the same message among those that were sent before a rollback.
    #[inline(always)]
    pub(super) fn leave_standing(&mut self, message: &Envelope<M, C>) -> Option<Sent<M, C>> {
        if !C::LAZY || self.doubtful.is_empty() {
            return None;
        }
        let earlier = self.doubtful.remove(&(message.count, message.rank, message.time))?;
        if earlier.header.receiver == message.receiver && C::is_copy_of(&earlier.copy, message.payload()) {
            return Some(earlier);
        }
        self.send_antimessage(earlier.header);
        None
    }

    /// Lazy cancellation: cancels the messages whose instant has gone by without their being sent again.
    ///
    /// Those that remain come after the next event, so the local minimum covers them.
    #[inline(always)]
    pub(super) fn cancel_unsent_again(&mut self) {
        while C::LAZY
            && let Some(earliest) = self.doubtful.first_entry()
            && cancellation::was_sent_before(earliest.key().0.into(), self.pending.front())
        {
            let header = earliest.remove().header;
            self.send_antimessage(header);
        }
    }
}
