//! What the workers did over an interval of a run.

use crate::kernel::meter::Load;

/// Events that take longer than this, in seconds, dwarf all that the engine does for them.
const COARSE: f64 = 0.5e-6;
/// An epoch's copies come all at once, and are paid off over a long time. So a rate leaves out this share of their time.
const COPYING_DISCOUNT: f64 = 0.9;
/// That may raise the rate by at most this factor, so that an interval of nothing but copies does not look fast.
const MOST_RATE_CREDIT: f64 = 4.0;
/// With more windows than this for each event, opening their buckets may cost more than running LP by LP saves.
const MOST_WINDOWS_PER_EVENT: f64 = 0.01;
/// With as many turns as this for each event, few states are used twice while they are in the cache.
const MOST_TURNS_PER_EVENT: f64 = 0.7;

/// Each worker's totals at the end of the interval, less those at its start.
#[derive(Clone)]
pub(super) struct Sample(Vec<Load>);

impl Sample {
    pub fn between(then: &[Load], now: &[Load]) -> Self {
        let difference = |(now, then): (&Load, &Load)| Load {
            at: now.at - then.at,
            time: now.time - then.time,
            committed: now.committed.saturating_sub(then.committed),
            executed: now.executed - then.executed,
            rolled_back: now.rolled_back - then.rolled_back,
            crossed: now.crossed - then.crossed,
            turns: now.turns - then.turns,
            rounds: now.rounds - then.rounds,
            pauses: now.pauses - then.pauses + u64::from(then.is_held),
            busy: now.busy - then.busy,
            service: now.service - then.service,
            copying: now.copying - then.copying,
            probes: now.probes - then.probes,
            ..*now
        };
        Self(now.iter().zip(then).map(difference).collect())
    }

    fn sum(&self, part: impl Fn(&Load) -> f64) -> f64 {
        self.0.iter().map(part).sum()
    }

    fn mean(&self, part: impl Fn(&Load) -> f64) -> f64 {
        self.sum(part) / self.0.len() as f64
    }

    /// The share of executed events that `part` counts.
    fn share(&self, part: impl Fn(&Load) -> u64) -> f64 {
        self.sum(|load| part(load) as f64) / self.sum(|load| load.executed as f64).max(1.0)
    }

    pub fn events(&self) -> f64 {
        self.sum(|load| load.committed as f64)
    }

    pub fn rounds(&self) -> u64 {
        self.0.iter().map(|load| load.rounds).min().unwrap_or(0)
    }

    /// Whether a live run stood still for some of it.
    pub fn has_paused(&self) -> bool {
        self.0.iter().any(|load| load.pauses > 0)
    }

    /// Committed events a second, by each worker's own clock.
    pub fn rate(&self) -> f64 {
        let copying = COPYING_DISCOUNT * self.0.iter().map(|load| load.copying).fold(0.0, f64::max);
        self.sum(|load| {
            if load.at > 0.0 {
                load.committed as f64 / (load.at - copying).max(load.at / MOST_RATE_CREDIT)
            } else {
                0.0
            }
        })
    }

    /// Virtual time a second.
    pub fn velocity(&self) -> f64 {
        self.mean(|load| load.time) / self.mean(|load| load.at)
    }

    /// The share of their time in which the workers ran no events.
    pub fn waiting(&self) -> f64 {
        if self.0.len() == 1 {
            0.0
        } else {
            (1.0 - self.sum(|load| load.busy) / self.sum(|load| load.at)).clamp(0.0, 1.0)
        }
    }

    /// The share in which they copied states for an epoch.
    pub fn copying(&self) -> f64 {
        self.sum(|load| load.copying) / self.sum(|load| load.at)
    }

    /// The share of events that were undone.
    pub fn wasted(&self) -> f64 {
        self.share(|load| load.rolled_back)
    }

    /// Messages through the multirouter, for each event. Those in Time Warp's lanes are not counted.
    pub fn crossing(&self) -> f64 {
        self.share(|load| load.crossed)
    }

    /// Whether running LP by LP has little to gain: windows have few events, or few LPs have more than one in a turn.
    pub fn has_short_turns(&self) -> bool {
        let (windows, turns) = (self.share(|load| load.rounds), self.share(|load| load.turns));
        // Windows without turns had no bucket that could run whole.
        windows > MOST_WINDOWS_PER_EVENT || (windows > 0.0 && turns == 0.0) || turns >= MOST_TURNS_PER_EVENT
    }

    fn work(&self) -> f64 {
        self.sum(|load| load.at) * (1.0 - self.waiting())
    }

    /// The seconds of work in this much virtual time.
    pub fn work_within(&self, width: f64) -> f64 {
        if width > 0.0 { self.work() * width / self.mean(|load| load.time) } else { 0.0 }
    }

    /// The seconds that it would take to run the events that are pending now, which bounds what can run at once.
    pub fn pending_work(&self) -> f64 {
        self.sum(|load| load.pending as f64) * self.work() / self.sum(|load| load.executed as f64).max(1.0)
    }

    pub fn is_coarse(&self) -> bool {
        self.work() > COARSE * self.sum(|load| load.executed as f64)
    }

    /// The busiest worker's service time over the mean.
    pub fn imbalance(&self) -> f64 {
        (self.0.iter().map(|load| load.service).fold(0.0, f64::max) / self.mean(|load| load.service)).max(1.0)
    }

    /// How far `imbalance` may be off, since it rests on timed events.
    pub fn noise(&self) -> f64 {
        1.0 / self.mean(|load| load.probes as f64).sqrt()
    }
}
