//! Where a straggler is rolled back.
//!
//! A *straggler* is an event for an LP that has already run a later one. It is queued like any other, and noticed when
//! it reaches the front ([`is_straggler`](Speculation::is_straggler)). That LP alone then undoes its later events,
//! newest first: its state is restored, the events go back in the queue, and each message that they sent is chased by
//! an *antimessage*. That is queued under the same key as its twin, and the two
//! [annihilate](Speculation::annihilate) at the front. If the twin has run, its LP is rolled back first.

use std::mem;

use super::{Outlet, Rollback, Speculation};
use crate::executor::time_warp::typed::cancellation::{Cancellation, Sent};
use crate::executor::time_warp::typed::history::Before;
use crate::kernel::Runner;
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Header, Message, MessageOf};

impl<M: Model, C: Cancellation<M::Event>> Speculation<'_, M, C> {
    /// Whether the LP at `index` has run an event that comes after `event`.
    #[inline(always)]
    pub fn is_straggler(&self, index: usize, event: &Header<C::Count>) -> bool {
        event.time <= self.high_water && self.newest_key(index).is_some_and(|newest| newest > event.key())
    }

    /// Makes its LP ready for a `straggler`.
    #[inline(always)]
    pub fn roll_back_for(
        &mut self,
        straggler: &Header<C::Count>,
        runner: &mut Runner<M>,
        outlet: &mut impl Outlet<M, C>,
    ) {
        let sender = runner.rules.senders.of(straggler.rank);
        self.roll_back(straggler.receiver, straggler.key().successor(), Some(sender), runner, outlet);
    }

    /// The key of the latest event that the LP at `index` could undo.
    #[inline(always)]
    fn newest_key(&self, index: usize) -> Option<Key> {
        self.history.message(self.data.lps[index].newest()).map(|newest| newest.key())
    }

    /// Undoes the events of `lp` from `key` on. `cause` is the LP whose message made that necessary, if one did.
    #[inline(never)]
    pub fn roll_back(
        &mut self,
        lp: u32,
        key: Key,
        cause: Option<u32>,
        runner: &mut Runner<M>,
        outlet: &mut impl Outlet<M, C>,
    ) {
        let index = self.home.index(lp);
        let (newest, mut events, mut is_stale) = (self.data.lps[index].newest(), 0, false);
        while let Some(undone) = self.newest_key(index).filter(|&newest| newest >= key) {
            let restored = &mut self.data.lps[index];
            let number = restored.newest();
            let entry = self.history.undo(number, &mut self.undone_sends);
            restored.counters = entry.counters;
            restored.set_newest(entry.previous);
            events += u64::from(entry.has_run());
            match entry.before {
                Before::Saved(state) => (restored.state, is_stale) = (state, false),
                Before::Unsaved => is_stale = true,
                Before::Skipped => {}
            }
            outlet.withdraw(number, undone, lp, &mut self.undone_sends);
            self.cancel_undone_sends(outlet);
            self.data.pending.add(entry.message.expect("the chain has only live entries"), self.model);
        }
        let restored = &mut self.data.lps[index];
        if restored.newest() != newest {
            self.incarnation.advance();
            self.saving.restart(index);
            // No copy was made before the earliest of them, so the state is rebuilt from an older one.
            let coasted =
                if is_stale { self.saving.rebuild(index, restored, &self.history, runner) } else { 0 };
            outlet.note_rollback(Rollback { lp, key, events, coasted: coasted as u64, cause });
        }
    }

    fn cancel_undone_sends(&mut self, outlet: &mut impl Outlet<M, C>) {
        let mut sends = mem::take(&mut self.undone_sends);
        for sent in sends.drain(..) {
            if let Some(header) = self.cancellation.undo(sent) {
                self.send_antimessage(header, outlet);
            }
        }
        self.undone_sends = sends;
    }

    #[inline(never)]
    fn send_antimessage(&mut self, header: Header<C::Count>, outlet: &mut impl Outlet<M, C>) {
        let antimessage = Message::empty(header.twin());
        match self.home.elsewhere(header.receiver) {
            None => self.data.pending.add(antimessage, self.model),
            Some(to) => outlet.send_antimessage(to, antimessage),
        }
    }

    /// An antimessage or a tombstone has reached the front. What it cancels is right behind it, or has run.
    ///
    /// Returns whether a timer was dropped for good, as it is if that `is_safe`.
    #[inline(never)]
    pub fn annihilate(
        &mut self,
        negative: Header<C::Count>,
        is_safe: bool,
        runner: &mut Runner<M>,
        outlet: &mut impl Outlet<M, C>,
    ) -> bool {
        let (key, model, mut group) = (negative.key(), self.model, mem::take(&mut self.group));
        group.push(Message::empty(negative));
        self.data.pending.collect(key, &mut group, model);
        while let Some(anti) = group.first().filter(|message| message.is_anti()) {
            self.roll_back(anti.receiver, key, Some(runner.rules.senders.of(key.rank)), runner, outlet);
            assert!(self.data.pending.front() == key, "an antimessage has no twin");
            self.data.pending.collect(key, &mut group, model);
        }
        let tombstone = group.iter().find(|message| !message.is_event()).map(|tombstone| tombstone.receiver);
        if let Some(lp) = tombstone.filter(|_| !is_safe) {
            self.roll_back(lp, key.successor(), None, runner, outlet);
        }
        for message in group.drain(..) {
            match tombstone {
                // Only antimessages have been here, and this is what they left.
                None => self.data.pending.add(message, model),
                Some(_) if is_safe => drop(message),
                // The timer and its tombstones are logged, since the event that cancelled it may yet be undone.
                Some(_) => self.skip(message),
            }
        }
        self.group = group;
        is_safe && tombstone.is_some()
    }

    /// If work beyond `front` fills the history while nearer work waits, undoes the older half of it.
    pub fn take_back_far_work(&mut self, front: Key, runner: &mut Runner<M>, outlet: &mut impl Outlet<M, C>) {
        let first = self.history.first();
        for number in first..first + self.history.len().div_ceil(2) as u64 {
            match self.history.message(number) {
                Some(message) if message.key() > front => {
                    self.roll_back(message.receiver, message.key(), None, runner, outlet)
                }
                Some(_) => break,
                None => {}
            }
        }
    }

    /// Undoes everything from `gvt` on.
    pub fn take_back_all(&mut self, gvt: Key, runner: &mut Runner<M>, outlet: &mut impl Outlet<M, C>) {
        for number in self.history.first()..self.history.last() + 1 {
            if let Some(message) = self.history.message(number).filter(|message| message.key() >= gvt) {
                self.roll_back(message.receiver, message.key(), None, runner, outlet);
            }
        }
        while let Some(header) = self.cancellation.take_lapsed(Key::MAX) {
            self.send_antimessage(header, outlet);
        }
    }

    /// Lazy cancellation: finds the same event among those that were sent before a rollback.
    #[inline(never)]
    pub(super) fn leave_standing(
        &mut self,
        message: &MessageOf<M, C::Count>,
        outlet: &mut impl Outlet<M, C>,
    ) -> Option<Sent<M::Event, C>> {
        if !message.is_event() {
            return None;
        }
        let earlier = self.cancellation.take_standing(message)?;
        if earlier.header.receiver == message.receiver && C::is_copy_of(&earlier.copy, message.payload()) {
            return Some(earlier);
        }
        self.send_antimessage(earlier.header, outlet);
        None
    }

    /// Lazy cancellation: cancels the messages whose instant has gone by without their being sent again.
    ///
    /// Those that remain come after the next event, so the local minimum covers them.
    #[inline(always)]
    pub fn cancel_lapsed(&mut self, outlet: &mut impl Outlet<M, C>) {
        while self.cancellation.standing() > 0
            && let Some(header) = self.cancellation.take_lapsed(self.data.pending.front())
        {
            self.send_antimessage(header, outlet);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::executor::time_warp::typed::Aggressive;
    use crate::kernel::testing::{Plain, event, lp};
    use crate::kernel::{Assignment, Placement, ShardData};

    #[derive(Default)]
    struct Seen {
        antimessages: Vec<u64>,
        rollbacks: Vec<(u32, u64)>,
    }

    impl Outlet<Plain, Aggressive> for Seen {
        fn send(&mut self, _: usize, _: MessageOf<Plain, u64>, _: u64) {}

        fn send_antimessage(&mut self, _: usize, antimessage: MessageOf<Plain, u64>) {
            self.antimessages.push(antimessage.time);
        }

        fn withdraw(&mut self, _: u64, _: Key, _: u32, _: &mut Vec<Sent<u64, Aggressive>>) {}

        fn note_rollback(&mut self, rollback: Rollback) {
            self.rollbacks.push((rollback.lp, rollback.events));
        }
    }

    /// Worker 0 holds LPs 0 and 1. Each wave arrives once the one before has run, and each event sends to LP 2.
    fn run(waves: Vec<Vec<MessageOf<Plain, u64>>>) -> ([u64; 2], Seen) {
        let (placement, mut shard) =
            (Placement::new(&Assignment::blocks(4, 2)), ShardData::with_capacity(2, 0).unwrap());
        (0..2).for_each(|_| shard.lps.push(lp()));
        let mut speculation = Speculation::<_, Aggressive>::new(&Plain, placement.home(0), shard, None);
        let (mut runner, mut seen) = (Runner::new(&Plain, Plain::rules()), Seen::default());
        for wave in waves {
            wave.into_iter().for_each(|message| speculation.data().pending.push(message, &Plain));
            while let Some(message) = speculation.pop_before(u64::MAX) {
                let (header, index) = (*message, message.receiver as usize);
                if header.is_event() {
                    if speculation.is_straggler(index, &header) {
                        speculation.roll_back_for(&header, &mut runner, &mut seen);
                    }
                    drop(speculation.run_with_history(index, message, &mut runner));
                    speculation.send(event(header.time + 50, 2), false, &mut seen);
                } else {
                    speculation.annihilate(header, false, &mut runner, &mut seen);
                }
            }
        }
        ([0, 1].map(|lp| speculation.state_before(lp, Key::MAX, &mut runner)), seen)
    }

    #[test]
    fn straggler_undoes_the_later_events_of_its_own_lp_and_chases_their_messages() {
        let (states, seen) =
            run(vec![vec![event(1, 0), event(5, 0), event(7, 0), event(6, 1)], vec![event(3, 0)]]);
        assert_eq!(
            (states, seen.rollbacks, seen.antimessages),
            ([1_03_05_07, 6], vec![(0, 2)], vec![57, 55])
        );
    }

    #[test]
    fn antimessage_rolls_back_only_if_its_twin_has_run() {
        let anti = |time| Message::empty(event(time, 0).twin());
        let (states, seen) =
            run(vec![vec![event(1, 0), event(2, 0), anti(2), event(5, 0), event(7, 0)], vec![anti(5)]]);
        assert_eq!((states, seen.rollbacks), ([1_07, 0], vec![(0, 2)]));
    }
}
