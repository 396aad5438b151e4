//! Where a run's time went, in the terms of Bellenot's memo on load balancing.
//!
//! *Service time* is the real time that it takes to advance one unit of virtual time, and *virtual velocity* is its
//! reciprocal. Service times and traffic are estimated from a sample of events.

/// Measurements of one run, from [`Simulation::profile`](crate::Simulation::profile).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Profile {
    /// Each worker's readings, evenly spaced by the wall clock: at most 256, however long the run. A worker has none
    /// for times when the run used fewer.
    pub workers: Vec<Vec<Reading>>,
    /// The LPs that were sampled, the busiest first.
    pub lps: Vec<LpService>,
    /// Messages between each pair of workers that had any.
    pub traffic: Vec<Traffic>,
    /// Up to 100 pairs of LPs, those that caused most rollbacks first.
    pub rollback_causes: Vec<RollbackCause>,
    /// The latest changes of placement, up to 256, in order.
    pub migrations: Vec<Migration>,
    /// Seconds from a worker's asking for GVT to its getting one.
    pub gvt_latency: Percentiles,
    /// Events undone by one rollback.
    pub rollback_length: Percentiles,
}

/// One worker at one moment. Counts and seconds are totals since the start; velocities are since its last reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// Seconds since the start.
    pub wall: f64,
    /// GVT.
    pub gvt: f64,
    /// The time of its next event, if it has one.
    pub local_time: Option<f64>,
    /// Events that it has committed.
    pub committed: u64,
    /// Events that it has undone.
    pub rolled_back: u64,
    /// Seconds spent processing events, whether or not they committed.
    pub busy: f64,
    /// Seconds spent on events that committed.
    pub service: f64,
    /// Seconds for which time dilation held it back.
    pub dilated: f64,
    /// Bytes of history and messages that it holds.
    pub memory: u64,
    /// LPs that it holds.
    pub lps: u32,
    /// GVT's advance per second of committed work. It is never negative, and `None` without any such work.
    pub historical_velocity: Option<f64>,
    /// Local time's advance per second of wall clock. It is negative after a long rollback, and `None` if the worker
    /// had no next event at either reading.
    pub local_velocity: Option<f64>,
}

/// One LP's committed work, over the whole run.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LpService {
    /// The LP.
    pub lp: u32,
    /// Seconds spent on its committed events.
    pub service: f64,
    /// The run's virtual time per second of that work.
    pub historical_velocity: f64,
}

/// Events that one worker sent to another, by the memo's test.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Traffic {
    /// The sending worker.
    pub from: usize,
    /// The receiving worker.
    pub to: usize,
    /// Those whose delay is more than the receiver advances while they are under way. They seldom cause rollbacks.
    pub time_like: u64,
    /// The rest.
    pub space_like: u64,
}

/// Rollbacks that one LP's stragglers and antimessages caused at another.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RollbackCause {
    /// The LP that sent them; `u32::MAX` for injections.
    pub sender: u32,
    /// The LP that was rolled back.
    pub receiver: u32,
    /// How often.
    pub rollbacks: u64,
}

/// A change of placement.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Migration {
    /// Seconds since the start.
    pub wall: f64,
    /// The virtual time at which it happened.
    pub time: f64,
    /// LPs that changed worker.
    pub lps: u32,
    /// The workers that ran from then on.
    pub workers: usize,
}

/// A distribution, to two significant digits. All are zero if `count` is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Percentiles {
    /// How many values there were.
    pub count: u64,
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The greatest.
    pub max: f64,
}
