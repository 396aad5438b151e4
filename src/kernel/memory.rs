//! The memory bound: what all workers hold in history and messages, and how much more one of them may take.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::comm::sync::AtomicIsize;

/// However generous the bound, one worker's history stays under this: more would never pay.
const MOST_HISTORY: usize = 64 << 20;
/// Likewise for the output that one worker has waiting for GVT, and again for that waiting for the sink.
const MOST_OUTPUT: usize = 1 << 20;

/// The sums over all workers. Relaxed throughout: they only steer, and an error rests on a sync's sum or
/// leaves a margin for their lag.
#[derive(Default)]
pub(crate) struct Gauge(CachePadded<[AtomicIsize; 2]>);

/// One worker's share in the gauge. It writes only after a change of a 64th of its share of the bound.
pub(crate) struct Budget<'a> {
    gauge: &'a Gauge,
    bound: isize,
    workers: isize,
    reported: [isize; 2],
    /// The sums, with this worker's part up to date.
    messages: isize,
    history: isize,
}

impl<'a> Budget<'a> {
    pub fn new(gauge: &'a Gauge, bound: usize, workers: usize) -> Self {
        let bound = bound.min(isize::MAX as usize / 4) as isize;
        Self { gauge, bound, workers: workers as isize, reported: [0; 2], messages: 0, history: 0 }
    }

    /// `messages` counts those that this worker sent and not those it received, so it may be negative.
    pub fn update(&mut self, messages: isize, history: usize) {
        let slack = self.slack() as isize;
        [self.messages, self.history] = [(0, messages), (1, history as isize)].map(|(part, own)| {
            if (own - self.reported[part]).abs() > slack {
                self.gauge.0[part].fetch_add(own - self.reported[part], Relaxed);
                self.reported[part] = own;
            }
            self.gauge.0[part].load(Relaxed) + own - self.reported[part]
        });
    }

    /// What one worker may leave out of the sums.
    pub fn slack(&self) -> usize {
        (self.bound / 64 / self.workers) as usize
    }

    pub fn used(&self) -> usize {
        (self.messages + self.history).max(0) as usize
    }

    pub fn is_exceeded(&self) -> bool {
        self.messages + self.history > self.bound
    }

    pub fn is_half_used(&self) -> bool {
        self.messages + self.history > self.bound / 2
    }

    /// Whether messages alone have grown by more than the bound since `used` bytes were in use.
    pub fn has_outgrown(&self, used: usize) -> bool {
        self.messages - used as isize > self.bound + self.bound / 8
    }

    /// One worker's share of what is free, with as much again left in reserve.
    pub fn share(&self) -> usize {
        ((self.bound - self.messages - self.history) / 2 / self.workers).max(0) as usize
    }

    /// How much more history a worker may keep that has `history` bytes of it.
    pub fn room_for_history(&self, history: usize) -> usize {
        let most = MOST_HISTORY.min((self.bound / 2 / self.workers) as usize);
        most.saturating_sub(history).min(self.share())
    }
}

/// How much output one of `workers` may have waiting at each of its two stages.
pub(crate) fn output_limit(bound: usize, workers: usize) -> usize {
    MOST_OUTPUT.min(bound / 16 / workers)
}
