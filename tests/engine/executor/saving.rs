//! Periodic state saving and lazy cancellation.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use warpline::rand::RngExt;
use warpline::{Context, Model};

use crate::support::chaos::{Chaos, Shape};
use crate::support::harness::{Script, Way, agrees, fold, record, wait_for, ways};

/// Each LP has 64 KB of plain state, and an event changes one word of it.
#[derive(Clone, Copy)]
struct Tables;

impl Model for Tables {
    type Time = f64;
    type State = Vec<u64>;
    type Event = u64;
    type Output = ();

    fn lps(&self) -> u32 {
        8
    }

    fn init(&self, cx: &mut Context<Self>) -> Vec<u64> {
        (0..4).for_each(|word| cx.send(cx.me(), 1.0, word));
        vec![0; 8192]
    }

    fn handle(&self, table: &mut Vec<u64>, word: &u64, cx: &mut Context<Self>) {
        let at = cx.rng().random_range(0..16) * 512;
        table[at] = fold(table[at], *word);
        let to = if table[at].is_multiple_of(8) { cx.rng().random_range(0..8) } else { cx.me() };
        let delay = 0.1 + cx.rng().random::<f64>();
        cx.send(to, delay, table[at]);
    }

    fn lookahead(&self) -> f64 {
        0.1
    }

    fn state_heap_size(&self, table: &Vec<u64>) -> usize {
        size_of_val(&table[..])
    }
}

#[test]
fn large_states_are_saved_periodically_and_rebuilt_by_coasting() {
    let (expected, _) = record(Way::SEQUENTIAL.of(Tables).until(300.0));
    let (mut saved, mut speculated, mut coasted) = (0, 0, 0);
    for way in ways(true, &[2, 3]) {
        let statistics = agrees(way.of(Tables).until(300.0).nopt(100), &expected, way);
        saved += statistics.executed - statistics.safe - statistics.unsaved;
        speculated += statistics.executed - statistics.safe;
        coasted += statistics.coasted;
    }
    assert!(coasted > 0 && 2 * saved < speculated, "{saved} of {speculated} saved, {coasted} coasted");
}

#[test]
fn every_save_interval_gives_the_sequential_result() {
    let model = Chaos::<u64>::new(Shape::busy(6));
    let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
    for interval in [1, 3, 1000] {
        let runs = ways(true, &[3])
            .into_iter()
            .map(|way| agrees(way.of(model.clone()).save_interval(interval), &expected, way));
        assert_eq!(runs.map(|run| run.coasted).sum::<u64>() > 0, interval > 1);
    }
}

#[test]
fn lazy_cancellation_gives_the_sequential_result() {
    for (lookahead, queries) in [(0, 0), (0, 80), (2, 80)] {
        let model = Chaos::<f64>::new(Shape { lookahead, queries, ..Shape::busy(7) });
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        let runs = ways(lookahead > 0, &[2, 4]).into_iter();
        let runs = runs.map(|way| agrees(way.of(model.clone()).lazy_cancellation(), &expected, way));
        assert!(runs.map(|run| run.antimessages).sum::<u64>() > 0);
        assert_eq!(model.living.load(SeqCst), 0);
    }
}

#[test]
fn lazy_cancellation_leaves_standing_what_is_sent_again() {
    let runs = [false, true].map(|is_lazy| {
        let ahead = AtomicBool::new(false);
        // LP 1 sends 100 reports. A late query makes it send one more message, and changes its last ten reports.
        let model = Script {
            lps: 2,
            lookahead: 0,
            init: &|cx| cx.send(cx.me(), 1 + 9 * u64::from(cx.me()), 0),
            handle: &|state, event, cx| match (cx.me(), cx.now()) {
                (0, 1) => {
                    wait_for(&ahead);
                    cx.send(1, 1, 0);
                }
                (0, _) => *state = fold(*state, event),
                (_, 2) => {
                    *state = 1;
                    cx.send(0, 1, 7);
                }
                (_, 110) => ahead.store(true, SeqCst),
                (_, now) => {
                    cx.send(0, 1, if now < 100 { now } else { *state });
                    cx.send(1, 1, 0);
                }
            },
        };
        let simulation = Way { mode: warpline::Mode::TimeWarp, threads: 2, ..Way::SEQUENTIAL }.of(model);
        let (found, statistics) = record(if is_lazy { simulation.lazy_cancellation() } else { simulation });
        assert_eq!(found, record(Way::SEQUENTIAL.of(model)).0);
        statistics.antimessages
    });
    assert_eq!(runs, [100, 10]);
}
