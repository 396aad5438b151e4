//! Choe and Tropper's snapshot algorithm (1998): Mattern's cuts with a scalar counter and an elected initiator.
//!
//! Any white worker whose timer fires sends a token round the ring, and Chang and Roberts's election lets only
//! that of the most loaded one come home. The token never waits: it goes round again until the white messages
//! sent and received balance. The result goes both ways round the ring.
//!
//! Three things differ from the paper's listing. Ties in load are broken by id, or two equal tokens would stop
//! each other. Colours alternate between rounds. And the count starts at zero on every lap, with the
//! initiator's share added at the end alone.

use std::mem::take;

use super::colour::Colour;
use super::control::{Candidate, RoundResult, SnapshotToken as Token};
use super::pacer::Pacer;
use super::{Algorithm, Control, Orders, Status, Tag, Tuning};
use crate::model::order::Key;

/// What an initiator does after its round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tenure {
    /// Snapshot(1): it stays if its load is above average.
    WhileLoaded,
    /// Snapshot(2): it gives up.
    OneRound,
}

pub(super) struct Snapshot {
    me: usize,
    workers: usize,
    tenure: Tenure,
    pacer: Pacer,
    colour: Colour,
    /// By colour, the messages sent less those received. It is never reset, since a token may lose.
    count: [i64; 2],
    /// The messages sent and received since the last GVT. They stand for the memory that they occupy.
    load: u64,
    /// The load when the worker last turned black.
    recorded_load: u64,
    /// The best candidate known in this round. The worker is white while there is none.
    initiator: Option<Candidate>,
    may_initiate: bool,
    /// Tokens of the next round that came one way round the ring before the result came the other.
    early: Vec<Token>,
}

impl Snapshot {
    pub fn new(me: usize, workers: usize, tenure: Tenure, tuning: &Tuning) -> Self {
        Self {
            me,
            workers,
            tenure,
            pacer: Pacer::new(tuning.interval),
            colour: Colour::new(),
            count: [0; 2],
            load: 0,
            recorded_load: 0,
            initiator: None,
            may_initiate: true,
            early: Vec::new(),
        }
    }

    fn successor(&self) -> usize {
        (self.me + 1) % self.workers
    }

    fn turn_black(&mut self) {
        self.colour.turn_black(self.colour.round() + 1);
        self.recorded_load = self.load;
    }

    fn initiate(&mut self, status: &Status, orders: &mut Orders) {
        self.turn_black();
        let initiator = Candidate { load: self.recorded_load, id: self.me };
        self.initiator = Some(initiator);
        let round = self.colour.round();
        let token = Token { round, initiator, lvt: status.local_min, ts: Key::MAX, count: 0, load: 0 };
        match self.workers {
            1 => self.on_token(token, status, orders),
            _ => orders.send(self.successor(), Control::Snapshot(token)),
        }
    }

    fn on_token(&mut self, mut token: Token, status: &Status, orders: &mut Orders) {
        match self.initiator {
            None => self.turn_black(),
            Some(_) if token.round > self.colour.round() => return self.early.push(token),
            Some(best) if token.initiator < best => return,
            Some(_) => {}
        }
        self.initiator = Some(token.initiator);
        token.lvt = token.lvt.min(status.local_min);
        token.ts = token.ts.min(self.colour.least_black());
        token.count += self.count[self.colour.white()];
        token.load += self.recorded_load;

        if token.initiator.id != self.me {
            orders.send(self.successor(), Control::Snapshot(token));
        } else if token.count != 0 {
            orders.send(self.successor(), Control::Snapshot(Token { count: 0, load: 0, ..token }));
        } else {
            let above_average = self.recorded_load * self.workers as u64 > token.load;
            let stays = self.tenure == Tenure::WhileLoaded && above_average;
            self.on_result(
                RoundResult { gvt: token.lvt.min(token.ts), initiator: self.me, stays },
                status,
                orders,
            );
        }
    }

    fn on_result(&mut self, result: RoundResult, status: &Status, orders: &mut Orders) {
        // The workers up to `half` places after the initiator hear from their predecessors, the rest from
        // their successors.
        let (ring, half) = (self.workers, self.workers / 2);
        let place = (self.me + ring - result.initiator) % ring;
        if place < half {
            orders.send(self.successor(), Control::RoundResult(result));
        }
        if (place == 0 || place > half) && (place + ring - 1) % ring > half {
            orders.send((self.me + ring - 1) % ring, Control::RoundResult(result));
        }

        (self.initiator, self.load) = (None, 0);
        self.may_initiate = !result.stays || result.initiator == self.me;
        self.pacer.finish(result.gvt, orders);
        for token in take(&mut self.early) {
            self.on_token(token, status, orders);
        }
    }
}

impl Algorithm for Snapshot {
    fn tags_messages(&self) -> bool {
        true
    }

    fn on_send(&mut self, _to: usize, key: Key) -> Tag {
        let colour = self.colour.paint(key);
        self.count[colour as usize] += 1;
        self.load += 1;
        colour
    }

    fn on_receive(&mut self, _from: usize, _key: Key, colour: Tag, _orders: &mut Orders) {
        self.count[colour as usize] -= 1;
        self.load += 1;
    }

    fn on_control(&mut self, _from: usize, message: Control, status: &Status, orders: &mut Orders) {
        match message {
            Control::Snapshot(token) => self.on_token(token, status, orders),
            Control::RoundResult(result) => self.on_result(result, status, orders),
            other => other.foreign(),
        }
    }

    fn tick(&mut self, status: &Status, orders: &mut Orders) {
        if self.initiator.is_none() && self.may_initiate && self.pacer.fires(status, orders) {
            self.initiate(status, orders);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, VecDeque};
    use std::time::Duration;

    use super::*;
    use crate::gvt::Demand;

    /// Who the results name, when all workers start a round at once with these loads.
    fn elected(loads: &[u64]) -> BTreeSet<usize> {
        let tuning = Tuning { interval: Duration::ZERO, fan_in: None, report_length: None };
        let (now, local_min) = (Duration::ZERO, Key::at(1));
        let status = Status { now, local_min, held_min: Key::MAX, balance: 0, demand: Demand::Due };
        let (mut ring, mut orders) = (Vec::new(), Orders::default());
        for (me, &load) in loads.iter().enumerate() {
            ring.push(Snapshot { load, ..Snapshot::new(me, loads.len(), Tenure::OneRound, &tuning) });
            ring[me].initiate(&status, &mut orders);
        }
        assert_eq!(orders.control.len(), loads.len(), "each is a candidate");

        let (mut network, mut named) = (VecDeque::from(take(&mut orders.control)), BTreeSet::new());
        for _ in 0..1000 {
            let Some((to, message)) = network.pop_front() else { return named };
            if let Control::RoundResult(result) = message {
                named.insert(result.initiator);
            }
            ring[to].on_control(0, message, &status, &mut orders);
            network.extend(orders.control.drain(..));
        }
        panic!("the round does not end");
    }

    #[test]
    fn the_most_loaded_node_is_elected() {
        assert_eq!(elected(&[9, 2, 3, 4, 5]), [0].into());
        assert_eq!(elected(&[3, 1, 8, 7, 2]), [2].into());
        assert_eq!(elected(&[5, 1, 5, 2]), [2].into(), "a tie goes to the higher id");
    }
}
