//! What the sequential loop needs of the model's LPs and events.

use crate::kernel::{Ends, Error, PendingSize, Position, Report};
use crate::model::Clock;
use crate::model::order::Key;

/// All LPs, with their pending events and the sink.
pub(crate) trait SequentialShard {
    fn tally(&mut self) -> &mut Tally;

    /// Makes every LP and queues the injections, up to the first failure.
    fn init(&mut self);
    /// Takes up to `batch` messages before the tally's limit. Returns whether there may be more.
    fn run(&mut self, batch: usize) -> bool;

    fn pending(&self) -> PendingSize;
    /// The key and the receiver of the next message.
    fn front(&mut self) -> Option<(Key, u32)>;
    /// Whether any event that has not been cancelled is pending.
    fn has_events(&mut self) -> bool;
    /// The bits of the least delay of any event that a handler has sent to another LP.
    fn least_delay(&self) -> Option<u64>;
    /// Fails if the events at `time` are in a [zero-delay loop](crate::kernel::standstill).
    fn search_for_loop(&self, time: u64) -> Result<(), Error>;
}

/// What the events of a phase have done so far, and where they must stop.
///
/// Invariant: the limit is the time of the first of the ends, or zero after a failure.
pub(crate) struct Tally {
    clock: Clock,
    ends: Ends,
    limit: u64,
    error: Option<Error>,
    /// The time of the last event.
    pub now: u64,
    pub executed: u64,
    pub outputs: u64,
    pub peak_memory: usize,
}

impl Tally {
    pub fn new(clock: Clock, Position { ends, last_final: now, .. }: Position) -> Self {
        Self {
            clock,
            ends,
            limit: ends.first().time,
            error: None,
            now,
            executed: 0,
            outputs: 0,
            peak_memory: 0,
        }
    }

    pub fn ends(&self) -> Ends {
        self.ends
    }

    /// No event at or after this time runs.
    #[inline(always)]
    pub fn limit(&self) -> u64 {
        self.limit
    }

    pub fn halt_at(&mut self, time: u64) {
        self.ends.halt = Some(Key::at(time));
        self.limit = self.limit.min(time);
    }

    /// No event runs after this one. Of several errors, the first counts.
    #[cold]
    pub fn fail(&mut self, error: Error) {
        self.error.get_or_insert(error);
        self.limit = 0;
    }

    #[inline(always)]
    pub fn has_failed(&self) -> bool {
        self.error.is_some()
    }

    pub fn take_error(&mut self) -> Result<(), Error> {
        self.error.take().map_or(Ok(()), Err)
    }

    /// The event with this key, on `lp`, is final at once, and so is what it reports.
    #[inline(never)]
    pub fn report(&mut self, event: Key, lp: u32, report: Report) {
        match report {
            Report::Notice(_) if self.has_failed() => {}
            Report::Notice(notice) => {
                if let Err(error) = notice.deliver(self.clock, event, lp) {
                    self.fail(error);
                }
            }
            Report::Barrier { .. } => {}
            Report::Stop { end } => self.limit = self.limit.min(self.ends.stop.get_or_insert(end).time),
        }
    }
}
