//! Both algorithms under a small host that follows the pass in `src/gvt/algorithm.rs`.
//!
//! An event is passed round a ring, one tick later at each hop. Every estimate is held against a ledger of
//! all unprocessed events, which loom cannot see and which so orders nothing.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use loom::sync::atomic::AtomicU64;

use super::{explore, on_threads};
use crate::comm::{Lanes, Team};
use crate::gvt::algorithm::{Algorithm, Demand, Estimate, Flow, Orders, Status, Transit};
use crate::gvt::{fujimoto, speedes};
use crate::model::order::Key;

#[derive(Clone, Copy)]
struct Scenario {
    workers: usize,
    /// Who has the event at time 1.
    first: usize,
    /// The time of the last event.
    last: u64,
    /// The demand of a worker that has an event to process.
    busy: Demand,
    /// Whether messages go out while the flow is risk-free, as antimessages do.
    anti: bool,
    /// Whether to use the real lanes. Their fences would hide a missing one in an algorithm.
    lanes: bool,
    /// Workers stop after this many estimates, or at the end of time.
    rounds: usize,
}

const RELAY: Scenario = Scenario {
    workers: 2,
    first: 0,
    last: 3,
    busy: Demand::None,
    anti: false,
    lanes: false,
    rounds: usize::MAX,
};

/// Where the one unprocessed event is.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Place {
    Queued,
    Unpublished,
    Held,
    InTransit,
    Finished,
}

struct Ledger {
    time: u64,
    place: Place,
    /// The worker that has it, or that last sent it.
    worker: usize,
    estimates: Vec<Estimate>,
    /// Whether a worker has been seen to hold it back as it fell silent, since the last estimate.
    counted_held: bool,
}

struct Host<A> {
    me: usize,
    scenario: Scenario,
    gvt: A,
    team: Team,
    lanes: Lanes<u64>,
    /// The barest channel there is: the time of the last message to each worker.
    mailboxes: Rc<[AtomicU64]>,
    last_received: u64,
    balance: i64,
    estimates: usize,
    ledger: Rc<RefCell<Ledger>>,
}

impl<A: Algorithm> Host<A> {
    fn run(&mut self) {
        let mut waiter = self.team.waiter(self.me);
        loop {
            if self.gvt.flow() != Flow::Silent {
                self.publish();
                self.receive();
            }
            let orders = self.tick();
            if let Some(estimate) = orders.estimate {
                self.audit(estimate);
                if estimate.gvt == Key::MAX || self.estimates == self.scenario.rounds {
                    return;
                }
                if self.mine(Place::Held).is_some() {
                    self.put(Place::Unpublished);
                }
            }
            if self.process() || orders.stepped { waiter.reset() } else { waiter.idle(None) }
        }
    }

    fn mine(&self, place: Place) -> Option<Key> {
        let ledger = self.ledger.borrow();
        (ledger.worker == self.me && ledger.place == place).then_some(Key::at(ledger.time))
    }

    fn put(&self, place: Place) {
        let mut ledger = self.ledger.borrow_mut();
        (ledger.place, ledger.worker) = (place, self.me);
    }

    fn publish(&mut self) {
        let Some(key) = self.mine(Place::Unpublished) else { return self.gvt.published(Key::MAX) };
        let to = (self.me + 1) % self.scenario.workers;
        self.put(Place::InTransit);
        self.balance += 1;
        if self.scenario.lanes {
            self.lanes.send(to, key.time);
            self.lanes.publish();
            self.gvt.published(key);
        } else {
            self.mailboxes[to].store(key.time, Release);
            self.gvt.published(key);
            self.team.wake(to);
        }
    }

    fn receive(&mut self) {
        let mut time = self.last_received;
        if self.scenario.lanes {
            self.lanes.receive(|_, sent| time = sent);
        } else {
            time = self.mailboxes[self.me].load(Acquire);
        }
        if time != self.last_received {
            self.last_received = time;
            self.balance -= 1;
            self.put(Place::Queued);
        }
    }

