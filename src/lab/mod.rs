//! Compares the GVT algorithms on a simulated machine of any size.
//!
//! The lab drives the engine's own state machines over a seeded network, under the traffic of a small Time Warp
//! simulation with stragglers and antimessages. It knows the true GVT at every step, and checks every estimate
//! against it. All times are simulated, so the same settings give the same [`Report`] on every run.
//!
//! ```
//! use warpline::{Gvt, lab::Lab};
//!
//! let report = Lab::new(Gvt::Bellenot, 64).seed(7).run()?;
//! assert!(report.messages_per_round < 4.0 * 64.0);
//! assert_eq!(report.violations, 0);
//! # Ok::<(), warpline::lab::Error>(())
//! ```

mod machine;
mod meter;
mod network;
#[cfg(test)]
mod tests;
mod traffic;

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::gvt::{Gvt, Tuning, by_messages};
use machine::Machine;
pub use meter::Report;

const MAX_NODES: usize = 1 << 20;
/// The most clients on all nodes together.
const MAX_CLIENTS: usize = 1 << 24;

/// One experiment: an algorithm, a number of nodes, and the conditions.
#[derive(Clone, Debug)]
#[must_use]
pub struct Lab {
    gvt: Gvt,
    nodes: usize,
    seed: u64,
    rounds: u32,
    traffic: f64,
    clients: usize,
    priority: bool,
    rough: bool,
    tuning: Tuning,
}

/// Why an experiment cannot be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The algorithm sends no control messages, so it has nothing to do on a simulated network.
    #[error(
        "the lab cannot run {0}: it works through barriers, reductions or shared memory, and the lab \
         simulates only messages"
    )]
    NotByMessages(Gvt),
    /// A setting is out of range. The text names it and its limits.
    #[error("{0}")]
    Setting(String),
}

impl Lab {
    /// An experiment with `gvt` on 1 to 1,048,576 nodes.
    pub fn new(gvt: Gvt, nodes: usize) -> Self {
        let tuning = Tuning { interval: Duration::from_millis(10), fan_in: None, report_length: None };
        Self {
            gvt,
            nodes,
            seed: 0,
            rounds: 10,
            traffic: 1.0,
            clients: 4,
            priority: false,
            rough: false,
            tuning,
        }
    }

    /// Seeds the network, the clocks and the traffic. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// How many rounds to measure, after one to warm up. The default is 10.
    pub fn rounds(self, rounds: u32) -> Self {
        Self { rounds, ..self }
    }

    /// How many events a node tries to run each millisecond; each sends one message. The default is 1. At 0 the
    /// machine is idle but for GVT, and from about 20 the nodes never rest.
    pub fn traffic(self, events_per_millisecond: f64) -> Self {
        Self { traffic: events_per_millisecond, ..self }
    }

    /// How many events each node starts with. More make longer queues. The default is 4.
    pub fn clients(self, per_node: usize) -> Self {
        Self { clients: per_node, ..self }
    }

    /// Whether control messages jump the queue of messages waiting at a node. By default they do not.
    pub fn priority(self, priority: bool) -> Self {
        Self { priority, ..self }
    }

    /// Whether to provoke races: messages are held up and nodes oversleep at random, clocks differ by
    /// milliseconds, and nodes ask for rounds early. Off by default.
    pub fn rough(self, rough: bool) -> Self {
        Self { rough, ..self }
    }

    /// The rest between two rounds, or the width of a time quantum: 10 µs to a minute. The default is 10 ms.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.tuning.interval = interval;
        self
    }

    /// How many other nodes report to one master of [`Gvt::TimeQuantum`]. The default is 128.
    pub fn fan_in(mut self, nodes: usize) -> Self {
        self.tuning.fan_in = Some(nodes);
        self
    }

    /// How many quanta's receipts fit in one report of [`Gvt::TimeQuantum`]. The default is 4.
    pub fn report_length(mut self, quanta: usize) -> Self {
        self.tuning.report_length = Some(quanta);
        self
    }

    /// Gives the error that [`run`](Self::run) would, without running anything.
    pub fn check(&self) -> Result<(), Error> {
        by_messages(self.gvt, 0..1, 1, &self.tuning).ok_or(Error::NotByMessages(self.gvt))?;
        within("the number of nodes", self.nodes, 1..=MAX_NODES)?;
        within("the number of rounds", self.rounds, 1..=u32::MAX)?;
        within("the traffic", self.traffic, 0.0..=1000.0)?;
        within("the number of clients per node", self.clients, 1..=MAX_CLIENTS / self.nodes)?;
        within("the interval", self.tuning.interval, Duration::from_micros(10)..=Duration::from_secs(60))?;
        self.tuning.fan_in.map_or(Ok(()), |nodes| within("the fan-in", nodes, 2..=usize::MAX))?;
        self.tuning.report_length.map_or(Ok(()), |quanta| within("the report length", quanta, 1..=usize::MAX))
    }

    /// Measures the rounds, then lets the traffic die out and waits until every node knows that it has.
    ///
    /// # Errors
    /// If a setting is out of range, or the algorithm is [`Gvt::Speedes`] or [`Gvt::Fujimoto`].
    pub fn run(&self) -> Result<Report, Error> {
        self.check()?;
        let parts = by_messages(self.gvt, 0..self.nodes, self.nodes, &self.tuning)
            .ok_or(Error::NotByMessages(self.gvt))?;
        Ok(Machine::new(self, parts).run())
    }
}

fn within<T: PartialOrd + Debug>(name: &str, value: T, range: RangeInclusive<T>) -> Result<(), Error> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(Error::Setting(format!(
        "{name} must be from {:?} to {:?}, not {value:?}",
        range.start(),
        range.end()
    )))
}

/// A moment or a span of the simulated machine's real time, in nanoseconds.
type Nanos = u64;

const MICROSECOND: Nanos = 1_000;
const MILLISECOND: Nanos = 1_000_000;
