//! One worker's account: what it holds, what all hold together, and how much more it may take for each purpose.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::process::ProcessWatch;
use super::sent_ahead::SentAhead;
use crate::comm::sync::AtomicIsize;
use crate::kernel::Error;
use crate::model::Clock;
use crate::model::order::Key;

/// However generous the bound, one worker's history stays under this: more would never pay.
const MOST_HISTORY_BYTES: usize = 64 << 20;
/// A worker writes to the sums only after a change of one part in so many of its share of the bound. So writes are rare,
/// and the sums are right to within that part of the bound.
const SLACK_PARTS: isize = 64;
/// An error that rests on the sums leaves one part in so many of the bound for their lag.
const MARGIN_PARTS: isize = 8;
/// During a halt for memory, workers count their events again whenever the sums have grown by one part in so many of the
/// bound, but by at least the next constant.
const RECOUNT_PARTS: usize = 32;
const LEAST_RECOUNT_BYTES: usize = 64 << 10;
/// With its open bucket, a calendar needs thrice the size of its events, and a copy as they leave it.
const CALENDAR_COPIES: usize = 4;
/// However tight the bound, a window or a calendar may take this much, which no machine would miss.
const NEGLIGIBLE_BYTES: usize = 1 << 20;

/// The sums over all workers of this process. Relaxed throughout: they only steer, and an error rests on a sync's sum or
/// leaves a margin for their lag.
#[derive(Default)]
pub(super) struct Sums {
    messages: AtomicIsize,
    history: AtomicIsize,
}

/// What one worker holds, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    /// Pending events, and messages that it holds back.
    pub pending: usize,
    /// Events that it has sent to other workers, less those that it has received.
    pub in_transit: isize,
    /// History that it could do without.
    pub history: usize,
    /// What counts for its peak alone, because it has limits of its own: output, and the history of the event at GVT.
    pub other: usize,
}

/// One worker's part in one of the [`Sums`].
struct Part<'a> {
    sum: &'a AtomicIsize,
    /// What the sum has of this worker's.
    written: isize,
    /// The sum, with this worker's part up to date.
    total: isize,
}

impl Part<'_> {
    fn update(&mut self, own: isize, slack: isize) {
        if (own - self.written).abs() > slack {
            self.sum.fetch_add(own - self.written, Relaxed);
            self.written = own;
        }
        self.total = self.sum.load(Relaxed) + own - self.written;
    }
}

/// It lasts for one phase, and takes its part out of the sums when it is dropped.
pub(crate) struct Account<'a> {
    bound: isize,
    clock: Clock,
    id: usize,
    workers: isize,
    messages: Part<'a>,
    history: Part<'a>,
    peak: usize,
    sent_ahead: SentAhead,
    process: &'a ProcessWatch,
    /// How many values that may own memory the size of the process lets this worker hold.
    most_held: usize,
}

impl<'a> Account<'a> {
    pub(super) fn new(
        bound: usize,
        clock: Clock,
        sums: &'a Sums,
        process: &'a ProcessWatch,
        id: usize,
        workers: usize,
    ) -> Self {
        let part = |sum| Part { sum, written: 0, total: 0 };
        Self {
            // So that no sum below overflows.
            bound: bound.min(isize::MAX as usize / 4) as isize,
            clock,
            id,
            workers: workers as isize,
            messages: part(&sums.messages),
            history: part(&sums.history),
            peak: 0,
            sent_ahead: SentAhead::default(),
            process,
            most_held: usize::MAX,
        }
    }

    pub fn update(&mut self, Usage { pending, in_transit, history, other }: Usage) {
        let slack = self.slack() as isize;
        self.peak = self.peak.max(pending + history + other);
        self.messages.update(pending as isize + in_transit, slack);
        self.history.update(history as isize, slack);
    }

    /// The most that this worker has held.
    pub fn peak(&self) -> usize {
        self.peak
    }

    /// What one worker may leave out of the sums. Less than this is not worth a purge either.
    pub fn slack(&self) -> usize {
        (self.bound / SLACK_PARTS / self.workers) as usize
    }

    /// What all workers hold.
    pub fn used(&self) -> usize {
        (self.messages.total + self.history.total).max(0) as usize
    }

    /// Whether the run must halt, and count what the sequential run would hold.
    pub fn is_exceeded(&self) -> bool {
        self.used() > self.bound as usize
    }

