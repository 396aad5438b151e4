//! One window: how far it reaches, and its events, bucket by bucket and batch by batch.

use std::time::Duration;

use super::bucket_width::BucketWidth;
use super::lookahead::Lookahead;
use super::reach::Reach;
use super::shard::{ByteLimits, NextEvents, WindowEnd, WindowShard};
use crate::executor::batch_size::BatchSize;
use crate::executor::worker::Worker;
use crate::executor::worker::sync::Syncs;
use crate::kernel::meter::Load;
use crate::model::order::Key;

/// How long a batch runs, before the worker checks its limits and the other workers' requests.
const BATCH_TIME: Duration = Duration::from_micros(60);
/// Output and totals are posted at least this often.
const POSTING_PERIOD: Duration = Duration::from_micros(250);
/// A window is cut short after this long, so that output and errors do not wait for a very long one.
const LONGEST_WINDOW: Duration = Duration::from_millis(20);
/// One window's output may take one part in so many of the limit, so that the next can run while the sink takes it.
const WINDOWS_TO_FILL_OUTPUT: usize = 2;

/// Runs one worker's windows. It keeps what one window has learned for the next.
pub(super) struct WindowRunner {
    reach: Reach,
    /// `None` if all events run in the order of time.
    bucket_width: Option<BucketWidth>,
    batch_size: BatchSize,
    /// When the current window began.
    began: Duration,
    /// What the current window may take in memory.
    limits: ByteLimits,
    /// The clock, as last read.
    now: Duration,
    posted_at: Duration,
    /// How often an LP has had its turn in a bucket.
    turns: u64,
}

impl WindowRunner {
    /// Files the events in buckets if windows are to run `by_lp`, and memory allows it.
    pub fn new(by_lp: bool, lookahead: u64, worker: &Worker, shard: &mut dyn WindowShard) -> Self {
        let (types, now, gvt) = (worker.phase.plan.types, worker.phase.clock(), worker.progress.gvt());
        let has_calendar = by_lp && worker.memory.room_in_calendar(shard.pending().bytes).is_some();
        let runner = Self {
            reach: Reach::new(types.clock, lookahead),
            bucket_width: has_calendar
                .then(|| BucketWidth::new(types.clock, lookahead, types.message_bytes, gvt.time)),
            batch_size: BatchSize::new(BATCH_TIME),
            began: now,
            limits: ByteLimits::default(),
            now,
            posted_at: now,
            turns: 0,
        };
        runner.refile(gvt, shard);
        runner
    }

    /// The clock, as last read.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Files all events afresh in the calendar, if there is one. None is before `gvt`.
    pub fn refile(&self, gvt: Key, shard: &mut dyn WindowShard) {
        if let Some(buckets_per_unit) = self.bucket_width.as_ref().and_then(BucketWidth::buckets_per_unit) {
            shard.refile(buckets_per_unit, gvt.time);
        }
    }

