//! Which speculative event a worker is running, for the calling thread to see should it never end.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// An event's time and LP, and a number that tells it from the last.
pub(crate) type Sighting = (u64, u32, u64);

/// Relaxed throughout: it is only believed once it has stayed the same for seconds.
#[derive(Default)]
pub(crate) struct Running {
    time: AtomicU64,
    /// The low half of the worker's count of events, above one more than the LP; or zero.
    event: AtomicU64,
}

impl Running {
    #[inline(always)]
    pub fn set(&self, time: u64, lp: u32, executed: u64) {
        self.time.store(time, Relaxed);
        self.event.store(executed << 32 | (u64::from(lp) + 1), Relaxed);
    }

    pub fn clear(&self) {
        self.event.store(0, Relaxed);
    }

    pub fn get(&self) -> Option<Sighting> {
        let event = self.event.load(Relaxed);
        Some((self.time.load(Relaxed), (event as u32).checked_sub(1)?, event >> 32))
    }
}
