//! Bellenot's "new" algorithm (1990): three phases in logarithmic time, with constant work on every worker.
//!
//! Start messages follow the arcs of the [routing graph](super::routing) from the first worker to the last,
//! LVT messages follow them back, and the update goes down a binary tree.

use super::interval::{Interval, Phases};
use super::pacer::Pacer;
use super::routing::Graph;
use super::tree::Tree;
use super::{Control, Orders, Status, Tuning};
use crate::model::order::Key;

pub(super) struct Bellenot {
    from: Vec<usize>,
    to: Vec<usize>,
    tree: Tree,
    pacer: Pacer,
    interval: Interval,
    /// The messages of the current phase that have come.
    arrived: usize,
    /// The least LVT among them.
    least: Key,
}

impl Bellenot {
    pub fn new(me: usize, workers: usize, tuning: &Tuning) -> Self {
        let graph = Graph::new(workers);
        Self {
            from: graph.predecessors(me),
            to: graph.successors(me),
            tree: Tree::binary(me, workers),
            pacer: Pacer::new(tuning.interval),
            interval: Interval::new(),
            arrived: 0,
            least: Key::MAX,
        }
    }

    /// Phase 1. Its end at the last worker is the moment that all the intervals share.
    fn start(&mut self, status: &Status, orders: &mut Orders) {
        (self.arrived, self.least) = (0, Key::MAX);
        self.interval.start();
        orders.send_all(self.to.iter().copied(), &Control::Start);
        if self.to.is_empty() {
            self.stop(status, orders);
        }
    }

    /// Phase 2.
    fn stop(&mut self, status: &Status, orders: &mut Orders) {
        self.arrived = 0;
        let lvt = self.least.min(self.interval.stop(status));
        orders.send_all(self.from.iter().copied(), &Control::Lvt(lvt));
        if self.from.is_empty() {
            self.update(lvt, orders);
        }
    }

    /// Phase 3.
    fn update(&mut self, gvt: Key, orders: &mut Orders) {
        orders.send_all(self.tree.children(), &Control::Update(gvt));
        self.pacer.finish(gvt, orders);
    }
}

impl Phases for Bellenot {
    fn interval(&mut self) -> &mut Interval {
        &mut self.interval
    }

    fn on_phase(&mut self, message: Control, status: &Status, orders: &mut Orders) {
        match message {
            Control::Start => {
                self.arrived += 1;
                if self.arrived == self.from.len() {
                    self.start(status, orders);
                }
            }
            Control::Lvt(lvt) => {
                self.arrived += 1;
                self.least = self.least.min(lvt);
                if self.arrived == self.to.len() {
                    self.stop(status, orders);
                }
            }
            Control::Update(gvt) => self.update(gvt, orders),
            other => other.foreign(),
        }
    }

    fn initiate(&mut self, status: &Status, orders: &mut Orders) {
        if self.tree.is_root() && self.pacer.fires(status, orders) {
            self.start(status, orders);
        }
    }
}
