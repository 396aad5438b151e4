//! What a phase of windows takes as its lookahead: the model's own, or one that it only assumes.
//!
//! Windows with an assumed lookahead are *optimistic*. They come in *epochs*: series of windows that begin at a cut, to
//! which the workers can go back. If an event breaks the assumption, all do so, and the phase ends.

use std::time::Duration;

use super::shard::WindowShard;
use crate::executor::summary::{HaltReason, WindowReport};
use crate::executor::worker::Worker;
use crate::model::order::Key;

/// An epoch lasts at least this long, so that renewing it costs next to nothing.
const SHORTEST_EPOCH: Duration = Duration::from_millis(8);
/// Unless copies are dear, it lasts no longer than this. That bounds the work that a rollback loses, and an interrupt's
/// wait for it.
const LONGEST_EPOCH: Duration = Duration::from_millis(200);
/// Between those, an epoch lasts one part in so many of the phase so far. And it always lasts this many times as long as
/// its copies took. So neither a rollback nor copying costs more than that part.
const EPOCH_COST_DIVISOR: u32 = 16;
/// How long `is_doomed` answers false to one event. A true answer ends the phase, so this is generous.
const PATIENCE: Duration = Duration::from_millis(100);
/// Output cannot be committed in the middle of one time. Beyond this many times its limit, another executor must take over.
const MOST_OUTPUT_FULLNESS: f64 = 4.0;
/// In a shaken run, one window in so many asks for a new epoch.
const SHAKEN_EPOCH_ODDS: usize = 40;

/// All in which windows with a declared and with an assumed lookahead differ.
pub(super) trait Lookahead {
    /// The bits of the lookahead.
    fn bits(&self) -> u64;
    /// How far GVT may go, if no event is left before `next`.
    fn gvt_before(&self, next: Key) -> Key;
    /// Completes this worker's `report` on a window, after which it wants `halt`.
    fn complete_report(
        &self,
        report: &mut WindowReport,
        halt: Option<HaltReason>,
        now: Duration,
        worker: &mut Worker,
        shard: &mut dyn WindowShard,
    );
    /// Whether, after the exchange that gave `all`, the workers will never go back before `gvt`.
    fn is_past_undoing(&self, all: &WindowReport, gvt: Key) -> bool;
    /// The workers will never go back before this cut.
    fn forget_past(&mut self, now: Duration, worker: &Worker, shard: &mut dyn WindowShard);
}

/// The model's own. Nothing is ever undone.
pub(super) struct Declared(pub u64);

impl Lookahead for Declared {
    fn bits(&self) -> u64 {
        self.0
    }

    fn gvt_before(&self, next: Key) -> Key {
        next
    }

    fn complete_report(
        &self,
        _: &mut WindowReport,
        _: Option<HaltReason>,
        _: Duration,
        _: &mut Worker,
        _: &mut dyn WindowShard,
    ) {
    }

    fn is_past_undoing(&self, _: &WindowReport, _: Key) -> bool {
        true
    }

    fn forget_past(&mut self, _: Duration, _: &Worker, _: &mut dyn WindowShard) {}
}

/// A lookahead that no event has broken so far.
pub(super) struct Assumed {
    bits: u64,
    phase_began: Duration,
    epoch: EpochStart,
}

/// How things stood when the current epoch began.
#[derive(Default)]
struct EpochStart {
    at: Duration,
    gvt: Key,
    /// The time of the latest event that had run.
    latest_run: u64,
    executed: u64,
    /// What copying states had taken in this phase.
    copying: Duration,
}

impl Assumed {
    /// Begins the first epoch.
    pub fn begin(bits: u64, worker: &Worker, shard: &mut dyn WindowShard) -> Self {
        let mut assumed = Self { bits, phase_began: worker.phase.clock(), epoch: EpochStart::default() };
        assumed.forget_past(assumed.phase_began, worker, shard);
        assumed
    }

    /// Undoes the epoch, but for the output that GVT has committed. Returns the GVT at which it began.
    pub fn roll_back(self, worker: &mut Worker, shard: &mut dyn WindowShard) -> Key {
        worker.uncommitted.withdraw_from(worker.progress.gvt(), shard.outputs());
        let counts = &mut worker.measurements.counts;
        counts.rolled_back += counts.executed - self.epoch.executed;
        shard.roll_back();
        shard.tally().latest_run = self.epoch.latest_run;
        self.epoch.gvt
    }

    /// Whether the epoch has lasted long enough. `copying` is what copies have taken in this phase.
    fn is_epoch_due(&self, now: Duration, copying: Duration) -> bool {
        let share_of_phase =
            (now.saturating_sub(self.phase_began) / EPOCH_COST_DIVISOR).clamp(SHORTEST_EPOCH, LONGEST_EPOCH);
        now.saturating_sub(self.epoch.at)
            > share_of_phase.max((copying - self.epoch.copying) * EPOCH_COST_DIVISOR)
    }
}

impl Lookahead for Assumed {
    fn bits(&self) -> u64 {
        self.bits
    }

    /// After a rollback the workers must run again exactly up to GVT. Windows can do that only for a whole time.
    fn gvt_before(&self, next: Key) -> Key {
        Key::at(next.time)
    }

    fn complete_report(
        &self,
        report: &mut WindowReport,
        halt: Option<HaltReason>,
        now: Duration,
        worker: &mut Worker,
        shard: &mut dyn WindowShard,
    ) {
        let (clock, gvt, cost) =
            (worker.phase.plan.rules.clock, worker.progress.gvt().time, shard.epoch_cost());
        // Events beyond a stop may have run already, since it takes effect after the declared lookahead.
        let has_stop = worker.uncommitted.hold_on_gvt() < Key::MAX;
        let is_wrong = shard.least_delay().is_some_and(|least| least < self.bits)
            || has_stop
            || shard.has_doomed_event();
        // Optimistic windows commit only whole times, so they leave what takes more care to another executor.
        let is_clock_too_coarse = gvt < clock.never() && clock.after(gvt, self.bits) == gvt;
        let is_stuck = matches!(halt, Some(HaltReason::Memory | HaltReason::OverdueInterrupt))
            || worker.memory.is_near_limit()
            || worker.uncommitted.fullness() > MOST_OUTPUT_FULLNESS
            || is_clock_too_coarse
            || cost.is_exhausted;
        report.must_roll_back = is_wrong || is_stuck;
        report.wants_epoch = worker.shaker.choose(SHAKEN_EPOCH_ODDS) == Some(0)
            || self.is_epoch_due(now, cost.copying)
            || worker.memory.room_for_history(cost.bytes) == 0;
    }

    /// An epoch can begin only at a cut, where no worker has run an event beyond GVT.
    fn is_past_undoing(&self, all: &WindowReport, gvt: Key) -> bool {
        all.wants_epoch && all.latest < gvt.time
    }

    fn forget_past(&mut self, now: Duration, worker: &Worker, shard: &mut dyn WindowShard) {
        self.epoch = EpochStart {
            at: now,
            gvt: worker.progress.gvt(),
            latest_run: shard.tally().latest_run,
            executed: worker.measurements.counts.executed,
            // Dropping the old copies counts for the new epoch.
            copying: shard.epoch_cost().copying,
        };
        shard.begin_epoch(PATIENCE);
    }
}
