//! What the window executor needs of the model's LPs and events.

use std::time::Duration;

use crate::executor::worker::{Shard, Worker};
use crate::kernel::PendingSize;
use crate::model::order::Key;

/// The events that a worker is to run next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NextEvents {
    /// A bucket has been opened, with so many events for so many LPs. They run LP by LP.
    Bucket { events: usize, lps: usize },
    /// The events before this time, in the order of time.
    Before(u64),
}

/// Where a window ends, and how its events may run.
#[derive(Clone, Copy)]
pub(crate) struct WindowEnd {
    /// No event at or after this time runs.
    pub time: u64,
    /// A bucket that the end cuts is left for a later window if it begins after this time. Otherwise its events run in the
    /// order of time, which can stop anywhere.
    pub due: u64,
    /// Whether whole buckets may run LP by LP.
    pub by_lp: bool,
}

/// A batch ends once the worker holds more than either of these, in bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct ByteLimits {
    /// For its pending events and those that it has in transit, together.
    pub events: isize,
    pub output: usize,
}

/// What a worker's events have done, beside what its statistics count.
#[derive(Clone, Copy)]
pub(crate) struct Tally {
    /// The time of the latest event that has run.
    pub latest_run: u64,
    /// The time of the latest message that has been dropped instead: a cancelled timer, or an event of a failed LP.
    pub latest_dropped: u64,
    /// The least time of any message for another worker, since the last exchange.
    pub least_sent: u64,
    /// The bytes of all messages sent since the window began.
    pub sent_bytes: usize,
}

impl Tally {
    /// The time of the latest message that has left the pending events.
    pub fn latest_taken(&self) -> u64 {
        self.latest_run.max(self.latest_dropped)
    }
}

/// What optimistic windows keep in order to undo an epoch.
#[derive(Clone, Copy, Default)]
pub(crate) struct EpochCost {
    pub bytes: usize,
    /// What copying states has taken, in this phase.
    pub copying: Duration,
    /// Whether so many epochs have passed that their messages can no longer be told apart.
    pub is_exhausted: bool,
}

/// Pending events wait in a calendar of buckets, as far as that reaches, and otherwise in the [`Shard`]'s queue.
pub(crate) trait WindowShard: Shard {
    fn tally(&mut self) -> &mut Tally;
    fn pending(&self) -> PendingSize;
    /// A lower bound on the next event's key. No bucket may be open.
    fn front(&mut self) -> Key;
    /// The bits of the least delay of any event that a handler has sent to another LP.
    fn least_delay(&self) -> Option<u64>;

    // A window.

    /// Prepares the next events before `end`, if there are any. No bucket may be open.
    fn open_next(&mut self, end: WindowEnd) -> Option<NextEvents>;
    /// The key and the receiver of the next of those.
    fn peek(&mut self) -> Option<(Key, u32)>;
    /// Takes up to `batch` of them. Returns whether there may be more.
    fn run(&mut self, next: NextEvents, batch: usize, limits: ByteLimits, worker: &mut Worker) -> bool;
    /// What is left of an open bucket will run in the order of time.
    fn close_bucket(&mut self);

    // The calendar.

    /// About the time of the next event, whether or not a bucket is open.
    fn next_time(&mut self) -> u64;
    /// Moves all events to the queue.
    fn gather(&mut self);
    /// Files all events afresh in buckets, so many to a unit of time. None is before `time`.
    fn refile(&mut self, buckets_per_unit: f64, time: u64);
    /// From now on, all events wait in the queue, and the calendar takes no memory.
    fn give_up_calendar(&mut self);
    fn has_cancelled_timers(&self) -> bool;
    /// Drops all cancelled timers if they are very many, or may take more than `tolerated_bytes`. Returns whether it did,
    /// which leaves all events in the queue.
    fn purge_if_cluttered(&mut self, tolerated_bytes: Option<usize>) -> bool;

    /// Hands over the state of `lp` for the query with this serial number. Returns the key of the LP's next event, or
    /// `limit` if that is less. No bucket may be open.
    fn hand_over_state(&mut self, lp: u32, query: u64, limit: Key) -> Key;

    // Optimistic windows.

    /// From now on, events can be undone back to this cut, and no further. `is_doomed` answers true to an event that has
    /// been asking for longer than `patience`.
    fn begin_epoch(&mut self, patience: Duration);
    /// Zero unless an epoch has begun.
    fn epoch_cost(&self) -> EpochCost;
    fn has_doomed_event(&mut self) -> bool;
    /// Restores the cut at which the epoch began, with all events in the queue. The events that run from now on have run
    /// before, so their output is dropped. No message may be in transit.
    fn roll_back(&mut self);
}
