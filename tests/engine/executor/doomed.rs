//! A handler that would never end on a speculative state can ask whether it is doomed.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use warpline::{Context, Simulation};

use crate::support::harness::{Script, Way, agrees, all_ways, fold, record, wait_for, ways};

#[test]
fn loop_on_a_speculative_state_gives_up_and_leaves_no_trace() {
    for way in ways(false, &[2]) {
        let is_looping = AtomicBool::new(false);
        // LP 1 needs the key that LP 0 sends it for time 5, and LP 0 dawdles until LP 1 has done without.
        let model = Script {
            lps: 2,
            lookahead: 0,
            init: &|cx| cx.send(cx.me(), 1 + 9 * u64::from(cx.me()), 0),
            handle: &|key, event, cx| {
                *key += event;
                if cx.now() == 1 {
                    wait_for(&is_looping);
                    cx.send(1, 4, 7);
                }
                while cx.me() == 1 && *key == 0 {
                    is_looping.store(true, SeqCst);
                    if cx.is_doomed() {
                        *key = 666;
                        cx.send(0, 1, 666);
                        cx.stop();
                    }
                }
                cx.emit(*key);
            },
        };
        let (found, statistics) = record(way.of(model));
        assert!(statistics.rolled_back > 0, "{way:?}");
        assert_eq!(found, record(Way::SEQUENTIAL.of(model)).0, "{way:?}");
    }
}

#[test]
fn event_that_is_only_slow_gets_the_time_that_it_needs() {
    let given_up = AtomicU64::new(0);
    let handle = |count: &mut u64, _, cx: &mut Context<Script>| {
        let started = Instant::now();
        while started.elapsed() < Duration::from_millis(5) {
            if cx.is_doomed() {
                given_up.fetch_add(1, SeqCst);
                return;
            }
        }
        *count += 1;
        cx.send(1 - cx.me(), 2, 0);
    };
    let model = Script { lps: 2, lookahead: 2, init: &|cx| cx.send(cx.me(), 1, 0), handle: &handle };
    let (expected, _) = record(Way::SEQUENTIAL.of(model).until(8));
    assert_eq!(given_up.load(SeqCst), 0);
    for way in all_ways(true, &[2]) {
        agrees(way.of(model).until(8), &expected, way);
    }
    assert!(given_up.load(SeqCst) > 0);
}

#[test]
fn optimistic_windows_let_a_doomed_loop_go_too() {
    let given_up = AtomicU64::new(0);
    // Until time 30,000 no delay is below 40. Then LP 9 sends LP 0 a key at short notice, which LP 0 needs just after.
    let handle = |hash: &mut u64, event, cx: &mut Context<Script>| {
        match (cx.me(), cx.now(), event) {
            (_, _, 1) => return *hash = 1,
            (9, 30_000, _) => cx.send(0, 1, 1),
            (0, _, 2) => {
                while *hash != 1 && !cx.is_doomed() {}
                given_up.fetch_add(u64::from(*hash != 1), SeqCst);
                return;
            }
            _ => {}
        }
        *hash = (0..200).fold(*hash, fold) << 1;
        cx.send((cx.me() + 1) % 64, 40, 0);
    };
    let init = |cx: &mut Context<Script>| {
        cx.send(cx.me(), 40, 0);
        (cx.me()..1).for_each(|_| cx.send(0, 30_002, 2));
    };
    let model = Script { lps: 64, lookahead: 0, init: &init, handle: &handle };
    let (expected, _) = record(Way::SEQUENTIAL.of(model).until(31_000));
    for seed in 0..12 {
        agrees(Simulation::new(model).until(31_000).threads(2).shake(seed), &expected, seed);
    }
    assert!(given_up.load(SeqCst) > 0);
}
