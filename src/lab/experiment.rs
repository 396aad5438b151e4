//! An experiment's settings.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::gvt::{Gvt, Tuning, by_messages};

const MAX_NODES: usize = 1 << 20;
/// The most clients on all nodes together.
const MAX_CLIENTS: usize = 1 << 24;

/// One experiment: an algorithm, a number of nodes, and the conditions.
#[derive(Clone, Debug)]
#[must_use]
pub struct Lab {
    pub(super) gvt: Gvt,
    pub(super) nodes: usize,
    pub(super) seed: u64,
    pub(super) rounds: u32,
    pub(super) traffic: f64,
    pub(super) clients: usize,
    pub(super) priority: bool,
    pub(super) rough: bool,
    pub(super) tuning: Tuning,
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

    /// Checks the settings, without running anything.
    ///
    /// # Errors
    ///
    /// Those of [`run`](Self::run).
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
