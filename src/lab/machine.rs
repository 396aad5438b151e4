//! The simulated nodes. Each hosts its part of the algorithm, as a worker of the engine does.

use std::time::Duration;

use rand::RngExt;

use super::meter::{Meter, Report};
use super::network::{Network, Packet};
use super::time::{MICROSECOND, MILLISECOND, Nanos};
use super::traffic::{Message, Traffic};
use super::{Error, Lab};
use crate::gvt::{Algorithm, Demand, Orders, Status, by_messages};
use crate::model::Random;
use crate::model::order::Key;

/// What it costs a node to send or to receive one packet.
const PACKET_COST: Nanos = 5 * MICROSECOND;
/// What it costs to run one event. Nothing interrupts it.
const EVENT_COST: Nanos = 40 * MICROSECOND;
/// How many packets a node takes from its queue before it turns to its next event.
const PACKETS_PER_PASS: usize = 2;
/// Flow control: a node runs no events while this many packets are bound for it. Without it, heavy traffic
/// breeds antimessages faster than they can be delivered.
const QUEUE_LIMIT: usize = 256;
/// The greatest difference between two clocks.
const SKEW: Nanos = 100 * MICROSECOND;
/// In rough conditions, both the skew and the longest that a node oversleeps.
const ROUGH_SKEW: Nanos = 3 * MILLISECOND;

struct Node {
    algorithm: Box<dyn Algorithm>,
    /// How far its clock is ahead.
    skew: Nanos,
    next_event: Nanos,
    balance: i64,
}

pub(super) struct Machine<'a> {
    lab: &'a Lab,
    nodes: Vec<Node>,
    network: Network,
    traffic: Traffic,
    meter: Meter,
    random: Random,
    /// The node that is running, and how far it has got.
    me: usize,
    now: Nanos,
    orders: Orders,
    outbox: Vec<Message>,
}

impl<'a> Machine<'a> {
    pub fn new(lab: &'a Lab, parts: Vec<Box<dyn Algorithm>>) -> Self {
        let stream = |id| Random::resume(Random::start(lab.seed, id), id);
        let mut random = stream(0);
        let node = |algorithm| {
            let skew = random.random_range(0..if lab.rough { ROUGH_SKEW } else { SKEW });
            Node { algorithm, skew, next_event: pause(lab, &mut random), balance: 0 }
        };
        Self {
            lab,
            nodes: parts.into_iter().map(node).collect(),
            network: Network::new(lab, stream(1)),
            traffic: Traffic::new(lab.nodes, if lab.traffic > 0.0 { lab.clients } else { 0 }, stream(2)),
            meter: Meter::new(lab.nodes, lab.rounds),
            random,
            me: 0,
            now: 0,
            orders: Orders::default(),
            outbox: Vec::new(),
        }
    }

    pub fn run(mut self) -> Report {
        while let Some(next) = self.network.next_awake() {
            (self.now, self.me) = next;
            if self.is_hopeless() {
                break;
            }
            self.pass();
            if self.meter.has_measured() {
                if self.meter.all_finished() {
                    return self.meter.report(false);
                }
                self.end_traffic();
            }
        }
        self.meter.report(true)
    }

    /// Each bound is far beyond what a working algorithm needs, so that one that does not work is given up on.
    fn is_hopeless(&self) -> bool {
        let Lab { nodes, clients, rounds, tuning, .. } = *self.lab;
        let hop = (100 + 10 * clients as Nanos) * MILLISECOND;
        let patience = 10 * tuning.interval.as_nanos() as Nanos + nodes as Nanos * hop;
        self.now > self.meter.last_round_end + patience
            || self.meter.idle_rounds > 1000 + 10 * rounds as usize
            || self.network.backlog() > (1 << 20) + 16 * nodes * clients
    }

    /// From now on the nodes run what events they have left at full speed, and schedule no more.
    fn end_traffic(&mut self) {
        if !std::mem::replace(&mut self.traffic.dying, true) {
            (0..self.nodes.len()).for_each(|node| self.network.wake(node, self.now));
        }
    }

    fn pass(&mut self) {
        let demand = self.demand();
        self.receive(demand);
        let status = self.status(demand);
        self.nodes[self.me].algorithm.tick(&status, &mut self.orders);
        self.carry_out_orders();
        if self.next_event().is_some_and(|time| time <= self.now)
            && self.network.bound_for(self.me) < QUEUE_LIMIT
        {
            self.process();
        }
        self.sleep();
    }

