//! What the lab measures.

use std::time::Duration;

use super::time::Nanos;
use super::traffic::{MEAN_DELAY, Traffic};
use crate::gvt::Control;
use crate::model::order::Key;

/// The outcome of an experiment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The rounds measured: as many as were asked for, unless the algorithm stalled.
    pub rounds: u32,
    /// Control messages per round, acknowledgements apart.
    pub messages_per_round: f64,
    /// Acknowledgements of event messages per round.
    pub acks: f64,
    /// Control messages that the busiest node sent or received per round, acknowledgements apart.
    pub busiest_node_messages: f64,
    /// The mean time from a round's first message until some node knows its estimate.
    pub round_time: Duration,
    /// How far an estimate is behind the true GVT when a node gets it, on average. The unit is the mean virtual
    /// time from an event to the one that it schedules.
    pub lag: f64,
    /// Antimessages in the traffic per round.
    pub antimessages: f64,
    /// Estimates above the true GVT, below the node's previous one, or unlike another node's for that round.
    pub violations: u64,
    /// Rounds stopped, control messages swamped the machine, or some node never learned that the traffic ended.
    pub stalled: bool,
}

/// Watches every estimate and control message. It measures from the end of the first round, a warm-up, to the
/// end of the last, so that each round's update is counted once.
#[derive(Default)]
pub(super) struct Meter {
    rounds: usize,
    /// Each round's estimate.
    estimates: Vec<Key>,
    /// How many estimates each node has had, and the latest.
    known: Vec<(usize, Key)>,
    /// The nodes that know that the traffic has ended.
    finished: usize,
    /// The rounds that ended after the traffic did.
    pub idle_rounds: usize,
    round_start: Option<Nanos>,
    pub last_round_end: Nanos,
    round_times: Nanos,
    messages: u64,
    acks: u64,
    messages_by_node: Vec<u64>,
    /// The traffic's count at the start of the measurement, and at the end of its latest round.
    antimessages: (u64, u64),
    lags: f64,
    lag_samples: u64,
    violations: u64,
}

impl Meter {
    pub fn new(nodes: usize, rounds: u32) -> Self {
        let (known, messages_by_node) = (vec![(0, Key::MIN); nodes], vec![0; nodes]);
        Self { rounds: rounds as usize, known, messages_by_node, ..Self::default() }
    }

    fn measuring(&self) -> bool {
        (1..=self.rounds).contains(&self.estimates.len())
    }

    pub fn has_measured(&self) -> bool {
        self.estimates.len() > self.rounds
    }

    pub fn all_finished(&self) -> bool {
        self.finished == self.known.len()
    }

    pub fn control(&mut self, now: Nanos, from: usize, to: usize, message: &Control) {
        if !self.measuring() {
            return;
        }
        if message.is_acknowledgement() {
            self.acks += 1;
            return;
        }
        self.messages += 1;
        self.messages_by_node[from] += 1;
        self.messages_by_node[to] += 1;
        if !message.is_update() {
            self.round_start.get_or_insert(now);
        }
    }

    pub fn estimate(&mut self, now: Nanos, node: usize, gvt: Key, traffic: &Traffic) {
        let (truth, (round, previous)) = (traffic.true_gvt(), self.known[node]);
        self.known[node] = (round + 1, gvt.max(previous));
        self.finished += usize::from(gvt == Key::MAX && previous != Key::MAX);
        if self.measuring() && truth != Key::MAX {
            self.lags += truth.time.saturating_sub(gvt.time) as f64 / MEAN_DELAY as f64;
            self.lag_samples += 1;
        }
        if round == self.estimates.len() {
            self.end_round(now, traffic);
            self.estimates.push(gvt);
        }
        self.violations += u64::from(gvt > truth || gvt < previous || gvt != self.estimates[round]);
    }

    fn end_round(&mut self, now: Nanos, traffic: &Traffic) {
        if self.measuring() {
            self.round_times += self.round_start.take().map_or(0, |start| now.saturating_sub(start));
            self.antimessages.1 = traffic.antimessages;
        } else if self.estimates.is_empty() {
            self.antimessages = (traffic.antimessages, traffic.antimessages);
        } else if traffic.true_gvt() == Key::MAX {
            self.idle_rounds += 1;
        }
        self.last_round_end = now;
    }

    pub fn report(&self, stalled: bool) -> Report {
        let rounds = self.estimates.len().saturating_sub(1).min(self.rounds) as u32;
        let per_round = |total: u64| total as f64 / f64::from(rounds.max(1));
        Report {
            rounds,
            messages_per_round: per_round(self.messages),
            acks: per_round(self.acks),
            busiest_node_messages: per_round(self.messages_by_node.iter().copied().max().unwrap_or(0)),
            round_time: Duration::from_nanos(self.round_times) / rounds.max(1),
            lag: self.lags / self.lag_samples.max(1) as f64,
            antimessages: per_round(self.antimessages.1 - self.antimessages.0),
            violations: self.violations,
            stalled,
        }
    }
}
