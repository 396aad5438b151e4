//! A worker's pending events, and the order in which it runs those of a window.

use crate::executor::windows::shard::{NextEvents, WindowEnd};
use crate::kernel::{Home, Lps, PendingOf, SendCount};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Calendar, Header, MessageOf};

/// Fewer cancelled timers than this are not worth a purge.
const PURGE_FLOOR: usize = 1024;
/// An LP's own events are kept in order by insertion, up to so many.
const MOST_SELF_SENDS: usize = 64;

/// Whether the next message is in the open bucket, or among those that the running LP has sent itself.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Bucket,
    Own,
}

/// Events that the calendar reaches wait there, to be run LP by LP. All others wait in the ordinary queue: those beyond
/// its reach until their bucket is opened, and those that it has passed to be run in the order of time.
///
/// Invariant: while a bucket is open, all events of its time are in it or in `own`.
pub(super) struct Agenda<'a, M: Model, N: SendCount> {
    model: &'a M,
    calendar: Calendar<MessageOf<M, N>>,
    is_open: bool,
    /// What the running LP has sent itself within the open bucket, the latest first.
    own: Vec<MessageOf<M, N>>,
    queue: PendingOf<M, N>,
    /// What the payloads outside the queue hold on the heap.
    heap_bytes: usize,
    /// How many timers have been cancelled and not yet dropped, at most.
    tombstones: usize,
    bytes_after_purge: usize,
}

impl<'a, M: Model, N: SendCount> Agenda<'a, M, N> {
    /// It runs all in the order of time, until it is [`refile`](Self::refile)d.
    pub fn new(model: &'a M, queue: PendingOf<M, N>) -> Self {
        Self {
            model,
            calendar: Calendar::new(),
            is_open: false,
            own: Vec::new(),
            tombstones: queue.negatives(),
            queue,
            heap_bytes: 0,
            bytes_after_purge: 0,
        }
    }

    /// The queue of the events that the calendar does not hold.
    pub fn queue(&mut self) -> &mut PendingOf<M, N> {
        &mut self.queue
    }

    /// Moves all events to the queue.
    #[inline(never)]
    pub fn gather(&mut self) -> &mut PendingOf<M, N> {
        self.close();
        self.calendar.drain(|message| self.queue.push(message, self.model));
        self.heap_bytes = 0;
        &mut self.queue
    }

    /// From now on, all events wait in the queue, and the calendar takes no memory.
    pub fn give_up_calendar(&mut self) {
        self.gather();
        self.calendar = Calendar::new();
    }

    /// All events must have been [gathered](Self::gather).
    pub fn into_queue(self) -> PendingOf<M, N> {
        assert_eq!(self.calendar.len() + self.own.len(), 0);
        self.queue
    }

    /// Files all events afresh in buckets, so many to a unit of time. None is before `time`.
    pub fn refile(&mut self, buckets_per_unit: f64, time: u64) {
        self.gather();
        self.calendar.reset(buckets_per_unit, time);
        self.queue.extract(self.model, &mut |message| {
            let heap_bytes = message.heap_size(self.model);
            let beyond_reach = self.calendar.push(message).err();
            self.heap_bytes += if beyond_reach.is_none() { heap_bytes } else { 0 };
            beyond_reach
        });
    }

