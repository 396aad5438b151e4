//! The Time Warp simulation whose GVT is sought: one LP a node, and clients that hop between them at random.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rand::RngExt;

use crate::model::Random;
use crate::model::order::Key;

/// The mean virtual time from an event to the one that it schedules.
pub(super) const MEAN_DELAY: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    time: u64,
    id: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Message {
    pub to: usize,
    event: Event,
    anti: bool,
}

impl Message {
    pub fn key(&self) -> Key {
        Key::at(self.event.time)
    }
}

#[derive(Default)]
struct Lp {
    pending: BTreeSet<Event>,
    /// In order, each with what it sent.
    processed: VecDeque<(Event, Option<Message>)>,
    /// Antimessages that overtook their twins.
    orphans: BTreeSet<Event>,
}

/// How many unprocessed events and messages in transit there are at each virtual time.
#[derive(Default)]
struct Census(BTreeMap<u64, u32>);

impl Census {
    fn add(&mut self, event: Event) {
        *self.0.entry(event.time).or_default() += 1;
    }

    fn remove(&mut self, event: Event) {
        let count = self.0.remove(&event.time).expect("the event was counted");
        if count > 1 {
            self.0.insert(event.time, count - 1);
        }
    }
}

pub(super) struct Traffic {
    lps: Vec<Lp>,
    census: Census,
    random: Random,
    events: u64,
    /// Events schedule no more events.
    pub dying: bool,
    pub antimessages: u64,
}

impl Traffic {
    pub fn new(nodes: usize, clients: usize, random: Random) -> Self {
        let lps = (0..nodes).map(|_| Lp::default()).collect();
        let mut traffic =
            Self { lps, census: Census::default(), random, events: 0, dying: false, antimessages: 0 };
        for node in (0..nodes).cycle().take(nodes * clients) {
            let event = traffic.schedule(0);
            traffic.lps[node].pending.insert(event);
        }
        traffic
    }

    pub fn true_gvt(&self) -> Key {
        self.census.0.first_key_value().map_or(Key::MAX, |(&time, _)| Key::at(time))
    }

    pub fn local_min(&self, node: usize) -> Key {
        self.lps[node].pending.first().map_or(Key::MAX, |event| Key::at(event.time))
    }

    fn schedule(&mut self, now: u64) -> Event {
        self.events += 1;
        let event = Event { time: now + self.random.random_range(1..2 * MEAN_DELAY), id: self.events };
        self.census.add(event);
        event
    }

    /// Runs the node's next event. Its client goes on to another node, if there is one.
    pub fn process(&mut self, node: usize, outbox: &mut Vec<Message>) {
        let Some(event) = self.lps[node].pending.pop_first() else { return };
        self.census.remove(event);
        let mut sent = None;
        if !self.dying {
            let (next, nodes) = (self.schedule(event.time), self.lps.len());
            if nodes == 1 {
                self.lps[node].pending.insert(next);
            } else {
                let to = (node + self.random.random_range(1..nodes)) % nodes;
                sent = Some(Message { to, event: next, anti: false });
            }
        }
        outbox.extend(sent);

        // Fossils go by the true GVT, so that a broken algorithm cannot corrupt the traffic that exposes it.
        let gvt = self.true_gvt().time;
        let processed = &mut self.lps[node].processed;
        processed.push_back((event, sent));
        while processed.front().is_some_and(|(event, _)| event.time < gvt) {
            processed.pop_front();
        }
    }

    pub fn receive(&mut self, Message { to, event, anti }: Message, outbox: &mut Vec<Message>) {
        let lp = &mut self.lps[to];
        if !anti && lp.orphans.remove(&event) {
            self.census.remove(event);
        } else if !anti {
            lp.pending.insert(event);
            self.roll_back(to, event, outbox);
        } else {
            if lp.processed.binary_search_by_key(&event, |&(event, _)| event).is_ok() {
                self.roll_back(to, event, outbox);
            }
            self.census.remove(event);
            if self.lps[to].pending.remove(&event) {
                self.census.remove(event);
            } else {
                self.lps[to].orphans.insert(event);
            }
        }
    }

    /// Undoes the events from `first` on.
    fn roll_back(&mut self, node: usize, first: Event, outbox: &mut Vec<Message>) {
        let lp = &mut self.lps[node];
        let kept = lp.processed.partition_point(|&(event, _)| event < first);
        for (event, sent) in lp.processed.drain(kept..) {
            lp.pending.insert(event);
            self.census.add(event);
            if let Some(message) = sent {
                self.census.add(message.event);
                self.antimessages += 1;
                outbox.push(Message { anti: true, ..message });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_true_gvt_is_the_least_of_all_that_is_pending_or_in_transit_and_never_falls() {
        let mut traffic = Traffic::new(5, 2, Random::resume(1, 0));
        let (mut random, mut in_transit, mut gvt) = (Random::resume(2, 0), Vec::<Message>::new(), Key::MIN);
        let mut orphans = 0;
        for step in 0..20_000 {
            traffic.dying = step > 18_000;
            if !in_transit.is_empty() && random.random_ratio(2, 3) {
                let message = in_transit.swap_remove(random.random_range(0..in_transit.len()));
                traffic.receive(message, &mut in_transit);
                orphans += traffic.lps[message.to].orphans.len();
            } else {
                traffic.process(random.random_range(0..5), &mut in_transit);
            }
            let keys = (0..5).map(|node| traffic.local_min(node)).chain(in_transit.iter().map(Message::key));
            assert_eq!(Some(traffic.true_gvt()), keys.min());
            assert!(traffic.true_gvt() >= gvt);
            gvt = traffic.true_gvt();
        }
        assert!(traffic.antimessages > 100 && orphans > 0);
        assert_eq!(gvt, Key::MAX);
        assert!(traffic.lps.iter().all(|lp| lp.orphans.is_empty()), "every antimessage met its twin");
    }
}
