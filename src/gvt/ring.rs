//! The ring algorithm in Bellenot (1990): one lap to start, one to gather the least LVT, one to spread GVT.

use super::interval::Interval;
use super::pacer::Pacer;
use super::{Algorithm, Control, Orders, Status, Tag, Tuning};
use crate::model::order::Key;

pub(super) struct Ring {
    me: usize,
    next: usize,
    pacer: Pacer,
    interval: Interval,
}

impl Ring {
    pub fn new(me: usize, workers: usize, tuning: &Tuning) -> Self {
        Self { me, next: (me + 1) % workers, pacer: Pacer::new(tuning.interval), interval: Interval::new() }
    }

    fn pass(&mut self, message: Control, status: &Status, orders: &mut Orders) {
        if self.next == self.me {
            self.on_control(self.me, message, status, orders);
        } else {
            orders.send(self.next, message);
        }
    }

    fn start(&mut self, status: &Status, orders: &mut Orders) {
        self.interval.start();
        self.pass(Control::Start, status, orders);
    }

    fn stop(&mut self, least: Key, status: &Status, orders: &mut Orders) {
        self.pass(Control::Lvt(least.min(self.interval.stop(status))), status, orders);
    }

    fn update(&mut self, gvt: Key, status: &Status, orders: &mut Orders) {
        self.pacer.finish(gvt, orders);
        self.pass(Control::Update(gvt), status, orders);
    }
}

impl Algorithm for Ring {
    fn tags_messages(&self) -> bool {
        true
    }

    fn on_send(&mut self, _to: usize, key: Key) -> Tag {
        self.interval.sent(key)
    }

    fn on_receive(&mut self, from: usize, _key: Key, tag: Tag, orders: &mut Orders) {
        Interval::acknowledge(from, tag, orders);
    }

    fn on_control(&mut self, _from: usize, message: Control, status: &Status, orders: &mut Orders) {
        // At worker 0 the end of each lap begins the next.
        match (message, self.me) {
            (Control::Acknowledgement { tag, .. }, _) => self.interval.acknowledged(tag),
            (Control::Start, 0) => self.stop(Key::MAX, status, orders),
            (Control::Start, _) => self.start(status, orders),
            (Control::Lvt(gvt), 0) => self.update(gvt, status, orders),
            (Control::Lvt(least), _) => self.stop(least, status, orders),
            (Control::Update(_), 0) => {}
            (Control::Update(gvt), _) => self.update(gvt, status, orders),
            (other, _) => other.foreign(),
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        if self.me == 0 && self.pacer.fires(status, orders) {
            self.start(status, orders);
        }
    }
}
