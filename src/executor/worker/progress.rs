//! How far a worker knows the run to have got, and where it is to end.

use crate::executor::summary::{HaltReason, SyncSummary};
use crate::kernel::{Ends, Position, Stop, init_key};
use crate::model::order::Key;

/// A *halt* is an end that nobody has passed for good. Once GVT reaches it, the workers hold a cut.
#[derive(Clone, Copy)]
pub(crate) struct Halt {
    pub reason: HaltReason,
    /// The bytes in use when it was agreed.
    pub used: usize,
}

/// Invariant: GVT never falls, and does not rise beyond the estimate, the ends or the limit. The ends change only in a
/// sync, so all workers have the same ones.
pub(crate) struct Progress {
    /// No unprocessed event or undelivered message is below this.
    estimate: Key,
    /// All before this is committed.
    gvt: Key,
    /// The time of the latest event that can no longer be undone.
    last_final: u64,
    /// All before this time is final too, although no event need have run then.
    promised: u64,
    ends: Ends,
    halt: Option<Halt>,
    /// The time of the first event after the last halt.
    resumed_at: u64,
    /// A live run's limit, as last read.
    limit: u64,
}

impl Progress {
    pub fn new(Position { ends, gvt, last_final, .. }: Position, limit: u64) -> Self {
        Self { estimate: gvt, gvt, last_final, promised: 0, ends, halt: None, resumed_at: 0, limit }
    }

    pub fn estimate(&self) -> Key {
        self.estimate
    }

    pub fn gvt(&self) -> Key {
        self.gvt
    }

    pub fn last_final(&self) -> u64 {
        self.last_final
    }

    pub fn ends(&self) -> &Ends {
        &self.ends
    }

    pub fn halt(&self) -> Option<Halt> {
        self.halt
    }

    pub fn limit(&self) -> u64 {
        self.limit
    }

    /// No event at or after this may run for now.
    pub fn bound(&self) -> Key {
        self.ends.first().min(Key::at(self.limit))
    }

    /// Whether a live run stands at its limit.
    pub fn is_held(&self) -> bool {
        self.gvt.time >= self.limit
    }

    /// Whether the estimate has reached a live run's limit, so that no GVT round is needed until that rises.
    pub fn has_reached_limit(&self) -> bool {
        self.estimate.time >= self.limit
    }

    /// The bytes that were in use when a halt for memory was agreed, while it lasts.
    pub fn memory_halt(&self) -> Option<usize> {
        self.halt.filter(|halt| halt.reason == HaltReason::Memory).map(|halt| halt.used)
    }

    pub fn has_reached_end(&self) -> bool {
        self.gvt >= self.ends.first()
    }

    pub fn raise_estimate(&mut self, estimate: Key) {
        self.estimate = self.estimate.max(estimate);
    }

    /// Forgets the estimate, which an injection or a new GVT algorithm may undercut.
    pub fn restart_from(&mut self, gvt: Key, next_time: Option<u64>) {
        (self.estimate, self.resumed_at) = (gvt, next_time.unwrap_or(0));
    }

    pub fn set_limit(&mut self, limit: u64) {
        self.limit = limit;
    }

    /// Raises GVT as far as it may go. Returns whether it rose.
    pub fn advance(&mut self) -> bool {
        let before = self.gvt;
        self.gvt = before.max(self.estimate.min(self.bound()));
        self.gvt > before
    }

    /// Every `init` has run, or is about to on another worker.
    pub fn pass_init(&mut self) {
        self.gvt = init_key(u32::MAX);
    }

    /// A sync has shown that GVT has reached the end.
    pub fn pass_end(&mut self) {
        self.gvt = self.gvt.max(self.ends.first());
    }

    /// An event at `time` can no longer be undone.
    #[inline(always)]
    pub fn note_final(&mut self, time: u64) {
        self.last_final = self.last_final.max(time);
    }

