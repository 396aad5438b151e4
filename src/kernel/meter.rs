//! One worker's measurements. It times one event now and then, and counts it only if it commits.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use hdrhistogram::Histogram;

use super::profile::{LpService, Migration, Percentiles, Profile, Reading, RollbackCause, Traffic};
use crate::model::Random;
use crate::model::order::{Key, Senders};

/// What two readings of the clock add to the time between them, in seconds.
const CLOCK_COST: f64 = 30e-9;
/// How many committed probes the balancer can look back on.
const RECENT: usize = 8192;
const MOST_READINGS: usize = 256;
/// Beyond this many pairs of LPs, the rarer half is forgotten.
const MOST_PAIRS: usize = 8192;

/// A worker's running totals. Only differences within one phase mean anything.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    /// When these were taken, in seconds into the run; 0 if the phase has hardly begun.
    pub at: f64,
    /// When the worker was ready to run this phase's events, in seconds into the run.
    pub resumed_at: f64,
    /// The virtual time that is committed.
    pub time: f64,
    pub committed: u64,
    pub executed: u64,
    pub rolled_back: u64,
    /// Messages that went through the multirouter.
    pub crossed: u64,
    /// How often an LP has had its turn in windows that run LP by LP.
    pub turns: u64,
    /// GVT rounds, or windows.
    pub rounds: u64,
    /// How often a live run has stood still.
    pub pauses: u64,
    /// Whether a live run stands still now.
    pub is_held: bool,
    /// Seconds spent processing events.
    pub busy: f64,
    /// The part of `busy` that was for events which committed.
    pub service: f64,
    /// Seconds spent on the copies of epochs.
    pub copying: f64,
    /// How many timed events have committed.
    pub probes: u64,
    /// The events that are pending now.
    pub pending: usize,
    /// What those take.
    pub pending_bytes: usize,
    /// The least delay that the worker has seen between two LPs.
    pub least_delay: Option<f64>,
}

/// A timed event, which stands for all since the probe before it.
#[derive(Clone, Copy)]
pub(crate) struct Probe {
    pub at: Duration,
    pub lp: u32,
    pub sender: u32,
    /// The seconds that those events would have taken, were they all like this one.
    pub weight: f64,
    key: Key,
    /// The seconds that they took.
    pub span: f64,
}

/// How often each pair of LPs has been seen.
#[derive(Default)]
pub(crate) struct Pairs(pub HashMap<(u32, u32), u64>);

impl Pairs {
    fn add(&mut self, pair: (u32, u32)) {
        *self.0.entry(pair).or_default() += 1;
        if self.0.len() > MOST_PAIRS {
            let mut counts: Vec<u64> = self.0.values().copied().collect();
            let median = *counts.select_nth_unstable(MOST_PAIRS / 2).1;
            self.0.retain(|_, count| *count > median);
        }
    }
}

/// The meters of a run lie side by side, and every batch writes to one, so each has cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Meter {
    pub busy: f64,
    pub service: f64,
    pub dilated: f64,
    pub probes: u64,
    /// Counts from earlier placements.
    committed_before: u64,
    rolled_back_before: u64,
    /// The busy time and the count of events at the last probe.
    last_probe: (f64, u64),
    /// How many messages go by before the next probe. It is random, or probes would fall into step with the model.
    pub gap: usize,
    gaps_drawn: u64,
    events: u64,
    /// The clock and the count of events up to which the current batch has been counted.
    counted: (Duration, u64),
    uncommitted: Vec<Probe>,
    pub recent: VecDeque<Probe>,
    /// Pairs that were seen to be space-like, or to cause rollbacks, since the balancer last looked.
    pub suspects: Pairs,
    /// Only in a profiled run.
    details: Option<Box<Details>>,
    senders: Senders,
}

struct Details {
    readings: Vec<Reading>,
    interval: f64,
    weights: HashMap<u32, f64>,
    /// Time-like and space-like messages to each worker.
    traffic: HashMap<usize, [u64; 2]>,
    causes: Pairs,
    gvt_nanos: Histogram<u64>,
    rollback_lengths: Histogram<u64>,
}

fn histogram() -> Histogram<u64> {
    Histogram::new(2).expect("two digits are allowed")
}

/// The memo's test: whether the receiver advances by more than a message's `delay` while it is under way.
pub(crate) fn is_space_like(delay: f64, transit_seconds: f64, receiver_velocity: f64) -> bool {
    delay <= transit_seconds * receiver_velocity
}

impl Meter {
    pub fn new(is_profiled: bool, senders: Senders) -> Self {
        let details = || Details {
            readings: Vec::new(),
            interval: 50e-6,
            weights: HashMap::new(),
            traffic: HashMap::new(),
            causes: Pairs::default(),
            gvt_nanos: histogram(),
            rollback_lengths: histogram(),
        };
        Self { details: is_profiled.then(|| Box::new(details())), senders, ..Self::default() }
    }