    /// As [`Pending::bytes`](crate::kernel::Pending::bytes).
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.queue.bytes()
            + (self.calendar.len() + self.own.len()) * size_of::<MessageOf<M, u64>>()
            + self.heap_bytes
    }

    /// No bucket may be open. It is the next event's key, or only its time if the calendar has that event.
    #[inline(never)]
    pub fn front(&mut self) -> Key {
        self.queue.front().min(Key::at(self.calendar.least()))
    }

    /// The key of the next event of `lp`, or `limit` if that is less. No bucket may be open.
    pub fn first_of(&mut self, lp: u32, limit: Key) -> Key {
        if self.front() >= limit {
            return limit;
        }
        let mut first = limit;
        self.gather().for_each(&mut |message| {
            if message.receiver == lp {
                first = first.min(message.key());
            }
        });
        first
    }

    /// About the time of the next event.
    pub fn next_time(&mut self, home: Home) -> u64 {
        self.peek(home).map_or(u64::MAX, |next| next.time).min(self.calendar.least())
    }

    /// It leaves out the few events that the running LP has sent itself.
    pub fn len(&self) -> usize {
        self.queue.len() + self.calendar.len()
    }

    #[inline(always)]
    pub fn push(&mut self, message: MessageOf<M, N>) {
        let heap_bytes = message.heap_size(self.model);
        match self.calendar.push(message) {
            Ok(()) => self.heap_bytes += heap_bytes,
            Err(message) if self.is_open && self.calendar.has_opened(message.time) => {
                self.heap_bytes += heap_bytes;
                self.own.push(message);
                if let [.., earlier, new] = &self.own[..]
                    && earlier.time <= new.time
                {
                    self.place_newest_self_send();
                }
            }
            Err(message) => self.queue.push(message, self.model),
        }
    }

    /// Moves the newest of an LP's own events to its place. With too many, insertion is slow, so the bucket is closed.
    #[inline(never)]
    fn place_newest_self_send(&mut self) {
        let (new, earlier) = self.own.split_last().expect("one has been added");
        let place = earlier.iter().rposition(|other| other > new).map_or(0, |at| at + 1);
        for at in (place..earlier.len()).rev() {
            self.own.swap(at, at + 1);
        }
        if self.own.len() > MOST_SELF_SENDS {
            self.close();
        }
    }

    /// [`push`](Self::push) for all but the event loops. It is out of line, so that its code exists once.
    #[inline(never)]
    fn add(&mut self, message: MessageOf<M, N>) {
        self.push(message);
    }

    pub fn cancel(&mut self, tombstone: MessageOf<M, N>) {
        self.tombstones += 1;
        self.add(tombstone);
    }

    pub fn has_tombstones(&self) -> bool {
        self.tombstones > 0
    }

    /// Drops all cancelled timers if they make up half of all events, so that a purge pays for itself, or may take more than
    /// `tolerated_bytes`. Returns whether it did, which leaves the other events in the queue.
    pub fn purge_if_cluttered(&mut self, tolerated_bytes: Option<usize>) -> bool {
        // Each tombstone has its timer, so a quarter in tombstones is half of all.
        let are_many = self.tombstones > PURGE_FLOOR + self.len() / 4;
        let may_be_large = self.has_tombstones()
            && tolerated_bytes.is_some_and(|bytes| self.bytes() > self.bytes_after_purge + bytes);
        if are_many || may_be_large {
            let model = self.model;
            self.gather().purge(model);
            (self.tombstones, self.bytes_after_purge) = (0, self.bytes());
        }
        are_many || may_be_large
    }

    /// Prepares the next events before `end`, if there are any. No bucket may be open.
    pub fn open_next(&mut self, end: WindowEnd, home: Home, lps: &Lps<M::State, N>) -> Option<NextEvents> {
        let WindowEnd { time: end, due, by_lp } = end;
        let (queued, model) = (self.queue.front().time, self.model);
        let least = Some(queued.min(self.calendar.least())).filter(|&least| least < end)?;
        if self.calendar.has_passed(least) {
            return Some(NextEvents::Before(self.calendar.passed_until(least).min(end)));
        }
        let bucket = self.calendar.bucket_of(least);
        let is_whole = bucket < self.calendar.bucket_of(end);
        if !is_whole && bucket > self.calendar.bucket_of(due) {
            return None;
        }
        self.calendar.skip_to(least);
        if !(is_whole && by_lp) {
            self.calendar.pass_over(|message| {
                self.heap_bytes -= message.heap_size(model).min(self.heap_bytes);
                self.queue.add(message, model);
            });
            return Some(NextEvents::Before(self.calendar.passed_until(least).min(end)));
        }
        if queued < end && self.calendar.bucket_of(queued) == bucket {
            // These events were beyond the calendar's reach when they were sent.
            let bucket_end = self.calendar.start_of(bucket + 1, least);
            while self.queue.peek().is_some_and(|front| front.time < bucket_end) {
                let message = self.queue.pop(model).expect("it has a front");
                self.add(message);
            }
        }
        self.calendar.open(lps.len(), |message| home.index(message.receiver));
        self.calendar.first_lps().for_each(|index| lps.prefetch(index));
        self.is_open = true;
        Some(NextEvents::Bucket { events: self.calendar.left_open(), lps: self.calendar.busy_lps() })
    }

    /// What is left of the open bucket will run in the order of time.
    #[inline(never)]
    pub fn close(&mut self) {
        if std::mem::take(&mut self.is_open) {
            while let Some(message) = self.calendar.pop().or_else(|| self.own.pop()) {
                self.heap_bytes -= message.heap_size(self.model).min(self.heap_bytes);
                self.queue.add(message, self.model);
            }
        }
    }

    /// The open bucket's next message, where it is, and its LP's index. An LP's own events are all that can come between
    /// two of the bucket's.
    #[inline(always)]
    pub fn next_by_lp(&self, home: Home) -> Option<(Source, usize, &MessageOf<M, N>)> {
        match (self.own.last(), self.calendar.front()) {
            (None, next) => next.map(|(index, next)| (Source::Bucket, index, next)),
            // `&` saves a branch, and the two cheap tests mostly spare the comparison of whole keys.
            (Some(own), Some((index, next)))
                if (next.receiver == own.receiver) & (next.time <= own.time) && next < own =>
            {
                Some((Source::Bucket, index, next))
            }
            (Some(own), _) => Some((Source::Own, home.index(own.receiver), own)),
        }
    }

    /// Takes the message that [`next_by_lp`](Self::next_by_lp) has named.
    #[inline(always)]
    pub fn take(&mut self, source: Source, lps: &Lps<M::State, N>, retire: impl FnOnce(MessageOf<M, N>)) {
        let retire = |message: MessageOf<M, N>| {
            self.heap_bytes = self.heap_bytes.saturating_sub(message.heap_size(self.model));
            retire(message);
        };
        if source == Source::Bucket
            && let Some(index) = self.calendar.upcoming()
        {
            lps.prefetch(index);
        }
        if let Some(message) = if source == Source::Own { self.own.pop() } else { self.calendar.pop() } {
            retire(message);
        }
    }

    /// Takes the next message before the time `limit`, in the order of time.
    #[inline(always)]
    pub fn pop_before(&mut self, limit: u64, home: Home, lps: &Lps<M::State, N>) -> Option<MessageOf<M, N>> {
        self.queue.pop_before(limit, self.model, |lp| lps.prefetch(home.index(lp)))
    }

    /// The next message: of the open bucket if there is one, and otherwise of the queue.
    #[inline(never)]
    pub fn peek(&mut self, home: Home) -> Option<Header<N>> {
        if self.is_open { self.next_by_lp(home).map(|(.., next)| **next) } else { self.queue.front_header() }
    }

    /// Takes the message that [`peek`](Self::peek) shows, if it has this key.
    pub fn take_with_key(&mut self, key: Key, home: Home, lps: &Lps<M::State, N>) -> Option<MessageOf<M, N>> {
        let next = self.peek(home).filter(|next| next.key() == key)?;
        self.tombstones = self.tombstones.saturating_sub(usize::from(!next.is_event()));
        // With no bucket open, it is in the queue.
        let Some((source, ..)) = self.next_by_lp(home) else { return self.queue.pop(self.model) };
        let mut taken = None;
        self.take(source, lps, |message| taken = Some(message));
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{Plain, event, lp};
    use crate::kernel::{Assignment, Pending, Placement};

    /// The time and LP of each event before `end`, in the order in which they run. LP 0 sends itself one at time 12.
    fn order(due: u64, end: u64, by_lp: bool) -> Vec<(u64, usize)> {
        let (placement, mut lps) =
            (Placement::new(&Assignment::blocks(2, 1)), Lps::with_capacity(2).unwrap());
        (0..2).for_each(|_| lps.push(lp()));
        let (home, mut agenda, mut order) =
            (placement.home(0), Agenda::new(&Plain, Pending::new(0)), Vec::new());
        agenda.refile(0.1, 0);
        for (time, lp) in [(11, 1), (15, 0), (12, 0), (18, 1), (21, 1), (22, 0), (90_001, 1), (90_002, 0)] {
            agenda.push(event(time, lp));
        }
        while let Some(events) = agenda.open_next(WindowEnd { time: end, due, by_lp }, home, &lps) {
            let limit = if let NextEvents::Before(limit) = events { limit } else { u64::MAX };
            while let Some(next) = agenda.peek(home).filter(|next| next.time < limit) {
                let taken = agenda.take_with_key(next.key(), home, &lps).unwrap();
                order.push((taken.time, taken.receiver as usize));
                if taken.time == 12 {
                    agenda.push(event(14, 0));
                }
            }
            agenda.close();
        }
        order
    }

    #[test]
    fn whole_buckets_run_lp_by_lp_however_far_off_they_were() {
        let expected =
            [(12, 0), (14, 0), (15, 0), (11, 1), (18, 1), (22, 0), (21, 1), (90_002, 0), (90_001, 1)];
        assert_eq!(order(0, 100_000, true), expected);
        assert!(order(0, 100_000, false).is_sorted());
    }

    #[test]
    fn bucket_that_the_window_cuts_waits_unless_it_is_due() {
        assert_eq!(order(11, 22, true).len(), 5);
        assert_eq!(order(22, 22, true)[5..], [(21, 1)]);
    }
}
