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

use crate::comm::Footprint;

/// The process may grow by this much, or by an eighth, before workers are suspected; and by a step while they are.
const ALLOWANCE: usize = 32 << 20;
const STEP: usize = 256 << 10;
/// How much a worker may always hold. At first, it may hold as much as would fit if each took so many bytes.
const LEAST: usize = 2;
const FIRST_GUESS: usize = 4 << 20;
const PERIOD: Duration = Duration::from_micros(250);
/// Workers that have held the same for so long wait for a slow event, and are not letting go of anything.
const STALLED: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// One for the whole run. Relaxed throughout: each word stands alone, and only steers.
pub(crate) struct RealMemory {
    held: Vec<CachePadded<AtomicUsize>>,
    allowed: AtomicUsize,
    is_near_limit: AtomicBool,
    /// When the next reading is due, in nanoseconds into the run. Whichever worker sees that first takes it.
    due: AtomicU64,
    reader: Mutex<(Option<Option<Footprint>>, Restraint)>,
}

impl RealMemory {
    pub fn new(workers: usize) -> Self {
        Self {
            held: (0..workers).map(|_| CachePadded::default()).collect(),
            allowed: AtomicUsize::new(usize::MAX),
            is_near_limit: AtomicBool::new(false),
            due: AtomicU64::new(0),
            reader: Mutex::new((None, Restraint::new())),
        }
    }

    /// A worker now holds so many events or outputs. Returns how many it may.
    pub fn observe(&self, now: Duration, worker: usize, held: usize) -> usize {
        self.held[worker].store(held, Relaxed);
        if now.as_nanos() as u64 >= self.due.load(Relaxed)
            && let Ok(mut reader) = self.reader.try_lock()
        {
            let (footprint, restraint) = &mut *reader;
            let (footprint, started) = (footprint.get_or_insert_with(Footprint::open), Instant::now());
            if let Some(((bytes, room), limit)) =
                footprint.as_mut().and_then(|it| Some((it.read()?, it.limit())))
            {
                let held = self.held.iter().map(|held| held.load(Relaxed)).max().unwrap_or(0);
                self.allowed.store(restraint.observe(now, bytes, room, held), Relaxed);
                self.is_near_limit.store(room < limit / 4, Relaxed);
            }
            // Readings take no more than a fiftieth of one worker's time, but a descheduling must not put them off.
            let period = (50 * started.elapsed()).clamp(PERIOD, 8 * PERIOD);
            self.due.store((now + period).as_nanos() as u64, Relaxed);
        }
        self.allowed.load(Relaxed)
    }

    /// The worker's phase has ended.
    pub fn release(&self, worker: usize) {
        self.held[worker].store(0, Relaxed);
    }

    /// Whether the process has used up most of what the machine or its limits allow.
    pub fn is_near_limit(&self) -> bool {
        self.is_near_limit.load(Relaxed)
    }
}

/// The rule, apart from clocks and threads.
struct Restraint {
    allowed: usize,
    /// Beyond this size, the process has grown.
    ceiling: usize,
    /// What workers held when they came under suspicion.
    suspected_at: Option<usize>,
    /// How long `allowed` waits to be doubled, and when it last changed.
    wait: Duration,
    changed_at: Duration,
    /// What workers hold, and since when.
    held: (usize, Duration),
}

impl Restraint {
    fn new() -> Self {
        Self {
            allowed: 0,
            ceiling: 0,
            suspected_at: None,
            wait: Duration::ZERO,
            changed_at: Duration::ZERO,
            held: (0, Duration::ZERO),
        }
    }

    /// Takes the size of the process, the room that its limit leaves, and the most that any worker holds. Returns the most
    /// that one may.
    fn observe(&mut self, now: Duration, bytes: usize, room: usize, held: usize) -> usize {
        if self.allowed == 0 {
            self.allowed = (room / FIRST_GUESS).clamp(LEAST, 1 << 20);
        }
        if held != self.held.0 {
            self.held = (held, now);
        }
        let is_letting_go = held > self.allowed + self.allowed / 4 && now < self.held.1 + STALLED;
        if bytes > self.ceiling {
            (self.ceiling, self.changed_at) = (bytes + STEP, now);
            match self.suspected_at {
                None if held > LEAST => (self.suspected_at, self.allowed) = (Some(held), LEAST),
                Some(_) if is_letting_go => {}
                Some(earlier) if held > (earlier / 2).max(LEAST) => {
                    (self.allowed, self.wait) =
                        ((earlier / 2).max(LEAST), (4 * self.wait).clamp(4 * PERIOD, LONGEST_WAIT));
                }
                _ => {
                    self.ceiling += ALLOWANCE.max(bytes / 8).min(room / 4);
                    (self.suspected_at, self.wait) = (None, Duration::ZERO);
                }
            }
        } else if held >= self.allowed / 4 && !is_letting_go && now >= self.changed_at + self.wait {
            (self.allowed, self.changed_at) = (2 * self.allowed, now);
        }
        self.allowed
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
        let (mut restraint, mut held, mut allowed) =
            (Restraint::new(), std::collections::VecDeque::new(), 0usize);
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
                restraint.observe(reading * PERIOD, peak + reading as usize * growth, usize::MAX, held.len());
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
        let mut restraint = Restraint::new();
        let mut allowed = |now| restraint.observe(now, MIB, usize::MAX, 10);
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