    /// During such a halt: whether it is time to count again, when `counted` bytes were in use the last time.
    pub fn is_due_for_recount(&self, counted: usize) -> bool {
        self.used() > counted + (self.bound as usize / RECOUNT_PARTS).max(LEAST_RECOUNT_BYTES)
    }

    /// Fails if messages alone have grown by more than the bound since `used_before` bytes were in use. While events run in
    /// the sequential order, that shows that the sequential run would fail too.
    pub fn check_growth(&self, used_before: usize, gvt: Key) -> Result<(), Error> {
        if self.messages.total - used_before as isize > self.bound + self.bound / MARGIN_PARTS {
            return Err(Error::memory(self.clock, self.used() - used_before, self.bound as usize, gvt));
        }
        Ok(())
    }

    /// This worker's share of what is free, with as much again left in reserve.
    fn free_share(&self) -> usize {
        ((self.bound - self.messages.total - self.history.total) / 2 / self.workers).max(0) as usize
    }

    /// How much more history this worker may keep, if it has `history_bytes` of it.
    pub fn room_for_history(&self, history_bytes: usize) -> usize {
        let most = MOST_HISTORY_BYTES.min((self.bound / 2 / self.workers) as usize);
        most.saturating_sub(history_bytes).min(self.free_share())
    }

    /// How many more entries of `entry_bytes` it may add to a history that has so many `entries` and `bytes`.
    pub fn room_for_entries(&self, entries: usize, bytes: usize, entry_bytes: usize) -> usize {
        (self.room_for_history(bytes) / entry_bytes).min(self.most_held.saturating_sub(entries))
    }

    /// How much it may spend on keeping one copy of each LP's state, which leaves as much for history.
    pub fn room_for_saved_states(&self) -> usize {
        if self.is_near_limit() { 0 } else { self.free_share() / 2 }
    }

    /// How many more bytes of events a calendar may take that has `pending_bytes`; `None` if it has too many already.
    pub fn room_in_calendar(&self, pending_bytes: usize) -> Option<usize> {
        let most = (self.bound / self.workers) as usize / CALENDAR_COPIES;
        most.max(NEGLIGIBLE_BYTES).checked_sub(pending_bytes)
    }

    /// By how much one window may add to this worker's events before the others hear of it.
    pub fn room_for_window(&self) -> usize {
        self.free_share().min(self.most_sent_ahead())
    }

    fn most_sent_ahead(&self) -> usize {
        (2 * self.slack()).max(NEGLIGIBLE_BYTES)
    }

    /// A window's events, all before `end`, have sent so many bytes.
    pub fn note_window(&mut self, gvt: Key, end: Key, sent_bytes: usize) {
        self.sent_ahead.add(gvt, end, sent_bytes);
    }

    /// The most that this worker has sent from windows which `gvt` has not passed.
    pub fn sent_ahead(&self, gvt: Key) -> usize {
        self.sent_ahead.bytes(gvt)
    }

    /// Whether this worker must wait for the others. Nothing takes back what it sends ahead of them in windows, so it gets
    /// only so far ahead once half of the bound is used.
    pub fn is_too_far_ahead(&self, gvt: Key) -> bool {
        self.used() > self.bound as usize / 2 && self.sent_ahead(gvt) > self.most_sent_ahead()
    }

    /// This worker holds so many history entries or outputs that can own memory. The size of the process decides how many it
    /// [may](Self::most_held).
    pub fn watch_process(&mut self, now: Duration, held: usize) {
        self.most_held = self.process.observe(now, self.id, held);
    }

    pub fn most_held(&self) -> usize {
        self.most_held
    }

    /// Whether copies that take so many bytes by the hints must grow no more, since they may hold far more than that.
    #[inline]
    pub fn must_stop_copying(&self, copied_bytes: usize) -> bool {
        copied_bytes > 0 && self.is_near_limit()
    }

    /// Whether the process has used up most of what its limits allow, so that copies of states must go.
    #[inline]
    pub fn is_near_limit(&self) -> bool {
        self.process.is_near_limit()
    }
}

impl Drop for Account<'_> {
    fn drop(&mut self) {
        self.messages.update(0, 0);
        self.history.update(0, 0);
        self.process.release(self.id);
    }
}
