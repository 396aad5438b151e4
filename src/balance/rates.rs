//! How many events a second the current phase commits, measured over short intervals.

use std::collections::VecDeque;

use super::sample::Sample;
use crate::kernel::meter::Load;

/// The shortest interval over which a rate is measured, in seconds.
pub(super) const INTERVAL: f64 = 0.7e-3;
/// A rate is the median of up to so many intervals.
pub(super) const MOST_INTERVALS: usize = 7;
/// An interval has at least so many events for each worker.
const LEAST_EVENTS_PER_WORKER: f64 = 32.0;
/// Events commit in GVT rounds, so an interval has at least so many of those.
const LEAST_ROUNDS: u64 = 4;
/// After so many seconds, an interval needs no more rounds. Outside a trial, one event is then enough.
const LONGEST_INTERVAL: f64 = 20.0 * INTERVAL;
/// In a trial it ends early, though not before so many seconds, if the old strategy would by now have committed [`FAR_BEHIND`]
/// times as many events, and at least [`TELLING_EVENTS_PER_WORKER`].
const SHORTEST_HOPELESS_INTERVAL: f64 = 2.0 * INTERVAL;
const FAR_BEHIND: f64 = 2.0;
const TELLING_EVENTS_PER_WORKER: f64 = 256.0;

/// The workers' totals at one moment.
#[derive(Clone)]
pub(super) struct Snapshot {
    /// In seconds into the run.
    pub at: f64,
    pub loads: Vec<Load>,
}

impl Snapshot {
    pub fn new(at: f64, loads: &[Load]) -> Self {
        Self { at, loads: loads.to_vec() }
    }
}

struct Interval {
    start: Snapshot,
    rate: f64,
}

/// What has become of the current interval.
pub(super) enum Measured {
    TooShort,
    /// A live run stood still for some of it, so it was thrown away.
    Paused,
    /// It has ended. This is what the workers did in all the latest intervals together.
    Ended(Sample),
}

/// It lasts for one phase.
pub(super) struct Rates {
    current_start: Snapshot,
    /// The newest first.
    latest: VecDeque<Interval>,
}

impl Rates {
    pub fn starting_at(start: Snapshot) -> Self {
        Self { current_start: start, latest: VecDeque::new() }
    }

    /// Takes in the workers' totals. In a trial, `rate_to_beat` is that of the strategy before it.
    pub fn observe(&mut self, now: f64, loads: &[Load], rate_to_beat: Option<f64>) -> Measured {
        let (seconds, sample) =
            (now - self.current_start.at, Sample::between(&self.current_start.loads, loads));
        if sample.has_paused() {
            self.current_start = Snapshot::new(now, loads);
            return Measured::Paused;
        }
        let workers = loads.len() as f64;
        let has_rounds = loads.len() == 1 || sample.rounds() >= LEAST_ROUNDS || seconds > LONGEST_INTERVAL;
        let is_complete =
            seconds >= INTERVAL && sample.events() >= LEAST_EVENTS_PER_WORKER * workers && has_rounds;
        let is_overdue = match rate_to_beat {
            Some(rate) => {
                let telling = (FAR_BEHIND * sample.events()).max(TELLING_EVENTS_PER_WORKER * workers);
                // Workers that have not waited at all have yet to post their totals. A lone worker never waits, and its
                // interval is complete as soon as it has the events.
                seconds > SHORTEST_HOPELESS_INTERVAL && seconds * rate > telling && sample.waiting() > 0.0
            }
            None => seconds > LONGEST_INTERVAL && sample.events() > 0.0,
        };
        if !is_complete && !is_overdue {
            return Measured::TooShort;
        }
        let start = std::mem::replace(&mut self.current_start, Snapshot::new(now, loads));
        self.latest.truncate(MOST_INTERVALS - 1);
        self.latest.push_front(Interval { start, rate: sample.rate() });
        let oldest = self.latest.back().expect("one has just been added");
        Measured::Ended(Sample::between(&oldest.start.loads, loads))
    }

    /// How many intervals the [`median`](Self::median) rests on.
    pub fn intervals(&self) -> usize {
        self.latest.len()
    }

    /// In committed events a second.
    pub fn median(&self) -> f64 {
        let mut rates: Vec<_> = self.latest.iter().map(|interval| interval.rate).collect();
        rates.sort_by(f64::total_cmp);
        // The upper one of two, since noise only ever lowers a rate.
        rates.get(rates.len() / 2).copied().unwrap_or(0.0)
    }
}
