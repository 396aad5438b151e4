//! Which speculative event a worker is running, for the calling thread to see should it never end.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RunningEvent {
    pub time: u64,
    pub lp: u32,
    /// Tells it from the worker's last event, which may have had the same time and LP.
    serial: u32,
}

/// Relaxed throughout: it is only believed once it has stayed the same for seconds.
#[derive(Default)]
pub(crate) struct Running {
    time: AtomicU64,
    /// The serial number in the high half, and one more than the LP in the low half. It is zero between batches.
    event: AtomicU64,
}

impl Running {
    /// The worker begins an event, having `executed` so many.
    #[inline(always)]
    pub fn set(&self, time: u64, lp: u32, executed: u64) {
        self.time.store(time, Relaxed);
        self.event.store(executed << 32 | (u64::from(lp) + 1), Relaxed);
    }

    pub fn clear(&self) {
        self.event.store(0, Relaxed);
    }

    pub fn get(&self) -> Option<RunningEvent> {
        let event = self.event.load(Relaxed);
        let lp = (event as u32).checked_sub(1)?;
        Some(RunningEvent { time: self.time.load(Relaxed), lp, serial: (event >> 32) as u32 })
    }
}
