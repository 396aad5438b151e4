//! A run's threads: how many there are, how long they last, and that they do not wait for the sink to decide.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use warpline::{Mode, Monitor, Simulation};

use crate::support::harness::{Script, Way, agrees, all_ways, deadline, fold, record, wait_for};

const RING: Script = Script {
    lps: 16,
    lookahead: 1,
    init: &|cx| cx.send(cx.me(), 1, 0),
    handle: &|hash, _, cx| {
        *hash = fold(*hash, cx.now());
        cx.emit(*hash);
        cx.send((cx.me() + 1) % 16, 1 + *hash % 3, 0);
    },
};

#[test]
fn a_run_on_one_thread_stays_on_the_callers() {
    let caller = thread::current().id();
    let handle = &|hash: &mut u64, event, cx: &mut warpline::Context<Script>| {
        assert_eq!(thread::current().id(), caller);
        (RING.handle)(hash, event, cx);
    };
    let (expected, _) = record(Way::SEQUENTIAL.of(RING).until(500));
    for way in all_ways(true, &[1]) {
        agrees(way.of(Script { handle, ..RING }).until(500), &expected, way);
    }
}

#[test]
fn the_same_threads_run_every_phase() {
    const WORKERS: usize = 4;
    let (expected, _) = record(Way::SEQUENTIAL.of(RING).until(20_000));
    let mut changes = 0;
    for shake in 0..4 {
        let seen = Mutex::new(HashSet::new());
        let handle = &|hash: &mut u64, event, cx: &mut warpline::Context<Script>| {
            seen.lock().unwrap().insert(thread::current().id());
            (RING.handle)(hash, event, cx);
        };
        let simulation = Simulation::new(Script { handle, ..RING }).until(20_000).threads(WORKERS);
        changes +=
            agrees(simulation.profile(true).shake(shake), &expected, shake).profile.unwrap().migrations.len();
        let mut seen = seen.into_inner().unwrap();
        seen.remove(&thread::current().id());
        assert!(seen.len() <= WORKERS, "{} threads", seen.len());
    }
    assert!(changes > 4 * WORKERS, "{changes} changes of placement");
}

#[test]
fn lps_are_balanced_while_the_sink_is_busy() {
    // LPs 0 and 1 are slow, and start on one worker. The sink does not return until they have parted.
    let (_deadline, monitor, have_parted) = (deadline("a busy sink"), Monitor::new(), AtomicBool::new(false));
    let last_threads = Mutex::new([None; 2]);
    let model = Script {
        init: &|cx| (cx.emit(0), cx.send(cx.me(), 1, 0)).0,
        handle: &|_, _, cx| {
            cx.send(cx.me(), 1, 0);
            if cx.me() < 2 {
                thread::sleep(Duration::from_micros(100));
                let mut threads = last_threads.lock().unwrap();
                threads[cx.me() as usize] = Some(thread::current().id());
                have_parted
                    .fetch_or(matches!(*threads, [Some(first), Some(second)] if first != second), SeqCst);
            }
        },
        ..RING
    };
    let simulation =
        Simulation::new(model).mode(Mode::TimeWarp).threads(2).balance(true).nopt(32).monitor(&monitor);
    let sink = |_, _, _| {
        wait_for(&have_parted);
        assert!(have_parted.load(SeqCst), "the controller has waited for the sink");
        monitor.interrupt();
    };
    assert!(simulation.run_with(sink).unwrap().statistics().migrated > 0);
}
