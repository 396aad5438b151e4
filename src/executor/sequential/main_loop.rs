//! The outer loop of the sequential executor: batches of events, and between them measurements, halts and the watch for loops.

use std::time::{Duration, Instant};

use super::shard::SequentialShard;
use crate::executor::batch_size::BatchSize;
use crate::executor::summary::HaltReason;
use crate::executor::{Oversight, Plan, Statistics, Supervision};
use crate::kernel::meter::{Load, Meter};
use crate::kernel::profile::Reading;
use crate::kernel::{Ends, Error, Position, Stop, init_key, standstill};
use crate::model::order::Key;

/// How often the loop looks up from its events.
const BATCH_TIME: Duration = Duration::from_micros(100);

/// Advances a cut that has one worker, until the run ends or the phase does.
pub(crate) fn advance(
    position: &mut Position,
    shard: &mut dyn SequentialShard,
    plan: &Plan,
    oversight: Oversight,
) -> Result<Statistics, Error> {
    if !position.has_begun() {
        shard.init();
        shard.tally().take_error()?;
    }
    let mut run = Loop { plan, shard, started: oversight.started };
    run.run(oversight)?;

    let (has_events, least_delay) = (run.shard.has_events(), run.least_delay());
    let tally = shard.tally();
    let ending @ (stop, time) = tally.ends().reached(has_events, tally.now);
    *position = Position {
        ends: Ends { halt: None, ..tally.ends() },
        gvt: Key::at(time).max(init_key(u32::MAX)),
        last_final: tally.now,
        // Any other halt ends only the phase.
        ending: (stop != Stop::Interrupted || plan.interrupt().is_some()).then_some(ending),
        is_mid_time: stop == Stop::Interrupted && time == tally.now,
    };
    Ok(Statistics {
        executed: tally.executed,
        outputs: tally.outputs,
        peak_memory: tally.peak_memory as u64,
        least_delay,
        ..Statistics::default()
    })
}

struct Loop<'a> {
    plan: &'a Plan<'a>,
    shard: &'a mut dyn SequentialShard,
    /// When the run began.
    started: Instant,
}

impl Loop<'_> {
    fn run(&mut self, Oversight { meters, supervise, committed, .. }: Oversight) -> Result<(), Error> {
        let (mut meter, mut size) = (meters.first_mut(), BatchSize::new(BATCH_TIME));
        let mut standstill = self.plan.standstill(1);
        let resumed_at = self.started.elapsed();
        let (mut now, mut has_more) = (resumed_at, true);
        while has_more {
            // With a meter, a batch is the random gap between two timed events.
            let batch = meter.as_ref().map_or(size.events(), |meter| meter.gap);
            let (began, executed_before) = (now, self.shard.tally().executed);
            has_more = self.run_batch(batch)?;
            now = self.started.elapsed();
            if batch > 0 {
                size.observe(size.events(), (now - began).mul_f64(size.events() as f64 / batch as f64));
            }
            if let Some(meter) = &mut meter {
                meter.count_batch(self.shard.tally().executed - executed_before, now - began);
                meter.draw_gap(size.events());
                self.probe(meter, !has_more)?;
                now = self.started.elapsed();
            }

            let load = self.load(now, resumed_at);
            self.plan.settings.monitor.show(load.time, committed + load.executed);
            if has_more && load.executed > 0 {
                self.halt_if_wanted(|| supervise(&[load]));
            }
            let time = self.shard.tally().now;
            if standstill.observe(time, load.executed) {
                let tied = standstill.tell();
                if standstill::is_suspicious(tied, standstill.searched()) {
                    standstill.note_search(tied);
                    self.shard.search_for_loop(time)?;
                }
            }
        }
        if let Some(meter) = meter {
            meter.end_phase(self.shard.tally().executed, 0);
        }
        Ok(())
    }

    /// Returns whether there may be more to do.
    fn run_batch(&mut self, batch: usize) -> Result<bool, Error> {
        let has_more = self.shard.run(batch);
        self.shard.tally().take_error()?;
        Ok(has_more)
    }

    /// Times the next event by itself, and takes a reading if one is due.
    fn probe(&mut self, meter: &mut Meter, is_last: bool) -> Result<(), Error> {
        let (front, executed_before) = (self.shard.front(), self.shard.tally().executed);
        let began = self.started.elapsed();
        self.run_batch(1)?;
        let (now, executed) = (self.started.elapsed(), self.shard.tally().executed);
        if let Some((key, lp)) = front
            && executed > executed_before
        {
            meter.count_batch(1, now - began);
            meter.probe(began, key, lp, now - began);
            meter.commit(Key::MAX);
        }
        if is_last || meter.wants_reading(now) {
            let clock = self.plan.rules.clock;
            meter.read(Reading {
                wall: now.as_secs_f64(),
                gvt: clock.to_f64(self.shard.tally().now),
                local_time: front.map(|(key, _)| clock.to_f64(key.time)),
                committed: executed,
                memory: self.shard.pending().bytes as u64,
                lps: self.plan.rules.lps,
                ..Reading::default()
            });
        }
        Ok(())
    }

    fn load(&mut self, now: Duration, resumed_at: Duration) -> Load {
        let (pending, least_delay) = (self.shard.pending(), self.least_delay());
        let tally = self.shard.tally();
        Load {
            at: now.as_secs_f64(),
            resumed_at: resumed_at.as_secs_f64(),
            time: self.plan.rules.clock.to_f64(tally.now),
            committed: tally.executed,
            executed: tally.executed,
            pending: pending.messages,
            pending_bytes: pending.bytes,
            least_delay,
            ..Load::default()
        }
    }

    fn least_delay(&self) -> Option<f64> {
        self.shard.least_delay().map(|delay| self.plan.rules.clock.to_f64(delay))
    }

    /// A halt follows the last event at this time, unless an interrupt has waited too long for that.
    fn halt_if_wanted(&mut self, supervise: impl FnOnce() -> Supervision) {
        let (now, interrupt) = (self.shard.tally().now, self.plan.interrupt());
        let is_overdue = interrupt == Some(HaltReason::OverdueInterrupt);
        if is_overdue && self.shard.front().is_some_and(|(key, _)| key.time == now) {
            self.shard.tally().halt_at(now);
        } else if self.shard.tally().ends().halt.is_none()
            && (interrupt.is_some() || supervise() == Supervision::EndPhase)
        {
            self.shard.tally().halt_at(now + 1);
        }
    }
}
