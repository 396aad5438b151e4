//! The ring algorithm in Bellenot (1990): one lap to start, one to gather the least LVT, one to spread GVT.

use super::interval::{Interval, Phases};
use super::pacer::Pacer;
use super::{Control, Orders, Status, Tuning};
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
            self.on_phase(message, status, orders);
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

impl Phases for Ring {
    fn interval(&mut self) -> &mut Interval {
        &mut self.interval
    }

    fn on_phase(&mut self, message: Control, status: &Status, orders: &mut Orders) {
        // At worker 0 the end of each lap begins the next.
        match (message, self.me) {
            (Control::Start, 0) => self.stop(Key::MAX, status, orders),
            (Control::Start, _) => self.start(status, orders),
            (Control::Lvt(gvt), 0) => self.update(gvt, status, orders),
            (Control::Lvt(least), _) => self.stop(least, status, orders),
            (Control::Update(_), 0) => {}
            (Control::Update(gvt), _) => self.update(gvt, status, orders),
            (other, _) => other.foreign(),
        }
    }

    fn initiate(&mut self, status: &Status, orders: &mut Orders) {
        if self.me == 0 && self.pacer.fires(status, orders) {
            self.start(status, orders);
        }
    }
}
