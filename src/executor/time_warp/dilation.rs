//! Service times, and time dilation: holding a worker back to the pace of the slowest.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::comm::relay;
use crate::comm::sync::AtomicU64;
use crate::model::Clock;

/// A service time is an average over at least this long.
const AVERAGING: Duration = Duration::from_micros(500);
/// A dilated worker stops when it leads the slowest by this many seconds of that one's work.
const LEAD_TO_STOP: f64 = 500e-6;
/// It goes on at this lead. The gap makes each wait long enough to be slept.
const LEAD_TO_GO_ON: f64 = 120e-6;
/// A worker holds back only for one whose service time is this many times its own, so that noise delays nobody.
const CLEARLY_SLOWER: f64 = 1.2;
/// A service time is a moving average over about so many measurements.
const MEASUREMENTS_AVERAGED: f64 = 4.0;

/// A worker's historical service time: seconds of committed work per unit of virtual time. Its worker writes it
/// along with a GVT now and then. Relaxed throughout: it stands alone, and only steers.
#[derive(Default)]
pub(super) struct ServiceTime {
    own: AtomicU64,
    /// With time dilation, the greatest in this worker's subtree of the relay.
    slowest: AtomicU64,
}

impl ServiceTime {
    /// Zero until its worker has measured itself.
    pub fn get(&self) -> f64 {
        f64::from_bits(self.own.load(Relaxed))
    }
}

/// The greatest service time of `worker` and all beneath it, as far as its children have passed theirs up.
fn slowest_under(worker: usize, times: &[CachePadded<ServiceTime>]) -> f64 {
    let beneath = relay::children(worker, times.len()).map(|child| times[child].slowest.load(Relaxed));
    beneath.map(f64::from_bits).fold(times[worker].get(), f64::max)
}

/// How things stood when the service time was last published.
#[derive(Clone, Copy, Default)]
struct Published {
    at: Duration,
    gvt: u64,
    /// Seconds of committed work so far.
    service: f64,
}

/// Invariant: it holds a worker back only until a time on the clock, so it can delay a run but never stall it.
pub(super) struct Dilation<'a> {
    worker: usize,
    times: &'a [CachePadded<ServiceTime>],
    is_on: bool,
    published: Published,
    /// The slowest worker's service time, if this one is to hold back to it.
    slowest: Option<f64>,
    /// When GVT last rose.
    gvt_at: Duration,
    is_holding_back: bool,
    /// When it is to look again, if this pass found that it must hold back.
    wakes_at: Option<Duration>,
}

impl<'a> Dilation<'a> {
    pub fn new(worker: usize, times: &'a [CachePadded<ServiceTime>], is_on: bool) -> Self {
        let (published, gvt_at) = Default::default();
        Self {
            worker,
            times,
            is_on,
            published,
            slowest: None,
            gvt_at,
            is_holding_back: false,
            wakes_at: None,
        }
    }

    /// GVT has risen to this time, and the worker has spent `service` seconds on committed work.
    pub fn on_gvt(&mut self, clock: Clock, now: Duration, gvt: u64, service: f64) {
        self.gvt_at = now;
        let before = self.published;
        if now < before.at + AVERAGING || gvt <= before.gvt || gvt >= clock.never() {
            return;
        }
        self.published = Published { at: now, gvt, service };
        let (time, latest) =
            (&self.times[self.worker], (service - before.service) / clock.since(gvt, before.gvt));
        let smoothed = if time.get() > 0.0 {
            time.get() + (latest - time.get()) / MEASUREMENTS_AVERAGED
        } else {
            latest
        };
        // The first measurement has no known beginning.
        time.own.store(if before.at.is_zero() { 0 } else { smoothed.to_bits() }, Relaxed);
        if self.is_on {
            time.slowest.store(slowest_under(self.worker, self.times).to_bits(), Relaxed);
            self.slowest =
                Some(slowest_under(0, self.times)).filter(|&slowest| slowest > CLEARLY_SLOWER * smoothed);
        }
    }

    /// The virtual time that `worker` advances in a second of committed work, once it has measured that.
    pub fn velocity_of(&self, worker: usize) -> Option<f64> {
        let service_time = self.times[worker].get();
        (service_time > 0.0).then(|| 1.0 / service_time)
    }

    /// Whether the slowest worker, going on from GVT, is not yet near an event that is `lead` beyond it.
    pub fn holds_back(&mut self, now: Duration, lead: impl FnOnce() -> f64) -> bool {
        let Some(slowest) = self.slowest else { return false };
        let ahead = lead() * slowest - if self.is_holding_back { LEAD_TO_GO_ON } else { LEAD_TO_STOP };
        let wakes_at = self.gvt_at + Duration::from_secs_f64(if ahead > 0.0 { ahead.min(1.0) } else { 0.0 });
        self.wakes_at = Some(wakes_at).filter(|&wakes_at| wakes_at > now);
        self.is_holding_back = self.wakes_at.is_some();
        self.is_holding_back
    }

    pub fn take_alarm(&mut self) -> Option<Duration> {
        self.wakes_at.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slowest_of_128_workers_is_known_after_each_has_published_four_times() {
        for slow in 0..128 {
            let times: Vec<CachePadded<ServiceTime>> = (0..128).map(|_| CachePadded::default()).collect();
            for (worker, time) in times.iter().enumerate() {
                time.own.store(if worker == slow { 9.0f64 } else { 1.0 }.to_bits(), Relaxed);
            }
            // The worst order: each parent before its children.
            for worker in (0..4).flat_map(|_| 0..128) {
                times[worker].slowest.store(slowest_under(worker, &times).to_bits(), Relaxed);
            }
            assert_eq!(slowest_under(0, &times), 9.0, "{slow}");
        }
    }
}