    /// The papers start rounds by the clock alone.
    fn demand(&mut self) -> Demand {
        if !self.lab.rough {
            Demand::None
        } else if self.next_event().is_none() {
            Demand::Stuck
        } else if self.random.random_ratio(1, 8) {
            Demand::Due
        } else {
            Demand::None
        }
    }

    fn status(&self, demand: Demand) -> Status {
        let Node { skew, balance, .. } = self.nodes[self.me];
        let (now, local_min) = (Duration::from_nanos(self.now + skew), self.traffic.local_min(self.me));
        Status { now, local_min, held_min: Key::MAX, balance, demand }
    }

    fn receive(&mut self, demand: Demand) {
        for _ in 0..PACKETS_PER_PASS {
            let Some((from, packet)) = self.network.receive(self.now, self.me) else { return };
            self.now += PACKET_COST;
            match packet {
                Packet::Event(message, tag) => {
                    let node = &mut self.nodes[self.me];
                    node.balance -= 1;
                    node.algorithm.on_receive(from, message.key(), tag, &mut self.orders);
                    self.traffic.receive(message, &mut self.outbox);
                    self.send_messages();
                }
                Packet::Control(message) => {
                    let status = self.status(demand);
                    self.nodes[self.me].algorithm.on_control(from, message, &status, &mut self.orders);
                }
            }
            self.carry_out_orders();
        }
    }

    fn carry_out_orders(&mut self) {
        if let Some(estimate) = self.orders.estimate.take() {
            self.meter.estimate(self.now, self.me, estimate.gvt, &self.traffic);
        }
        for (to, message) in self.orders.control.drain(..) {
            self.meter.control(self.now, self.me, to, &message);
            self.now += PACKET_COST;
            self.network.send(self.now, self.me, to, Packet::Control(message));
        }
    }

    fn next_event(&self) -> Option<Nanos> {
        let time = if self.traffic.dying { 0 } else { self.nodes[self.me].next_event };
        (self.traffic.local_min(self.me) != Key::MAX).then_some(time)
    }

    fn process(&mut self) {
        self.nodes[self.me].next_event = self.now.saturating_add(pause(self.lab, &mut self.random));
        self.now += EVENT_COST;
        self.traffic.process(self.me, &mut self.outbox);
        self.send_messages();
    }

    fn send_messages(&mut self) {
        let node = &mut self.nodes[self.me];
        for message in self.outbox.drain(..) {
            let tag = node.algorithm.on_send(message.to, message.key());
            node.balance += 1;
            self.now += PACKET_COST;
            self.network.send(self.now, self.me, message.to, Packet::Event(message, tag));
        }
    }

    fn sleep(&mut self) {
        let skew = self.nodes[self.me].skew;
        let alarm = self.orders.alarm.take().map(|alarm| (alarm.as_nanos() as Nanos).saturating_sub(skew));
        let again = std::mem::take(&mut self.orders.stepped).then_some(self.now);
        let wake = [alarm, again, self.next_event()].into_iter().flatten().min();
        if self.lab.rough && !self.network.has_arrived(self.now, self.me) && self.random.random_ratio(1, 64) {
            self.now += self.random.random_range(0..ROUGH_SKEW);
        }
        // Every pass takes some time, so that time goes on even if an algorithm never lets its host sleep.
        self.network.sleep(self.now + MICROSECOND / 10, self.me, wake);
    }
}

/// From the start of one event to the start of the node's next.
fn pause(lab: &Lab, random: &mut Random) -> Nanos {
    (2.0 * random.random::<f64>() * MILLISECOND as f64 / lab.traffic) as Nanos
}

impl Lab {
    /// Measures the rounds, then lets the traffic die out and waits until every node knows that it has.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or the algorithm is [`Gvt::Speedes`](crate::Gvt::Speedes) or
    /// [`Gvt::Fujimoto`](crate::Gvt::Fujimoto).
    pub fn run(&self) -> Result<Report, Error> {
        self.check()?;
        let parts = by_messages(self.gvt, 0..self.nodes, self.nodes, &self.tuning)
            .ok_or(Error::NotByMessages(self.gvt))?;
        Ok(Machine::new(self, parts).run())
    }
}
