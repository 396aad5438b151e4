//! Mattern's two cuts (1993) with the vector counter, and one fixed initiator as in Choe and Tropper's study.
//!
//! The token counts the white messages in transit to each worker, and waits at a worker until those it knows
//! of have arrived. After one lap it knows of all, so a second lap always ends the round.

use std::collections::BTreeMap;
use std::mem::take;

use super::colour::Colour;
use super::control::MatternToken as Token;
use super::pacer::Pacer;
use super::{Algorithm, Control, Orders, Status, Tag, Tuning};
use crate::model::order::Key;

pub(super) struct Mattern {
    me: usize,
    workers: usize,
    pacer: Pacer,
    colour: Colour,
    /// By colour, what the token has yet to learn. The vectors are sparse, or N workers would need N² words.
    sent: [BTreeMap<usize, i64>; 2],
    received: [i64; 2],
    token: Option<Token>,
}

impl Mattern {
    pub fn new(me: usize, workers: usize, tuning: &Tuning) -> Self {
        Self {
            me,
            workers,
            pacer: Pacer::new(tuning.interval),
            colour: Colour::new(),
            sent: Default::default(),
            received: [0; 2],
            token: None,
        }
    }

    /// Moves this worker's counts and minima into the token.
    fn visit(&mut self, token: &mut Token, status: &Status) {
        let white = self.colour.white();
        for (to, sent) in take(&mut self.sent[white]) {
            token.count[to] += sent;
        }
        token.count[self.me] -= take(&mut self.received[white]);
        token.lvt = token.lvt.min(status.local_min);
        token.ts = token.ts.min(self.colour.least_black());
    }

    fn pass(&mut self, token: Token, orders: &mut Orders) {
        match self.workers {
            1 => self.token = Some(token),
            _ => orders.send((self.me + 1) % self.workers, Control::Cut(token)),
        }
    }

    fn start(&mut self, status: &Status, orders: &mut Orders) {
        let round = self.colour.round() + 1;
        self.colour.turn_black(round);
        let mut token = Token { round, lvt: Key::MAX, ts: Key::MAX, count: vec![0; self.workers] };
        self.visit(&mut token, status);
        self.pass(token, orders);
    }

    fn end_lap(&mut self, token: Token, status: &Status, orders: &mut Orders) {
        if token.count.iter().all(|&count| count == 0) {
            let gvt = token.lvt.min(token.ts);
            orders.send_all(1..self.workers, &Control::Update(gvt));
            self.pacer.finish(gvt, orders);
        } else {
            self.pass(Token { lvt: status.local_min, ..token }, orders);
        }
    }
}

impl Algorithm for Mattern {
    fn tags_messages(&self) -> bool {
        true
    }

    fn on_send(&mut self, to: usize, key: Key) -> Tag {
        let colour = self.colour.paint(key);
        *self.sent[colour as usize].entry(to).or_default() += 1;
        colour
    }

    fn on_receive(&mut self, _from: usize, _key: Key, colour: Tag, _orders: &mut Orders) {
        self.received[colour as usize] += 1;
    }

    fn on_control(&mut self, _from: usize, message: Control, _status: &Status, orders: &mut Orders) {
        match message {
            Control::Cut(token) => {
                self.colour.turn_black(token.round);
                self.token = Some(token);
            }
            Control::Update(gvt) => orders.announce(gvt),
            other => other.foreign(),
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        if self.me == 0 && self.pacer.fires(status, orders) {
            self.start(status, orders);
        }
        let received = self.received[self.colour.white()];
        if let Some(mut token) = self.token.take_if(|token| token.count[self.me] <= received) {
            self.visit(&mut token, status);
            match self.me {
                0 => self.end_lap(token, status, orders),
                _ => self.pass(token, orders),
            }
        }
    }
}