    /// Runs events from GVT on, for up to one lookahead. It may stop anywhere before that.
    pub fn run(
        &mut self,
        lookahead: &dyn Lookahead,
        syncs: &Syncs,
        worker: &mut Worker,
        shard: &mut dyn WindowShard,
    ) {
        let (gvt, bound) = (worker.progress.gvt(), worker.progress.bound());
        let room_in_calendar = self.room_in_calendar(worker, shard);
        if worker.uncommitted.is_backed_up() || gvt >= bound {
            return;
        }
        let limits = ByteLimits {
            events: event_bytes(shard)
                .saturating_add_unsigned(worker.memory.room_for_window().min(room_in_calendar)),
            output: worker.uncommitted.bytes() + worker.uncommitted.limit() / WINDOWS_TO_FILL_OUTPUT,
        };
        self.begin(limits, worker);
        let (executed_before, fullness_before) =
            (worker.measurements.counts.executed, worker.uncommitted.fullness());

        let reach = self.reach.next(gvt.time);
        let time = reach.min(bound.time).min(worker.phase.plan.rules.clock.never());
        let has_room_for_output = fullness_before <= 1.0;
        let may_run_ahead = has_room_for_output && !worker.memory.is_too_far_ahead(gvt);
        // The worker that holds GVT back always runs, or the run would stall.
        let holds_gvt_back = |shard: &mut dyn WindowShard| lookahead.gvt_before(shard.front()) <= gvt;
        if worker.progress.memory_halt().is_some() || reach.min(bound.time) <= gvt.time {
            // Memory is being counted, or the clock is too coarse for the lookahead. The event at GVT is always safe.
            self.run_event_at(gvt, worker, shard);
        } else if may_run_ahead || holds_gvt_back(shard) {
            // A bucket that the lookahead cuts can wait, and run whole in the next window. One that the bound cuts cannot.
            let due = if time == reach { gvt.time } else { time };
            // A bucket's output cannot be committed until all of it has run. So with no room for output, events run in the
            // order of time.
            let end = WindowEnd { time, due, by_lp: has_room_for_output };
            shard.tally().sent_bytes = 0;
            self.run_until(end, &|worker| syncs.is_awaited(worker), worker, shard);
            self.note_sent_bytes(gvt, worker, shard);
        }

        let events = worker.measurements.counts.executed - executed_before;
        let output = worker.uncommitted.fullness() - fullness_before;
        if let Some(width) = &mut self.bucket_width
            && width.observe(shard.tally().latest_run, events, output, shard.pending().messages)
        {
            self.refile(gvt, shard);
        }
    }

    /// After a rollback: runs the window from `gvt` again, but not beyond the whole time `until`. Nothing holds its events
    /// back, since all have run once.
    pub fn run_again(
        &mut self,
        gvt: Key,
        until: Key,
        lookahead: u64,
        worker: &mut Worker,
        shard: &mut dyn WindowShard,
    ) {
        self.begin(ByteLimits { events: isize::MAX, output: usize::MAX }, worker);
        let time = worker.phase.plan.rules.clock.after(gvt.time, lookahead).clamp(gvt.time + 1, until.time);
        let due = if time == until.time { time } else { gvt.time };
        self.run_until(WindowEnd { time, due, by_lp: true }, &|_| false, worker, shard);
    }

    /// How many more bytes of events the calendar may take. Once it is too large, it is given up for this phase.
    fn room_in_calendar(&mut self, worker: &Worker, shard: &mut dyn WindowShard) -> usize {
        if self.bucket_width.is_some() {
            if let Some(room) = worker.memory.room_in_calendar(shard.pending().bytes) {
                return room;
            }
            self.bucket_width = None;
            shard.give_up_calendar();
        }
        usize::MAX
    }

    fn begin(&mut self, limits: ByteLimits, worker: &mut Worker) {
        self.now = worker.phase.clock();
        (self.began, self.limits) = (self.now, limits);
        if let Some(meter) = &mut worker.measurements.meter {
            meter.count_from(self.now, worker.measurements.counts.executed);
        }
    }

    /// Runs the events before `end`, until memory, the clock or `is_awaited` cuts the window short.
    fn run_until(
        &mut self,
        end: WindowEnd,
        is_awaited: &dyn Fn(&Worker) -> bool,
        worker: &mut Worker,
        shard: &mut dyn WindowShard,
    ) {
        let mut goes_on = true;
        while goes_on && let Some(next) = shard.open_next(end) {
            // LPs that keep sending themselves events could keep a bucket open for ever.
            let mut most_executed = u64::MAX;
            if let (NextEvents::Bucket { events, lps }, Some(width)) = (next, &self.bucket_width) {
                self.turns += lps as u64;
                most_executed = worker.measurements.counts.executed + width.most_events(events) as u64;
            }
            while goes_on && self.run_batch(next, worker, shard) {
                goes_on = event_bytes(shard) <= self.limits.events
                    && worker.uncommitted.bytes() <= self.limits.output
                    && !worker.memory.must_stop_copying(shard.epoch_cost().bytes)
                    && worker.measurements.counts.executed < most_executed
                    && self.now - self.began < LONGEST_WINDOW
                    && !is_awaited(worker);
                if self.is_post_due() {
                    self.post(worker, shard);
                }
            }
            shard.close_bucket();
        }
    }

