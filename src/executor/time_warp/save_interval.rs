//! Chooses how often states are copied, from what copies and events cost and how often they are rolled back.
//!
//! All LPs share one interval, but for those whose copies are far dearer than most. Each of those has its own.

use std::time::Duration;

/// Beyond this, a longer shared interval saves little and makes rollbacks slow.
const LONGEST_SHARED_INTERVAL: f64 = 32.0;
/// An LP has an interval of its own if a copy of it takes longer than this, and than so many typical events.
const DEAR_COPY_NANOS: f64 = 2000.0;
const DEAR_COPY_EVENTS: f64 = 8.0;
const LONGEST_OWN_INTERVAL: f64 = 1024.0;
/// Copies this cheap, or under this share of an event, are not worth avoiding, and too short to time well.
const CHEAP_COPY_NANOS: f64 = 150.0;
const CHEAP_COPY_SHARE: f64 = 0.25;
/// Between two copies that are timed, along with their events, so many are not.
const UNTIMED_COPIES: u32 = 15;
/// A typical cost is a moving average over about so many samples.
const SAMPLES_AVERAGED: f64 = 8.0;
/// So that one descheduling counts for little, a sample is cut to so many times the typical cost, and so much more.
const MOST_SAMPLE_FACTOR: f64 = 4.0;
const MOST_SAMPLE_EXTRA_NANOS: f64 = 500.0;

pub(super) struct SaveInterval {
    /// A state is copied before every so many events of its LP.
    shared: u32,
    /// Whether the caller has set it.
    is_fixed: bool,
    until_sample: u32,
    /// What a copy typically takes.
    copy_nanos: f64,
    /// What an event typically takes.
    event_nanos: f64,
    rollback_share: f64,
    has_dear_lps: bool,
}

impl SaveInterval {
    pub fn new(fixed: Option<u32>) -> Self {
        Self {
            shared: fixed.unwrap_or(1),
            is_fixed: fixed.is_some(),
            until_sample: 0,
            copy_nanos: 0.0,
            event_nanos: 0.0,
            rollback_share: 0.0,
            has_dear_lps: false,
        }
    }

    #[inline(always)]
    pub fn shared(&self) -> u32 {
        self.shared
    }

    /// Whether any LP is to be copied less often than at every event.
    pub fn is_periodic(&self) -> bool {
        self.shared > 1 || self.has_dear_lps
    }

    /// A copy is about to be made. Returns whether it is its turn to be timed.
    #[inline(always)]
    pub fn wants_sample(&mut self) -> bool {
        self.until_sample = self.until_sample.checked_sub(1).unwrap_or(UNTIMED_COPIES);
        self.until_sample == 0
    }

    /// Learns from one copy and its event. Returns the LP's own interval, or zero if it needs none.
    pub fn sample(&mut self, copy: Duration, event: Duration) -> u32 {
        let nanos = copy.as_nanos() as f64;
        let is_dear = !self.is_fixed && nanos > DEAR_COPY_NANOS.max(DEAR_COPY_EVENTS * self.event_nanos);
        let own_interval = if is_dear { self.best_for(nanos).min(LONGEST_OWN_INTERVAL) as u32 } else { 0 };
        self.has_dear_lps |= is_dear;
        for (typical, took) in [(&mut self.copy_nanos, copy), (&mut self.event_nanos, event)] {
            let sample =
                (took.as_nanos() as f64).min(MOST_SAMPLE_FACTOR * *typical + MOST_SAMPLE_EXTRA_NANOS);
            *typical += (sample - *typical) / SAMPLES_AVERAGED;
        }
        own_interval
    }

    /// Chooses the shared interval for this share of events rolled back.
    pub fn tune(&mut self, rollback_share: f64) {
        self.rollback_share = rollback_share;
        if !self.is_fixed {
            let pays = self.copy_nanos > CHEAP_COPY_NANOS.max(CHEAP_COPY_SHARE * self.event_nanos);
            let best = self.best_for(self.copy_nanos).clamp(1.0, LONGEST_SHARED_INTERVAL);
            self.shared = if pays { best as u32 } else { 1 };
        }
    }

    /// Per event, an interval χ costs copy/χ in saving and share × event × (χ − 1)/2 in coasting. This is where the sum is least.
    fn best_for(&self, copy_nanos: f64) -> f64 {
        (2.0 * copy_nanos / (self.rollback_share * self.event_nanos).max(1e-3)).sqrt()
    }
}