    /// Nothing before `time` may be undone any more, although no event need have run then.
    pub fn promise(&mut self, time: u64) {
        self.promised = self.promised.max(time);
    }

    pub fn summary(&self) -> SyncSummary {
        let Self { gvt, last_final, promised, limit, .. } = *self;
        SyncSummary { gvt, last_final, promised, limit, ..SyncSummary::NOTHING }
    }

    pub fn adopt_stop(&mut self, end: Key) {
        self.ends.stop = Some(end);
    }

    /// Places a halt at the first time that no worker has passed for good, or at GVT if it cannot wait.
    pub fn adopt_halt(&mut self, reason: HaltReason, all: &SyncSummary) {
        // Beyond the last halt's next event, if the limit allows, so that halts cannot follow each other without progress.
        let least = if reason == HaltReason::Interrupt { 0 } else { self.resumed_at };
        let time = all.first_open_time().max(all.gvt.time.max(least).saturating_add(1)).min(all.limit);
        let key = if reason == HaltReason::OverdueInterrupt { all.gvt } else { Key::at(time) };
        self.halt = Some(Halt { reason, used: all.used });
        self.ends.halt = Some(key.min(self.ends.halt.unwrap_or(Key::MAX)));
    }

    /// Every worker knows that nothing beyond GVT has run.
    pub fn halt_at_gvt(&mut self) {
        (self.halt, self.ends.halt) = (Some(Halt { reason: HaltReason::NextPhase, used: 0 }), Some(self.gvt));
    }

    /// The workers hold a cut at the first of the ends, of which `all` is the summary. Returns its position, unless the
    /// phase goes on.
    pub fn conclude(&mut self, all: &SyncSummary, is_live: bool) -> Option<Position> {
        let is_mid_time = self.halt.is_some_and(|halt| halt.reason == HaltReason::OverdueInterrupt)
            && self.ends.is_mere_halt()
            && all.last_final >= self.gvt.time;
        let ending = self.ends.reached(all.next_time < u64::MAX || is_mid_time, all.last_final);
        // A live run that halts with no events left may yet be given some.
        let goes_on = ending.0 == Stop::Interrupted || (is_live && self.ends.is_mere_halt());
        let ending = Some(ending).filter(|_| !goes_on || all.halt >= Some(HaltReason::Interrupt));
        (self.halt, self.ends.halt) = (None, None);
        let position =
            Position { ends: self.ends, gvt: self.gvt, last_final: all.last_final, ending, is_mid_time };
        (ending.is_some() || all.halt == Some(HaltReason::NextPhase)).then_some(position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn until(time: u64) -> Progress {
        Progress::new(Position::before_init(Key::at(time)), u64::MAX)
    }

    #[test]
    fn gvt_follows_the_estimate_as_far_as_the_limit_and_the_end() {
        let mut progress = until(50);
        progress.set_limit(20);
        let mut gvt_after = |estimate, limit| {
            progress.raise_estimate(Key::at(estimate));
            progress.set_limit(limit);
            (progress.advance(), progress.gvt().time)
        };
        let steps = [(10, 20), (5, 20), (90, 20), (0, 15), (0, 99)]
            .map(|(estimate, limit)| gvt_after(estimate, limit));
        assert_eq!(steps, [(true, 10), (false, 10), (true, 20), (false, 20), (true, 50)]);
    }

    #[test]
    fn halt_lies_beyond_all_that_is_final_and_beyond_the_last_halts_next_event() {
        let all = SyncSummary { gvt: Key::at(3), last_final: 7, limit: u64::MAX, ..SyncSummary::NOTHING };
        let halt = |reason, next_time| {
            let mut progress = until(50);
            progress.restart_from(Key::at(3), Some(next_time));
            progress.adopt_halt(reason, &all);
            progress.bound().time
        };
        assert_eq!(
            [halt(HaltReason::Memory, 4), halt(HaltReason::Memory, 30), halt(HaltReason::Interrupt, 30)],
            [8, 31, 8]
        );
    }
}
