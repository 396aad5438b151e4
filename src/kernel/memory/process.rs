//! Keeps running ahead from taking much memory that the model gives no hints of.
//!
//! A worker *holds* the events in its history and the outputs that wait for the sink. What those keep alive on the heap
//! shows only in the size of the process, along with the model's own growth and the host's. So when that size has grown,
//! workers let go of all that they hold, which frees what was theirs, and take it up again step by step. If the process
//! then grows while they hold little, the growth is not theirs.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::comm::machine::{MemoryLimits, ProcessSize, SizeReader};
use crate::kernel::lock;

/// The process may grow by this much, or by an eighth, before workers are suspected of causing it.
const ALLOWANCE: usize = 32 << 20;
/// While they are suspected, this much more counts as growth.
const STEP: usize = 256 << 10;
/// How many values a worker may always hold.
const LEAST: usize = 2;
/// At first, it may hold as many as would fit if each took so many bytes, up to the next constant.
const FIRST_GUESS_BYTES: usize = 4 << 20;
const MOST_AT_FIRST: usize = 1 << 20;
/// The size is read this often, at most.
const PERIOD: Duration = Duration::from_micros(250);
/// Readings take no more than one part in so many of one worker's time.
const READING_PARTS: u32 = 50;
/// But a worker that was descheduled during a reading must not put off the next for longer than this.
const LONGEST_PERIOD: Duration = Duration::from_millis(2);
/// Workers that have held the same for so long wait for a slow event, and are not letting go of anything.
const STALLED: Duration = Duration::from_millis(250);
/// The longest wait before workers may try to hold twice as much.
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// The process is near its limit once less than one part in so many is left.
const NEAR_LIMIT_PARTS: u64 = 4;

/// One for the whole run. Relaxed throughout: each word stands alone, and only steers.
pub(super) struct ProcessWatch {
    limits: MemoryLimits,
    /// What the limits left before the run took anything.
    room_at_start: u64,
    /// How many values each worker holds.
    held: Vec<CachePadded<AtomicUsize>>,
    /// How many each may hold.
    allowed: AtomicUsize,
    is_near_limit: AtomicBool,
    /// When the next reading is due, in nanoseconds into the run. Whichever worker sees that first takes it.
    due: AtomicU64,
    observer: Mutex<Observer>,
}

#[derive(Default)]
struct Observer {
    /// It is opened for the first reading, which most runs never take.
    reader: Option<SizeReader>,
    limit: HeldLimit,
}

impl Observer {
    fn read(&mut self) -> Option<ProcessSize> {
        if self.reader.is_none() {
            self.reader = SizeReader::open();
        }
        self.reader.as_mut()?.read()
    }
}

impl ProcessWatch {
    /// Unless it `is_measured_from_now`, all that the process has counts as the run's.
    pub fn new(limits: MemoryLimits, workers: usize, is_measured_from_now: bool) -> Self {
        let mut observer = Observer::default();
        let size_at_start = if is_measured_from_now { observer.read() } else { None };
        Self {
            limits,
            room_at_start: limits.room(size_at_start.unwrap_or_default()),
            held: (0..workers).map(|_| CachePadded::default()).collect(),
            allowed: AtomicUsize::new(usize::MAX),
            is_near_limit: AtomicBool::new(false),
            due: AtomicU64::new(0),
            observer: Mutex::new(observer),
        }
    }

    /// Whether the run could take as much again as it has taken so far.
    pub fn has_room_to_double(&self) -> bool {
        lock(&self.observer).read().is_none_or(|size| self.limits.room(size) >= self.room_at_start / 2)
    }

    /// A worker now holds so many values. Returns how many it may.
    pub fn observe(&self, now: Duration, worker: usize, held: usize) -> usize {
        self.held[worker].store(held, Relaxed);
        if now.as_nanos() as u64 >= self.due.load(Relaxed)
            && let Ok(mut observer) = self.observer.try_lock()
        {
            let started = Instant::now();
            if let Some(size) = observer.read() {
                self.follow(now, size, &mut observer.limit);
            }
            let period = (READING_PARTS * started.elapsed()).clamp(PERIOD, LONGEST_PERIOD);
            self.due.store((now + period).as_nanos() as u64, Relaxed);
        }
        self.allowed.load(Relaxed)
    }

    fn follow(&self, now: Duration, size: ProcessSize, limit: &mut HeldLimit) {
        let (room, least_limit) = (self.limits.room(size), self.limits.least());
        // Pages that were never touched matter only under a limit that counts them.
        let bytes = size.resident + if least_limit < self.limits.resident { size.mapped } else { 0 };
        let held = self.held.iter().map(|held| held.load(Relaxed)).max().unwrap_or(0);
        let narrow = |bytes: u64| bytes.try_into().unwrap_or(usize::MAX);
        self.allowed.store(limit.observe(now, narrow(bytes), narrow(room), held), Relaxed);
        self.is_near_limit.store(room < least_limit / NEAR_LIMIT_PARTS, Relaxed);
    }

    /// The worker's phase has ended.
    pub fn release(&self, worker: usize) {
        self.held[worker].store(0, Relaxed);
    }

