//! Measuring a worker, and time dilation: holding it back to the pace of the slowest.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::Worker;
use super::flow::Permit;
use crate::comm::relay;
use crate::comm::sync::AtomicU64;
use crate::engine::cancellation::Cancellation;
use crate::engine::meter::{self, Load};
use crate::engine::profile::Reading;
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};

/// A service time is an average over at least this long.
const AVERAGING: Duration = Duration::from_micros(500);
/// A dilated worker stops when it leads the slowest by the first of these, in seconds of that one's work, and goes
/// on at the second. The gap makes each wait long enough to be slept.
const LEADS: (f64, f64) = (500e-6, 120e-6);

/// A worker's historical service time: seconds of committed work per unit of virtual time. Its worker writes it
/// along with a GVT now and then. Relaxed throughout: it stands alone, and only steers.
#[derive(Default)]
pub(crate) struct ServiceTime {
    own: AtomicU64,
    /// With time dilation, the greatest in this worker's subtree of the relay.
    slowest: AtomicU64,
}

impl ServiceTime {
    fn get(&self) -> f64 {
        f64::from_bits(self.own.load(Relaxed))
    }
}

/// The greatest service time of `worker` and all beneath it, as far as its children have passed theirs up.
fn slowest_under(worker: usize, times: &[CachePadded<ServiceTime>]) -> f64 {
    let beneath = relay::children(worker, times.len()).map(|child| times[child].slowest.load(Relaxed));
    beneath.map(f64::from_bits).fold(times[worker].get(), f64::max)
}

#[derive(Default)]
pub(super) struct Tempo {
    /// The clock, GVT and the service so far, when the service time was last published.
    published: (Duration, u64, f64),
    /// The slowest worker's service time, if this one is to hold back to it.
    slowest: Option<f64>,
    /// The clock and the count of events up to which the meter has been told.
    counted: (Duration, u64),
    /// When GVT last rose.
    gvt_at: Duration,
    is_holding_back: bool,
    /// When it is to look again, if this pass found that it must hold back.
    pub wakes_at: Option<Duration>,
    /// How long a pass typically takes, in seconds. A message waits about that long to be received.
    pub pass: f64,
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// Like `process_permitted`, with probes among the events.
    #[inline(never)]
    pub(super) fn process_measured(&mut self, permit: Permit, batch: usize) -> usize {
        self.tempo.counted = (self.now, self.statistics.executed);
        let mut taken = 0;
        while let Some(gap) = self.meter.as_ref().map(|meter| meter.gap).filter(|_| taken < batch) {
            let asked = gap.clamp(1, batch - taken);
            let got = if gap == 0 { self.probe(permit) } else { self.process_permitted(permit, asked) };
            match &mut self.meter {
                Some(meter) if gap == 0 && got > 0 => meter.draw_gap(3 * self.pace.batch()),
                Some(meter) => meter.gap -= got,
                None => {}
            }
            taken += got;
            // Large states may have used up the room for history.
            if got < asked || (!matches!(permit, Permit::Safe(_)) && self.room_for_history() == 0) {
                break;
            }
        }
        taken
    }

    /// Counts the time and the events since the last call in this batch.
    pub(super) fn count_busy(&mut self, now: Duration) {
        if let Some(meter) = &mut self.meter {
            let (then, executed) =
                std::mem::replace(&mut self.tempo.counted, (now, self.statistics.executed));
            meter.count_batch(self.statistics.executed - executed, now - then);
        }
    }