    fn tick(&mut self) -> Orders {
        let (next, held) = (self.mine(Place::Queued), self.mine(Place::Held));
        let status = Status {
            now: Duration::ZERO,
            local_min: next.or(held).or(self.mine(Place::Unpublished)).unwrap_or(Key::MAX),
            held_min: held.unwrap_or(Key::MAX),
            balance: self.balance,
            demand: if next.is_some() { self.scenario.busy } else { Demand::Stuck },
        };
        if held.is_some() && self.gvt.flow() == Flow::RiskFree {
            self.ledger.borrow_mut().counted_held = true;
        }
        let mut orders = Orders::default();
        self.gvt.tick(&status, &mut orders);
        orders
    }

    fn process(&mut self) -> bool {
        let Some(key) = self.mine(Place::Queued) else { return false };
        self.ledger.borrow_mut().time += 1;
        self.put(match self.gvt.flow() {
            _ if key.time == self.scenario.last => Place::Finished,
            Flow::RiskFree | Flow::Silent if !self.scenario.anti => Place::Held,
            _ => Place::Unpublished,
        });
        true
    }

    fn audit(&mut self, estimate: Estimate) {
        let ledger = &mut *self.ledger.borrow_mut();
        let key = if ledger.place == Place::Finished { Key::MAX } else { Key::at(ledger.time) };
        assert!(estimate.gvt <= key, "GVT passed an event that is {:?}", ledger.place);

        let is_first = self.estimates == ledger.estimates.len();
        if is_first {
            assert!(ledger.estimates.last().is_none_or(|last| last.gvt <= estimate.gvt), "GVT fell");
            ledger.estimates.push(estimate);
        }
        assert_eq!(ledger.estimates[self.estimates], estimate, "workers disagree");
        self.estimates += 1;

        match estimate.transit {
            Transit::Flushed { held } if is_first => {
                assert_ne!(ledger.place, Place::InTransit);
                assert_eq!(held, std::mem::take(&mut ledger.counted_held));
            }
            Transit::DeliveredBelow(bound) => {
                let on_its_way = matches!(ledger.place, Place::Unpublished | Place::Held | Place::InTransit);
                let cause = Key::at(ledger.time - 1);
                assert!(!(on_its_way && cause < estimate.gvt && key < bound), "a message has not arrived");
            }
            Transit::Flushed { .. } => {}
            Transit::Unknown => panic!("both algorithms know about transit"),
        }
    }
}

fn check<A: Algorithm + 'static>(preemptions: usize, algorithm: fn(&Team) -> Vec<A>, scenario: Scenario) {
    explore(preemptions, move || {
        let team = Team::new(scenario.workers);
        let mailboxes: Rc<[_]> = (0..scenario.workers).map(|_| AtomicU64::new(0)).collect();
        let (place, worker) = (Place::Queued, scenario.first);
        let ledger =
            Rc::new(RefCell::new(Ledger { time: 1, place, worker, estimates: vec![], counted_held: false }));
        let host = |(me, (gvt, lanes))| Host {
            me,
            scenario,
            gvt,
            team: team.clone(),
            lanes,
            mailboxes: mailboxes.clone(),
            last_received: 0,
            balance: 0,
            estimates: 0,
            ledger: ledger.clone(),
        };
        let hosts = algorithm(&team).into_iter().zip(team.lanes()).enumerate().map(host).collect();
        on_threads(hosts, |_, host| host.run());
    });
}

#[test]
fn speedes_flushes_the_lanes_and_counts_held_messages() {
    check(2, speedes::team, Scenario { lanes: true, busy: Demand::Due, last: 4, rounds: 2, ..RELAY });
}

#[test]
fn speedes_counts_again_while_antimessages_cascade() {
    check(2, speedes::team, Scenario { anti: true, last: 5, rounds: 1, ..RELAY });
}

#[test]
fn speedes_counts_a_consistent_cut_of_three() {
    check(1, speedes::team, Scenario { workers: 3, anti: true, last: 5, rounds: 1, ..RELAY });
}

#[test]
fn fujimoto_reaches_the_end_when_only_stuck_workers_ask() {
    check(2, fujimoto::team, RELAY);
}

#[test]
fn fujimoto_stays_below_messages_in_the_lanes() {
    check(2, fujimoto::team, Scenario { lanes: true, busy: Demand::Due, ..RELAY });
}

/// With three, the worker that raises the flag need be neither the sender nor the receiver.
#[test]
fn fujimoto_stays_below_messages_between_bystanders() {
    for first in 0..3 {
        check(2, fujimoto::team, Scenario { workers: 3, first, last: 2, rounds: 1, ..RELAY });
    }
}