    #[inline]
    pub fn is_near_limit(&self) -> bool {
        self.is_near_limit.load(Relaxed)
    }
}

/// The rule for how many values a worker may hold, apart from clocks and threads.
#[derive(Default)]
struct HeldLimit {
    /// Zero until the first reading.
    allowed: usize,
    /// When `allowed` last changed.
    changed_at: Duration,
    /// How long `allowed` waits after that before it doubles.
    wait: Duration,
    /// Beyond this size, the process has grown.
    ceiling: usize,
    /// What workers held when they came under suspicion.
    held_when_suspected: Option<usize>,
    /// The most that any worker holds.
    held: usize,
    /// When that last changed.
    held_since: Duration,
}

impl HeldLimit {
    /// Takes the size of the process, the room that its limit leaves, and the most that any worker holds. Returns the most
    /// that one may.
    fn observe(&mut self, now: Duration, bytes: usize, room: usize, held: usize) -> usize {
        if self.allowed == 0 {
            self.allowed = (room / FIRST_GUESS_BYTES).clamp(LEAST, MOST_AT_FIRST);
        }
        if held != self.held {
            (self.held, self.held_since) = (held, now);
        }
        let is_letting_go = held > self.allowed + self.allowed / 4 && now < self.held_since + STALLED;
        let is_in_use = held >= self.allowed / 4;
        if bytes > self.ceiling {
            (self.ceiling, self.changed_at) = (bytes + STEP, now);
            self.explain_growth(bytes, room, is_letting_go);
        } else if is_in_use && !is_letting_go && now >= self.changed_at + self.wait {
            (self.allowed, self.changed_at) = (2 * self.allowed, now);
        }
        self.allowed
    }

    /// The process has grown to so many `bytes`.
    fn explain_growth(&mut self, bytes: usize, room: usize, is_letting_go: bool) {
        match self.held_when_suspected {
            // The workers may be the cause, so they let go of everything.
            None if self.held > LEAST => (self.held_when_suspected, self.allowed) = (Some(self.held), LEAST),
            // It is too early to tell.
            Some(_) if is_letting_go => {}
            // It grows again as they near what they held before, so they are the cause. They stay at half of that, and try
            // for more ever more seldom.
            Some(before) if self.held > (before / 2).max(LEAST) => {
                self.allowed = (before / 2).max(LEAST);
                self.wait = (4 * self.wait).clamp(4 * PERIOD, LONGEST_WAIT);
            }
            // It grows while they hold little, so they are not the cause.
            _ => {
                self.ceiling += ALLOWANCE.max(bytes / 8).min(room / 4);
                (self.held_when_suspected, self.wait) = (None, Duration::ZERO);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    /// Ten seconds of a worker that takes up `pace` events a reading, up to 8,192, and lets go of one. Each weighs what
    /// `weight` says for that reading, and the model grows by `growth`. Freed memory is used again, but never returned.
    ///
    /// Returns the most that events took, and the mean held.
    fn simulate(pace: usize, growth: usize, weight: impl Fn(u32) -> usize) -> (usize, usize) {
        let (mut limit, mut held, mut allowed) =
            (HeldLimit::default(), std::collections::VecDeque::new(), 0usize);
        let (mut bytes, mut peak, mut sum) = (0, 0, 0);
        for reading in 0..40_000 {
            bytes -= held.drain(..held.len().min(pace.div_ceil(4))).sum::<usize>();
            allowed = allowed.min(8192);
            for _ in 0..pace.min(allowed.saturating_sub(held.len())) {
                held.push_back(weight(reading));
                bytes += weight(reading);
            }
            (peak, sum) = (peak.max(bytes), sum + held.len());
            allowed =
                limit.observe(reading * PERIOD, peak + reading as usize * growth, usize::MAX, held.len());
        }
        (peak, sum / 40_000)
    }

    #[test]
    fn large_payloads_are_held_to_about_the_allowance_whenever_they_begin() {
        for (pace, begin) in [(2, 0), (8, 0), (2, 20_000), (8, 20_000)] {
            let (peak, _) = simulate(pace, 0, |reading| if reading < begin { 64 } else { MIB });
            assert!((ALLOWANCE / 2..4 * ALLOWANCE).contains(&peak), "{pace} {begin}: {} MiB", peak / MIB);
        }
    }

    #[test]
    fn worker_that_cannot_let_go_is_allowed_more_after_a_while() {
        let mut limit = HeldLimit::default();
        let mut allowed = |now| limit.observe(now, MIB, usize::MAX, 10);
        assert_eq!([Duration::ZERO, STALLED / 2].map(&mut allowed), [LEAST; 2]);
        assert!((0..4).any(|reading| allowed(STALLED + reading * PERIOD) > 10));
    }

    #[test]
    fn model_that_grows_by_itself_keeps_most_of_its_speculation() {
        for growth in [0, 1000, 10_000, 100_000] {
            let (_, mean) = simulate(4000, growth, |_| 64);
            assert!(mean > 7000, "{growth}: {mean}");
        }
    }
}