    pub fn count_batch(&mut self, events: u64, took: Duration) {
        self.events += events;
        self.busy += took.as_secs_f64();
    }

    /// A batch begins, on a worker that has `executed` so many events.
    pub fn count_from(&mut self, now: Duration, executed: u64) {
        self.counted = (now, executed);
    }

    /// Counts the time and the events since the last call in this batch.
    pub fn count_until(&mut self, now: Duration, executed: u64) {
        let (then, before) = std::mem::replace(&mut self.counted, (now, executed));
        self.count_batch(executed - before, now - then);
    }

    /// Sets the next gap, which is `mean` on average.
    pub fn draw_gap(&mut self, mean: usize) {
        self.gaps_drawn += 1;
        self.gap = (Random::start(self.gaps_drawn, 0) % (2 * mean as u64 + 1)) as usize;
    }

    /// Takes in an event that was timed by itself and counted. Returns how many events it stands for.
    pub fn probe(&mut self, now: Duration, key: Key, lp: u32, took: Duration) -> u64 {
        let (busy, events) = std::mem::replace(&mut self.last_probe, (self.busy, self.events));
        let (span, events) = (self.busy - busy, self.events - events);
        // The cap keeps one descheduling from being multiplied.
        let weight =
            ((took.as_secs_f64() - CLOCK_COST).max(CLOCK_COST / 4.0) * events as f64).min(16.0 * span);
        self.uncommitted.push(Probe { at: now, lp, sender: self.senders.of(key.rank), weight, key, span });
        events
    }

    /// A probe sent a message to another worker, and stands for so many `events`.
    pub fn classify(&mut self, pair: (u32, u32), to: usize, is_space_like: bool, events: u64) {
        if is_space_like {
            self.suspects.add(pair);
        }
        if let Some(details) = &mut self.details {
            details.traffic.entry(to).or_default()[usize::from(is_space_like)] += events;
        }
    }

    /// The LP has undone `events`, all that it had from `key` on. `sender` sent the cause, if a message was.
    pub fn roll_back(&mut self, lp: u32, key: Key, events: u64, sender: Option<u32>) {
        self.uncommitted.retain(|probe| probe.lp != lp || probe.key < key);
        if let Some(sender) = sender {
            self.suspects.add((sender, lp));
        }
        if let Some(details) = &mut self.details {
            if let Some(sender) = sender {
                details.causes.add((sender, lp));
            }
            details.rollback_lengths.record(events).expect("it grows as needed");
        }
    }

    pub fn commit(&mut self, gvt: Key) {
        for probe in self.uncommitted.extract_if(.., |probe| probe.key < gvt) {
            self.service += probe.span;
            self.probes += 1;
            if self.recent.len() == RECENT {
                self.recent.pop_front();
            }
            self.recent.push_back(probe);
            if let Some(details) = &mut self.details {
                *details.weights.entry(probe.lp).or_default() += probe.weight;
            }
        }
    }

    /// Whether older probes have had to go.
    pub fn is_recent_full(&self) -> bool {
        self.recent.len() == RECENT
    }

    /// Ends a phase, in which the worker had these counts.
    pub fn end_phase(&mut self, executed: u64, rolled_back: u64) {
        self.committed_before += executed - rolled_back;
        self.rolled_back_before += rolled_back;
    }

    pub fn time_gvt(&mut self, latency: Duration) {
        if let Some(details) = &mut self.details {
            details.gvt_nanos.record(latency.as_nanos() as u64).expect("it grows as needed");
        }
    }

    pub fn wants_reading(&self, now: Duration) -> bool {
        self.details.as_ref().is_some_and(|details| {
            details.readings.last().is_none_or(|last| now.as_secs_f64() >= last.wall + details.interval)
        })
    }

    /// Completes and keeps a reading whose counts are of the current placement.
    pub fn read(&mut self, reading: Reading) {
        let Some(details) = &mut self.details else { return };
        if details.readings.len() == MOST_READINGS {
            details.readings = details.readings.iter().step_by(2).copied().collect();
            details.interval = reading.wall / (MOST_READINGS / 2) as f64;
        }
        let least = details.readings.last().map_or(0, |last| last.committed);
        details.readings.push(Reading {
            committed: least.max(self.committed_before + reading.committed),
            rolled_back: self.rolled_back_before + reading.rolled_back,
            busy: self.busy,
            service: self.service,
            dilated: self.dilated,
            ..reading
        });
    }
}

/// Fills in each reading's velocities from the one before it.
fn with_velocities(mut readings: Vec<Reading>) -> Vec<Reading> {
    for at in 1..readings.len() {
        let (last, reading) = (readings[at - 1], &mut readings[at]);
        let rate = |advance: f64, seconds: f64| (seconds > 0.0).then(|| advance / seconds);
        reading.historical_velocity = rate(reading.gvt - last.gvt, reading.service - last.service);
        let local_times = reading.local_time.zip(last.local_time);
        reading.local_velocity =
            local_times.and_then(|(now, then)| rate(now - then, reading.wall - last.wall));
    }
    readings
}

