//! A worker's pending events, and the order in which it runs those of a window.

use crate::kernel::{Home, Lps, Pending, SendCount};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Calendar, Header, Message};

/// Fewer cancelled timers than this are not worth a purge.
const PURGE_FLOOR: usize = 1024;
/// An LP's own events are kept in order by insertion, up to so many.
const MOST_OWN: usize = 64;

/// What a worker is to run next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stretch {
    /// A bucket has been opened, with so many events for so many LPs.
    ByLp { events: usize, lps: usize },
    /// The events before this time, in the order of time.
    ByTime(u64),
}

/// Where a message of the open bucket's time is.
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
    calendar: Calendar<Message<M, N>>,
    is_open: bool,
    /// What the running LP has sent itself within the open bucket, the latest first.
    own: Vec<Message<M, N>>,
    queue: Pending<M, N>,
    /// What the payloads outside the queue hold on the heap.
    heap_bytes: usize,
    /// How many timers have been cancelled and not yet dropped, at most.
    tombstones: usize,
    bytes_after_purge: usize,
}

impl<'a, M: Model, N: SendCount> Agenda<'a, M, N> {
    /// It runs all in the order of time, until it is [`refile`](Self::refile)d.
    pub fn new(model: &'a M, queue: Pending<M, N>) -> Self {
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

    /// Takes in the events that the calendar does not hold.
    pub fn queue(&mut self) -> &mut Pending<M, N> {
        &mut self.queue
    }

    /// Moves all events to the queue.
    pub fn gather(&mut self) -> &mut Pending<M, N> {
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

    pub fn into_queue(mut self) -> Pending<M, N> {
        self.gather();
        self.queue
    }

    /// Files all events afresh in buckets of this width. None is before `time`.
    pub fn refile(&mut self, buckets_per_unit: f64, time: u64) {
        self.gather();
        self.calendar.reset(buckets_per_unit, time);
        let reach = self.calendar.reach();
        self.queue.extract(
            self.model,
            |header| reach(header.time),
            |message| {
                self.heap_bytes += message.heap_size(self.model);
                assert!(self.calendar.push(message).is_ok());
            },
        );
    }

    /// As [`Pending::bytes`].
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.queue.bytes()
            + (self.calendar.len() + self.own.len()) * size_of::<Message<M, u64>>()
            + self.heap_bytes
    }

    /// No bucket may be open. It is the next event's key, or only its time if the calendar has that event.
    pub fn front(&mut self) -> Key {
        self.queue.front().min(Key::at(self.calendar.least()))
    }

    /// The key of the next event of `lp`, or `limit` if that is less. No bucket may be open.
    pub fn first_of(&mut self, lp: u32, limit: Key) -> Key {
        if self.front() >= limit {
            return limit;
        }
        self.gather()
            .iter()
            .filter(|message| message.receiver == lp)
            .map(|message| message.key())
            .fold(limit, Key::min)
    }

    /// About the time of the next event.
    pub fn next_time(&mut self, home: Home) -> u64 {
        self.peek(home).map_or(u64::MAX, |next| next.time).min(self.calendar.least())
    }

    pub fn len(&self) -> usize {
        self.queue.len() + self.calendar.len()
    }

    #[inline(always)]
    pub fn push(&mut self, message: Message<M, N>) {
        let heap_bytes = message.heap_size(self.model);
        match self.calendar.push(message) {
            Ok(()) => self.heap_bytes += heap_bytes,
            Err(message) if self.is_open && self.calendar.has_opened(message.time) => {
                self.heap_bytes += heap_bytes;
                self.own.push(message);
                if let [.., earlier, new] = &self.own[..]
                    && earlier.time <= new.time
                {
                    self.sort_in_own();
                }
            }
            Err(message) => self.queue.push(message, self.model),
        }
    }

    /// Moves the newest of an LP's own events to its place. So many of them are better off in the queue.
    #[inline(never)]
    fn sort_in_own(&mut self) {
        let (new, earlier) = self.own.split_last().expect("one has been added");
        let place = earlier.iter().rposition(|other| other > new).map_or(0, |at| at + 1);
        (place..earlier.len()).rev().for_each(|at| self.own.swap(at, at + 1));
        if self.own.len() > MOST_OWN {
            self.close();
        }
    }

    pub fn cancel(&mut self, tombstone: Message<M, N>) {
        self.tombstones += 1;
        self.push(tombstone);
    }

    pub fn has_tombstones(&self) -> bool {
        self.tombstones > 0
    }

    /// Whether cancelled timers make up half of all events, so that a purge pays for itself.
    pub fn is_cluttered(&self) -> bool {
        self.tombstones > PURGE_FLOOR + self.len() / 4
    }

    /// Whether a purge might free more than these `bytes`.
    pub fn may_hide(&self, bytes: usize) -> bool {
        self.tombstones > 0 && self.bytes() > self.bytes_after_purge + bytes
    }

    /// Drops all cancelled timers, and leaves the other events in the queue.
    pub fn purge(&mut self) {
        let model = self.model;
        self.gather().purge(model, |_| true);
        (self.tombstones, self.bytes_after_purge) = (0, self.bytes());
    }

    /// Prepares the next events before the time `end`. No bucket may be open.
    ///
    /// A bucket that reaches beyond `end` waits for a later window if it begins after the time `due`. Otherwise, and
    /// without `by_lp`, it runs in the order of time.
    pub fn next_stretch(
        &mut self,
        due: u64,
        end: u64,
        by_lp: bool,
        home: Home,
        lps: &Lps<M::State, N>,
    ) -> Option<Stretch> {
        let (queued, model) = (self.queue.front().time, self.model);
        let least = Some(queued.min(self.calendar.least())).filter(|&least| least < end)?;
        if self.calendar.has_passed(least) {
            return Some(Stretch::ByTime(self.calendar.passed_until(least).min(end)));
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
                self.queue.push(message, model);
            });
            return Some(Stretch::ByTime(self.calendar.passed_until(least).min(end)));
        }
        if queued < end && self.calendar.bucket_of(queued) == bucket {
            let bucket_end = self.calendar.start_of(bucket + 1, least);
            while let Some(message) = self.queue.pop_before(bucket_end, model, |_| ()) {
                self.push(message);
            }
        }
        self.calendar.open(lps.len(), |message| home.index(message.receiver));
        self.calendar.first_lps().for_each(|index| lps.prefetch(index));
        self.is_open = true;
        Some(Stretch::ByLp { events: self.calendar.left_open(), lps: self.calendar.busy_lps() })
    }

    /// What is left of the open bucket will run in the order of time.
    pub fn close(&mut self) {
        if std::mem::take(&mut self.is_open) {
            for message in std::iter::from_fn(|| self.calendar.pop()).chain(self.own.drain(..)) {
                self.heap_bytes -= message.heap_size(self.model).min(self.heap_bytes);
                self.queue.push(message, self.model);
            }
        }
    }

    /// The open bucket's next message, where it is, and its LP's index. An LP's own events are all that can come between
    /// two of the bucket's.
    #[inline(always)]
    pub fn next_by_lp(&self, home: Home) -> Option<(Source, usize, &Message<M, N>)> {
        match (self.own.last(), self.calendar.front()) {
            (None, next) => next.map(|(index, next)| (Source::Bucket, index, next)),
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
    pub fn take(&mut self, source: Source, lps: &Lps<M::State, N>, retire: impl FnOnce(Message<M, N>)) {
        let retire = |message: Message<M, N>| {
            self.heap_bytes = self.heap_bytes.saturating_sub(message.heap_size(self.model));
            retire(message);
        };
        if source == Source::Bucket {
            self.calendar.upcoming().inspect(|&index| lps.prefetch(index));
        }
        if source == Source::Own { self.own.pop() } else { self.calendar.pop() }.map(retire);
    }

    /// Takes the next message before the time `limit`, in the order of time.
    #[inline(always)]
    pub fn pop_before(&mut self, limit: u64, home: Home, lps: &Lps<M::State, N>) -> Option<Message<M, N>> {
        self.queue.pop_before(limit, self.model, |lp| lps.prefetch(home.index(lp)))
    }

    /// The next message of a stretch.
    pub fn peek(&mut self, home: Home) -> Option<Header<N>> {
        if self.is_open { self.next_by_lp(home).map(|(.., next)| **next) } else { self.queue.front_header() }
    }

    /// Takes the next messages of a stretch while they have this key: a timer and its tombstones, or one event.
    #[inline(never)]
    pub fn take_all(
        &mut self,
        key: Key,
        home: Home,
        lps: &Lps<M::State, N>,
        mut retire: impl FnMut(Message<M, N>),
    ) {
        while let Some(next) = self.peek(home).filter(|next| next.key() == key) {
            self.tombstones = self.tombstones.saturating_sub(usize::from(!next.is_event()));
            match self.next_by_lp(home) {
                Some((source, ..)) => self.take(source, lps, &mut retire),
                None => self.pop_before(u64::MAX, home, lps).into_iter().for_each(&mut retire),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::{Plain, event, lp};
    use crate::kernel::{Assignment, Placement};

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
        while let Some(stretch) = agenda.next_stretch(due, end, by_lp, home, &lps) {
            let limit = if let Stretch::ByTime(limit) = stretch { limit } else { u64::MAX };
            while let Some(next) = agenda.peek(home).filter(|next| next.time < limit) {
                agenda.take_all(next.key(), home, &lps, |event| {
                    order.push((event.time, event.receiver as usize))
                });
                (12..13).filter(|&time| time == next.time).for_each(|_| agenda.push(event(14, 0)));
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
