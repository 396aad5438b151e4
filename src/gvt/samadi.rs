//! Samadi's algorithm (1985): a manager asks every worker for its minimum, and broadcasts the least.
//!
//! A message in transit is counted by its sender until it is acknowledged. Workers report at different moments,
//! so a message could reach a worker that has reported and be acknowledged to one that has not, and neither
//! would count it. Hence a worker marks its acknowledgements from its report until the new GVT, and the sender
//! goes on counting a message whose acknowledgement is marked.

use super::interval::Unacknowledged;
use super::pacer::Pacer;
use super::tree::Tree;
use super::{Algorithm, Control, Orders, Status, Tag, Tuning};
use crate::model::order::Key;

pub(super) struct Samadi {
    tree: Tree,
    pacer: Pacer,
    unacknowledged: Unacknowledged,
    /// How many rounds this worker has reported in.
    reports: u64,
    /// It has reported and awaits the result.
    marking: bool,
    /// The least key whose acknowledgement was marked in the round that this worker has yet to report in.
    marked: Key,
    /// At the manager: the reports still to come, and the least so far.
    awaited: usize,
    least: Key,
}

impl Samadi {
    pub fn new(me: usize, workers: usize, tuning: &Tuning) -> Self {
        Self {
            tree: Tree::flat(me, workers),
            pacer: Pacer::new(tuning.interval),
            unacknowledged: Unacknowledged::default(),
            reports: 0,
            marking: false,
            marked: Key::MAX,
            awaited: 0,
            least: Key::MAX,
        }
    }

    fn report(&mut self, status: &Status) -> Key {
        self.reports += 1;
        self.marking = true;
        let marked = std::mem::replace(&mut self.marked, Key::MAX);
        status.local_min.min(self.unacknowledged.min()).min(marked)
    }

    fn collect(&mut self, lvt: Key, orders: &mut Orders) {
        self.least = self.least.min(lvt);
        self.awaited -= 1;
        if self.awaited == 0 {
            self.update(self.least, orders);
        }
    }

    fn update(&mut self, gvt: Key, orders: &mut Orders) {
        self.marking = false;
        orders.send_all(self.tree.children(), &Control::Update(gvt));
        self.pacer.finish(gvt, orders);
    }
}

impl Algorithm for Samadi {
    fn tags_messages(&self) -> bool {
        true
    }

    fn on_send(&mut self, _to: usize, key: Key) -> Tag {
        self.unacknowledged.insert(key)
    }

    fn on_receive(&mut self, from: usize, _key: Key, tag: Tag, orders: &mut Orders) {
        orders.send(from, Control::Acknowledgement { tag, mark: self.marking.then_some(self.reports) });
    }

    fn on_control(&mut self, from: usize, message: Control, status: &Status, orders: &mut Orders) {
        match message {
            Control::Acknowledgement { tag, mark } => {
                let key = self.unacknowledged.remove(tag);
                // A mark from a round that this worker has reported in would only hold back the next one.
                if mark.is_some_and(|round| round > self.reports) {
                    self.marked = self.marked.min(key);
                }
            }
            Control::Start => orders.send(from, Control::Lvt(self.report(status))),
            Control::Lvt(lvt) => self.collect(lvt, orders),
            Control::Update(gvt) => self.update(gvt, orders),
            other => other.foreign(),
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        if self.tree.is_root() && self.pacer.fires(status, orders) {
            orders.send_all(self.tree.children(), &Control::Start);
            (self.awaited, self.least) = (self.tree.children().len() + 1, Key::MAX);
            let lvt = self.report(status);
            self.collect(lvt, orders);
        }
    }
}