    /// Returns whether there may be more of the `next` events. A meter has one event timed by itself now and then.
    fn run_batch(&mut self, next: NextEvents, worker: &mut Worker, shard: &mut dyn WindowShard) -> bool {
        let until_probe = worker.measurements.meter.as_ref().map_or(usize::MAX, |meter| meter.gap);
        let probed = if until_probe == 0 { shard.peek() } else { None };
        let started = if until_probe == 0 { worker.phase.clock() } else { self.now };
        let executed_before = worker.measurements.counts.executed;
        if worker.phase.plan.types.outputs_own_memory || shard.epoch_cost().bytes > 0 {
            // Only waiting output and an epoch's copies take more memory than the sequential run would.
            worker.watch_process(self.now, 0);
        }
        let has_more = shard.run(next, until_probe.clamp(1, self.batch_size.events()), self.limits, worker);

        self.now = worker.phase.clock();
        let (executed, took) = (worker.measurements.counts.executed, self.now - started);
        let events = (executed - executed_before) as usize;
        self.batch_size.observe(events, took);
        if let Some(meter) = &mut worker.measurements.meter {
            meter.count_until(self.now, executed);
            meter.gap -= events.min(until_probe);
            if let Some((key, lp)) = probed.filter(|_| has_more) {
                // The probed message may have been a cancelled timer.
                if events > 0 {
                    meter.probe(started, key, lp, took);
                }
                meter.draw_gap(self.batch_size.events());
            }
        }
        has_more
    }

    fn run_event_at(&mut self, gvt: Key, worker: &mut Worker, shard: &mut dyn WindowShard) {
        if let Some(next) = shard.open_next(WindowEnd { time: gvt.time + 1, due: gvt.time, by_lp: false })
            && shard.front() <= gvt
        {
            shard.run(next, 1, self.limits, worker);
        }
    }

    /// Tells the owner of memory what this window has sent, and how far GVT must get to have passed all its events.
    fn note_sent_bytes(&self, gvt: Key, worker: &mut Worker, shard: &mut dyn WindowShard) {
        let mut end = Key::at(shard.tally().latest_run + 1);
        if self.bucket_width.is_none() {
            // In the order of time, all that has run is before the next event.
            end = end.min(shard.front());
        }
        worker.memory.note_window(gvt, end, shard.tally().sent_bytes);
    }

    pub fn is_post_due(&self) -> bool {
        self.now - self.posted_at > POSTING_PERIOD
    }

    /// Hands the collector all output below GVT, and this worker's totals.
    pub fn post(&mut self, worker: &mut Worker, shard: &mut dyn WindowShard) {
        let (measurements, pending) = (&mut worker.measurements, shard.pending());
        let committed = measurements.not_undone();
        self.posted_at = self.now;
        if let Some(meter) = &mut measurements.meter {
            // Windows undo no single event, so every timed one counts at once.
            meter.commit(Key::MAX);
        }
        if measurements.wants_reading(self.now) {
            measurements.take_reading(
                self.now,
                &worker.progress,
                shard.next_time(),
                committed,
                pending.bytes,
            );
        }
        measurements.note_least_delay(shard.least_delay());
        let own = Load {
            committed,
            pending: pending.messages,
            pending_bytes: pending.bytes,
            copying: shard.epoch_cost().copying.as_secs_f64(),
            turns: self.turns,
            ..Load::default()
        };
        worker.post(shard, own);
    }
}

/// What [`ByteLimits::events`] limits.
fn event_bytes(shard: &mut dyn WindowShard) -> isize {
    shard.pending().bytes as isize + shard.bytes_in_transit()
}
