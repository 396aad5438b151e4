//! The simulated network, and the agenda of which node runs next.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use rand::RngExt;

use super::Lab;
use super::time::{MICROSECOND, MILLISECOND, Nanos};
use super::traffic::Message;
use crate::gvt::{Control, Tag};
use crate::model::Random;

/// A packet takes the latency, and up to the jitter more.
const LATENCY: Nanos = 20 * MICROSECOND;
const JITTER: Nanos = 10 * MICROSECOND;
/// In rough conditions one packet in eight is held up for as much as this.
const HOLD_UP: Nanos = 3 * MILLISECOND;

pub(super) enum Packet {
    Event(Message, Tag),
    Control(Control),
}

/// Arrival times, with the slots of the packets. The earliest is on top.
type Arrivals = BinaryHeap<Reverse<(Nanos, usize)>>;

#[derive(Default)]
struct Port {
    events: Arrivals,
    control: Arrivals,
    /// When this node's latest control message to each other node arrives, and the last of those times.
    sent: BTreeMap<usize, Nanos>,
    all_arrived: Nanos,
    busy_until: Nanos,
    /// The node's one live entry in the agenda.
    wake: Option<Nanos>,
}

pub(super) struct Network {
    ports: Vec<Port>,
    /// Each with its sender.
    packets: Vec<Option<(usize, Packet)>>,
    free: Vec<usize>,
    agenda: BinaryHeap<Reverse<(Nanos, usize)>>,
    random: Random,
    priority: bool,
    rough: bool,
}

impl Network {
    pub fn new(lab: &Lab, random: Random) -> Self {
        Self {
            ports: (0..lab.nodes).map(|_| Port { wake: Some(0), ..Port::default() }).collect(),
            packets: Vec::new(),
            free: Vec::new(),
            agenda: (0..lab.nodes).map(|node| Reverse((0, node))).collect(),
            random,
            priority: lab.priority,
            rough: lab.rough,
        }
    }

    /// The packets that are on their way or waiting at a node.
    pub fn backlog(&self) -> usize {
        self.packets.len() - self.free.len()
    }

    /// Those of them that are for this node.
    pub fn bound_for(&self, node: usize) -> usize {
        self.ports[node].events.len() + self.ports[node].control.len()
    }

    pub fn has_arrived(&self, now: Nanos, node: usize) -> bool {
        self.ports[node].next_arrival().is_some_and(|arrival| arrival <= now)
    }

    /// Control messages between two nodes keep their order. Anything else may overtake.
    pub fn send(&mut self, now: Nanos, from: usize, to: usize, packet: Packet) {
        assert_ne!(from, to, "a node sent a packet to itself");
        let spread = if self.rough && self.random.random_ratio(1, 8) { HOLD_UP } else { JITTER };
        let mut arrival = now + LATENCY + self.random.random_range(0..spread);
        let slot = self.free.pop().unwrap_or_else(|| {
            self.packets.push(None);
            self.packets.len() - 1
        });
        let arrivals = match packet {
            Packet::Event(..) => &mut self.ports[to].events,
            Packet::Control(_) => {
                arrival = self.ports[from].keep_order(now, to, arrival);
                &mut self.ports[to].control
            }
        };
        arrivals.push(Reverse((arrival, slot)));
        self.packets[slot] = Some((from, packet));
        self.wake(to, arrival);
    }

    /// The first in the node's queue, with its sender.
    pub fn receive(&mut self, now: Nanos, node: usize) -> Option<(usize, Packet)> {
        let port = &mut self.ports[node];
        let waiting = |arrivals| earliest(arrivals).filter(|&arrival| arrival <= now);
        let arrivals = match (waiting(&port.control), waiting(&port.events)) {
            (None, None) => return None,
            (Some(control), Some(event)) if event < control && !self.priority => &mut port.events,
            (Some(_), _) => &mut port.control,
            (None, Some(_)) => &mut port.events,
        };
        let Reverse((_, slot)) = arrivals.pop()?;
        self.free.push(slot);
        self.packets[slot].take()
    }

    /// The node is busy until `now`, and then sleeps until `alarm` or a packet.
    pub fn sleep(&mut self, now: Nanos, node: usize, alarm: Option<Nanos>) {
        let port = &mut self.ports[node];
        port.busy_until = now;
        if let Some(time) = alarm.into_iter().chain(port.next_arrival()).min() {
            self.wake(node, time);
        }
    }

    /// Has the node run by `time`, or as soon after as it is free.
    pub fn wake(&mut self, node: usize, time: Nanos) {
        let port = &mut self.ports[node];
        let time = time.max(port.busy_until);
        if port.wake.is_none_or(|wake| time < wake) {
            port.wake = Some(time);
            self.agenda.push(Reverse((time, node)));
        }
    }

    /// The next node to run, and when; `None` if all would sleep for ever.
    pub fn next_awake(&mut self) -> Option<(Nanos, usize)> {
        loop {
            let Reverse((time, node)) = self.agenda.pop()?;
            if self.ports[node].wake.take_if(|wake| *wake == time).is_some() {
                return Some((time, node));
            }
        }
    }
}

impl Port {
    fn next_arrival(&self) -> Option<Nanos> {
        earliest(&self.events).into_iter().chain(earliest(&self.control)).min()
    }

    fn keep_order(&mut self, now: Nanos, to: usize, arrival: Nanos) -> Nanos {
        if now > self.all_arrived {
            self.sent.clear();
        }
        let latest = self.sent.entry(to).or_default();
        *latest = arrival.max(*latest + 1);
        self.all_arrived = self.all_arrived.max(*latest);
        *latest
    }
}

fn earliest(arrivals: &Arrivals) -> Option<Nanos> {
    arrivals.peek().map(|&Reverse((arrival, _))| arrival)
}
