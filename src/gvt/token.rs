//! Preiss's token (1989), as Bellenot (1990) describes it: the ring's three phases run together.
//!
//! Each visit delivers the GVT of one round, stops the interval of the next and starts that of a third, so
//! every lap yields an estimate. Between laps the token rests at worker 0.

use super::interval::{Interval, Phases};
use super::pacer::Pacer;
use super::{Control, Orders, Status, Tuning};
use crate::model::order::Key;

pub(super) struct Token {
    me: usize,
    next: usize,
    pacer: Pacer,
    interval: Interval,
    /// At worker 0: the result of the last lap, which the next one spreads.
    update: Option<Key>,
}

impl Token {
    pub fn new(me: usize, workers: usize, tuning: &Tuning) -> Self {
        let (pacer, interval) = (Pacer::new(tuning.interval), Interval::new());
        Self { me, next: (me + 1) % workers, pacer, interval, update: None }
    }

    fn visit(&mut self, update: Option<Key>, least: Key, status: &Status, orders: &mut Orders) {
        let lvt = least.min(self.interval.stop(status));
        self.interval.start();
        if self.next == self.me {
            self.end_lap(lvt, orders);
        } else {
            orders.send(self.next, Control::Token { update, lvt });
        }
    }

    fn end_lap(&mut self, gvt: Key, orders: &mut Orders) {
        self.update = Some(gvt);
        self.pacer.finish(gvt, orders);
    }
}

impl Phases for Token {
    fn interval(&mut self) -> &mut Interval {
        &mut self.interval
    }

    fn on_phase(&mut self, message: Control, status: &Status, orders: &mut Orders) {
        match message {
            Control::Token { lvt, .. } if self.me == 0 => self.end_lap(lvt, orders),
            Control::Token { update, lvt } => {
                if let Some(gvt) = update {
                    orders.announce(gvt);
                }
                self.visit(update, lvt, status, orders);
            }
            other => other.foreign(),
        }
    }

    fn initiate(&mut self, status: &Status, orders: &mut Orders) {
        if self.me == 0 && self.pacer.fires(status, orders) {
            self.visit(self.update, Key::MAX, status, orders);
        }
    }
}