fn percentiles(histogram: &Histogram<u64>, unit: f64) -> Percentiles {
    let at = |quantile| histogram.value_at_quantile(quantile) as f64 * unit;
    Percentiles { count: histogram.len(), p50: at(0.5), p90: at(0.9), p99: at(0.99), max: at(1.0) }
}

/// Joins the meters of a profiled run that reached the virtual time `end`.
pub(crate) fn profile(meters: Vec<Meter>, migrations: Vec<Migration>, end: f64) -> Profile {
    let mut profile = Profile { migrations, ..Profile::default() };
    let (mut services, mut causes) = (HashMap::<u32, f64>::new(), HashMap::<(u32, u32), u64>::new());
    let (mut gvt_nanos, mut rollback_lengths) = (histogram(), histogram());
    for (from, meter) in meters.into_iter().enumerate() {
        let Some(details) = meter.details else { continue };
        let scale = meter.service / details.weights.values().sum::<f64>();
        for (lp, weight) in details.weights.into_iter().filter(|&(_, weight)| weight > 0.0) {
            *services.entry(lp).or_default() += weight * scale;
        }
        details.causes.0.into_iter().for_each(|(pair, count)| *causes.entry(pair).or_default() += count);
        let traffic = details.traffic.into_iter();
        profile.traffic.extend(traffic.map(|(to, [time_like, space_like])| Traffic {
            from,
            to,
            time_like,
            space_like,
        }));
        gvt_nanos += &details.gvt_nanos;
        rollback_lengths += &details.rollback_lengths;
        profile.workers.push(with_velocities(details.readings));
    }
    profile.traffic.sort_by_key(|traffic| (traffic.from, traffic.to));
    profile.lps = services
        .into_iter()
        .map(|(lp, service)| LpService { lp, service, historical_velocity: end / service })
        .collect();
    profile.lps.sort_by(|a, b| b.service.total_cmp(&a.service).then(a.lp.cmp(&b.lp)));
    let causes = causes.into_iter().map(|((sender, receiver), rollbacks)| RollbackCause {
        sender,
        receiver,
        rollbacks,
    });
    profile.rollback_causes = causes.collect();
    profile.rollback_causes.sort_by_key(|cause| (u64::MAX - cause.rollbacks, cause.sender, cause.receiver));
    profile.rollback_causes.truncate(100);
    profile.gvt_latency = percentiles(&gvt_nanos, 1e-9);
    profile.rollback_length = percentiles(&rollback_lengths, 1.0);
    profile
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn velocities_have_the_memos_edge_cases() {
        let at =
            |wall, gvt, local_time, service| Reading { wall, gvt, local_time, service, ..Reading::default() };
        let readings = with_velocities(vec![
            at(0.0, 0.0, Some(1.0), 0.0),
            at(1.0, 4.0, Some(9.0), 2.0),
            // No committed work, and a rollback.
            at(2.0, 5.0, Some(6.0), 2.0),
            // No next event.
            at(3.0, 5.0, None, 2.5),
        ]);
        let velocities: Vec<_> =
            readings.iter().map(|at| (at.historical_velocity, at.local_velocity)).collect();
        assert_eq!(velocities, [(None, None), (Some(2.0), Some(8.0)), (None, Some(-3.0)), (Some(0.0), None)]);
    }

    #[test]
    fn only_committed_work_counts_as_service() {
        let mut meter = Meter::new(true, Senders::default());
        for (time, lp, millis) in [(1, 7, 1), (2, 8, 20), (3, 7, 3), (9, 7, 500)] {
            meter.count_batch(1, Duration::from_millis(millis));
            meter.probe(Duration::ZERO, Key::at(time), lp, Duration::from_millis(millis));
        }
        meter.roll_back(8, Key::at(2), 1, Some(5));
        meter.commit(Key::at(5));
        let profile = profile(vec![meter], Vec::new(), 5.0);
        let [LpService { lp: 7, service, historical_velocity }] = profile.lps[..] else {
            panic!("{profile:?}")
        };
        assert!((service - 0.004).abs() < 1e-9 && (historical_velocity - 1250.0).abs() < 1e-3);
        assert_eq!(profile.rollback_causes, [RollbackCause { sender: 5, receiver: 8, rollbacks: 1 }]);
    }

    #[test]
    fn readings_stay_few_and_span_the_run() {
        let mut meter = Meter::new(true, Senders::default());
        for now in (0..100_000).map(Duration::from_millis) {
            if meter.wants_reading(now) {
                meter.read(Reading { wall: now.as_secs_f64(), ..Reading::default() });
            }
        }
        let readings = profile(vec![meter], Vec::new(), 1.0).workers.remove(0);
        assert!((128..=256).contains(&readings.len()));
        assert!(readings.windows(2).all(|pair| pair[1].wall - pair[0].wall < 2.0));
        assert!(readings[0].wall == 0.0 && readings.last().unwrap().wall > 99.0);
    }
}