    /// Processes one message by itself, and times it. Returns whether there was one, as a count.
    fn probe(&mut self, permit: Permit) -> usize {
        let (front, executed) = (self.pending.front_header(), self.statistics.executed);
        self.mail.start_tapping();
        let started = self.shared.started.elapsed();
        let taken = self.process_permitted(permit, 1);
        let took = self.shared.started.elapsed() - started;
        let sent = self.mail.stop_tapping();
        self.count_busy(started + took);
        let ran = front.filter(|front| front.is_event() && self.statistics.executed > executed);
        if let Some((meter, event)) = self.meter.as_mut().zip(ran) {
            let events = meter.probe(started, event.key(), event.receiver, took);
            for (receiver, time) in sent {
                let to = self.shared.placement.locate(receiver).0;
                let velocity = 1.0 / self.shared.service_times[to].get();
                if velocity.is_infinite() {
                    // The receiver has not measured itself yet.
                    continue;
                }
                let is_space_like =
                    meter::is_space_like(M::Time::since(time, event.time), self.tempo.pass, velocity);
                meter.classify((event.receiver, receiver), to, is_space_like, events);
            }
        }
        taken
    }

    pub(super) fn load(&self) -> Load {
        let (executed, safe) = (self.statistics.executed, self.statistics.safe);
        let (busy, service, probes) =
            self.meter.as_ref().map_or((0.0, 0.0, 0), |meter| (meter.busy, meter.service, meter.probes));
        Load {
            committed: self.committed(),
            executed,
            safe,
            busy,
            service,
            probes,
            pending_bytes: self.pending.bytes(),
        }
    }

    /// After a commit.
    pub(super) fn measure(&mut self, has_risen: bool) {
        let Some(meter) = &mut self.meter else { return };
        meter.commit(self.gvt);
        if has_risen {
            self.tempo.gvt_at = self.now;
        }
        let (at, gvt, service) = self.tempo.published;
        if self.now >= at + AVERAGING && self.gvt.time > gvt && self.gvt.time < M::Time::NEVER {
            self.tempo.published = (self.now, self.gvt.time, meter.service);
            let (time, latest) = (
                &self.shared.service_times[self.id],
                (meter.service - service) / M::Time::since(self.gvt.time, gvt),
            );
            let smoothed = if time.get() > 0.0 { (3.0 * time.get() + latest) / 4.0 } else { latest };
            // The first stretch has no known beginning.
            time.own.store(if at.is_zero() { 0 } else { smoothed.to_bits() }, Relaxed);
            if self.shared.plan.settings.dilate {
                let times = &self.shared.service_times;
                time.slowest.store(slowest_under(self.id, times).to_bits(), Relaxed);
                let slowest = slowest_under(0, times);
                self.tempo.slowest = Some(slowest).filter(|&slowest| slowest > 1.2 * smoothed);
            }
        }
        if meter.wants_reading(self.now) {
            self.take_reading();
        }
    }

    pub(super) fn take_reading(&mut self) {
        let time = |bits: u64| (bits < M::Time::NEVER).then(|| M::Time::decode(bits).to_f64());
        let reading = Reading {
            wall: self.now.as_secs_f64(),
            gvt: time(self.gvt.time).or(time(self.last_final)).unwrap_or(0.0),
            local_time: time(self.pending.front().time),
            committed: self.committed(),
            rolled_back: self.statistics.rolled_back,
            memory: (self.pending.bytes() + self.history.bytes() + self.checkpoints.bytes()) as u64,
            lps: self.lps.len() as u32,
            ..Reading::default()
        };
        self.meter.iter_mut().for_each(|meter| meter.read(reading));
    }

    /// Whether the slowest worker, going on from GVT, is not yet near `front`.
    pub(super) fn is_dilated(&mut self, front: Key) -> bool {
        let Some(slowest) = self.tempo.slowest else { return false };
        let lead = if self.tempo.is_holding_back { LEADS.1 } else { LEADS.0 };
        let ahead = M::Time::since(front.time, self.gvt.time) * slowest - lead;
        let wakes_at =
            self.tempo.gvt_at + Duration::from_secs_f64(if ahead > 0.0 { ahead.min(1.0) } else { 0.0 });
        self.tempo.wakes_at = Some(wakes_at).filter(|&wakes_at| wakes_at > self.now);
        self.tempo.is_holding_back = self.tempo.wakes_at.is_some();
        self.tempo.is_holding_back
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
