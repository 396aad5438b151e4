//! One worker's counts and timings, for the statistics, the controller and the profile.

use std::time::Duration;

use super::progress::Progress;
use crate::executor::Statistics;
use crate::kernel::meter::{Load, Meter};
use crate::kernel::profile::Reading;
use crate::model::Clock;

pub(crate) struct Measurements<'a> {
    /// Of this phase.
    pub counts: Statistics,
    /// `None` if the run has nothing to choose, and no profile.
    pub meter: Option<&'a mut Meter>,
    clock: Clock,
    /// How many LPs the worker holds.
    lps: u32,
    /// When the executor was ready to run events.
    resumed_at: Duration,
    /// How often a live run has stood still.
    pauses: u64,
}

impl<'a> Measurements<'a> {
    pub fn new(meter: Option<&'a mut Meter>, clock: Clock, lps: u32) -> Self {
        Self { counts: Statistics::default(), meter, clock, lps, resumed_at: Duration::ZERO, pauses: 0 }
    }

    /// The events that have run and not been undone.
    pub fn not_undone(&self) -> u64 {
        self.counts.executed - self.counts.rolled_back
    }

    pub fn note_resumption(&mut self, now: Duration) {
        self.resumed_at = now;
    }

    pub fn note_pause(&mut self) {
        self.pauses += 1;
    }

    /// `delay` is the bits of the least delay that the worker has seen between two LPs.
    pub fn note_least_delay(&mut self, delay: Option<u64>) {
        self.counts.least_delay = delay.map(|delay| self.clock.to_f64(delay));
    }

    /// The worker's totals, of which `own` has those that only its executor knows.
    pub fn load(&mut self, now: Duration, progress: &Progress, own: Load) -> Load {
        let Statistics { executed, rolled_back, routed, gvt_rounds, least_delay, .. } = self.counts;
        self.pauses += u64::from(progress.is_held());
        let mut load = Load {
            // The post that begins a phase says nothing of its pace.
            at: if gvt_rounds + executed > 0 { now.as_secs_f64() } else { 0.0 },
            resumed_at: self.resumed_at.as_secs_f64(),
            time: self.clock.to_f64(progress.gvt().time.min(self.clock.never())),
            executed,
            rolled_back,
            crossed: routed,
            rounds: gvt_rounds,
            pauses: self.pauses,
            is_held: progress.is_held(),
            least_delay,
            ..own
        };
        if let Some(meter) = &self.meter {
            (load.busy, load.service, load.probes) = (meter.busy, meter.service, meter.probes);
        }
        load
    }

    pub fn wants_reading(&self, now: Duration) -> bool {
        self.meter.as_ref().is_some_and(|meter| meter.wants_reading(now))
    }

    /// For a profile. `next_time` is that of the worker's next event, and `memory` the bytes that it holds.
    pub fn take_reading(
        &mut self,
        now: Duration,
        progress: &Progress,
        next_time: u64,
        committed: u64,
        memory: usize,
    ) {
        let Some(meter) = &mut self.meter else { return };
        let gvt = self.clock.finite(progress.gvt().time).or(self.clock.finite(progress.last_final()));
        meter.read(Reading {
            wall: now.as_secs_f64(),
            gvt: gvt.unwrap_or(0.0),
            local_time: self.clock.finite(next_time),
            committed,
            rolled_back: self.counts.rolled_back,
            memory: memory as u64,
            lps: self.lps,
            ..Reading::default()
        });
    }

    /// Ends the phase, and returns its counts.
    pub fn finish(self) -> Statistics {
        if let Some(meter) = self.meter {
            meter.end_phase(self.counts.executed, self.counts.rolled_back);
        }
        self.counts
    }
}
