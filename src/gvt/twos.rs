//! The "old" algorithm of the Time Warp Operating System, as Bellenot (1990) describes it.
//!
//! Five phases go down and up a tree: start, started, stop, LVT, update. On a flat tree they are worker 0's
//! broadcasts and collections; on a binary tree they are the paper's forwarding.

use super::interval::{Interval, Phases};
use super::pacer::Pacer;
use super::tree::Tree;
use super::{Control, Orders, Status, Tuning};
use crate::model::order::Key;

pub(super) struct Twos {
    tree: Tree,
    pacer: Pacer,
    interval: Interval,
    /// The children that have yet to answer in the current collection.
    awaited: usize,
    /// The least LVT so far in this subtree.
    least: Key,
}

impl Twos {
    pub fn new(tree: Tree, tuning: &Tuning) -> Self {
        Self {
            tree,
            pacer: Pacer::new(tuning.interval),
            interval: Interval::new(),
            awaited: 0,
            least: Key::MAX,
        }
    }

    fn ask_children(&mut self, message: &Control, orders: &mut Orders) {
        self.awaited = self.tree.children().len();
        orders.send_all(self.tree.children(), message);
    }

    /// Phase 1.
    fn start(&mut self, status: &Status, orders: &mut Orders) {
        self.interval.start();
        self.ask_children(&Control::Start, orders);
        self.collect_starts(status, orders);
    }

    /// Phase 2. Its end at the root is the moment that all the intervals share.
    fn collect_starts(&mut self, status: &Status, orders: &mut Orders) {
        if self.awaited == 0 {
            match self.tree.parent() {
                Some(parent) => orders.send(parent, Control::Started),
                None => self.stop(status, orders),
            }
        }
    }

    /// Phase 3.
    fn stop(&mut self, status: &Status, orders: &mut Orders) {
        self.least = self.interval.stop(status);
        self.ask_children(&Control::Stop, orders);
        self.collect_lvts(orders);
    }

    /// Phase 4.
    fn collect_lvts(&mut self, orders: &mut Orders) {
        if self.awaited == 0 {
            match self.tree.parent() {
                Some(parent) => orders.send(parent, Control::Lvt(self.least)),
                None => self.update(self.least, orders),
            }
        }
    }

    /// Phase 5.
    fn update(&mut self, gvt: Key, orders: &mut Orders) {
        orders.send_all(self.tree.children(), &Control::Update(gvt));
        self.pacer.finish(gvt, orders);
    }
}

impl Phases for Twos {
    fn interval(&mut self) -> &mut Interval {
        &mut self.interval
    }

    fn on_phase(&mut self, message: Control, status: &Status, orders: &mut Orders) {
        match message {
            Control::Start => self.start(status, orders),
            Control::Started => {
                self.awaited -= 1;
                self.collect_starts(status, orders);
            }
            Control::Stop => self.stop(status, orders),
            Control::Lvt(lvt) => {
                self.awaited -= 1;
                self.least = self.least.min(lvt);
                self.collect_lvts(orders);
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
