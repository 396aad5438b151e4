//! The one model that these tests run in every way, since each model compiles the engine anew.

use serde::{Deserialize, Serialize};
use warpline::rand::Rng;
use warpline::undo::UndoDeque;
use warpline::{Context, Model, Simulation, Timer};

pub const LPS: u32 = 8;
pub const END: u64 = 200;

/// Passes batons between LPs on so coarse a clock that most events tie, and each rule of the order shows.
#[derive(Clone, Copy, Debug)]
pub struct Relay {
    pub lookahead: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Station {
    /// Of every event handled, in order.
    pub hash: u64,
    #[serde(skip)]
    pub recent: UndoDeque<u64>,
    #[serde(skip)]
    pub timeout: Timer<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Baton(u64),
    Note(u64),
    Timeout,
    Ask,
    Stop,
    Fail,
}

/// Not `models::Fold`, so that a change to that cannot hide one to the engine.
pub fn fold(hash: u64, word: u64) -> u64 {
    let mixed = (hash ^ word).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    mixed ^ (mixed >> 29)
}

pub fn relay(lookahead: u64) -> Simulation<Relay> {
    Simulation::new(Relay { lookahead }).until(END).threads(2).pin(false)
}

impl Relay {
    fn pass(&self, station: &mut Station, cx: &mut Context<Self>) {
        let [to, delay, priority, action, ..] = cx.rng().next_u64().to_le_bytes();
        let (to, delay) = (u32::from(to) % LPS, self.lookahead + u64::from(delay % 4));
        cx.send_with_priority(to, delay, (priority % 3) as i8 - 1, Event::Baton(station.hash));
        match action % 8 {
            0 => cx.send(cx.me(), 0, Event::Note(1)),
            1 => (2..4).for_each(|note| cx.send(to, delay, Event::Note(note))),
            2 => cx.cancel(station.timeout),
            3 | 4 => cx.reschedule(&mut station.timeout, u64::from(action / 8 % 6), Event::Timeout),
            5 => cx.emit(station.hash % 1000),
            _ => {}
        }
    }
}

impl Model for Relay {
    type Time = u64;
    type State = Station;
    type Event = Event;
    type Output = u64;

    fn lps(&self) -> u32 {
        LPS
    }

    fn init(&self, cx: &mut Context<Self>) -> Station {
        cx.send(cx.me(), u64::from(cx.me() % 2), Event::Baton(0));
        cx.emit(cx.me().into());
        let timeout = cx.set_timer(3, Event::Timeout);
        Station { hash: cx.rng().next_u64(), recent: UndoDeque::from([0; 4]), timeout }
    }

    fn handle(&self, station: &mut Station, event: &Event, cx: &mut Context<Self>) {
        let word = match *event {
            Event::Baton(word) | Event::Note(word) => word,
            _ => station.timeout.due(),
        };
        station.recent.push_back(word);
        station.hash =
            [cx.now(), word, station.recent.pop_front().unwrap()].into_iter().fold(station.hash, fold);
        match event {
            Event::Baton(_) => self.pass(station, cx),
            Event::Note(_) => {}
            Event::Timeout => cx.emit(1000),
            Event::Ask => cx.raise_barrier(2),
            Event::Stop => cx.stop(),
            Event::Fail => cx.fail("dropped the baton"),
        }
    }

    fn lookahead(&self) -> u64 {
        self.lookahead
    }

    fn placement(&self, lp: u32, workers: usize) -> Option<usize> {
        (lp == 0).then_some(workers - 1)
    }

    fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
        visit((lp + 1) % LPS);
    }

    fn initial_events(&self) -> u64 {
        2 * u64::from(LPS)
    }

    fn state_heap_size(&self, station: &Station) -> usize {
        station.recent.len() * size_of::<u64>()
    }

    fn event_heap_size(&self, _: &Event) -> usize {
        0
    }

    fn output_heap_size(&self, _: &u64) -> usize {
        0
    }
}
