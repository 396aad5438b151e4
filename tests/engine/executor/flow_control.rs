//! Breathing Time Warp's four parameters, and the triggers that ask for GVT.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use warpline::models::Phold;
use warpline::{GvtRequests, Mode, Model, Simulation};

use crate::support::harness::{Script, Way, agrees, record, wait_for, ways};

const NO_LIMIT: usize = usize::MAX;

/// Breathing Time Warp with every trigger and limit lifted.
fn unlimited<M: Model>(model: M) -> Simulation<M> {
    let simulation = Simulation::new(model).mode(Mode::BreathingTimeWarp).threads(2);
    simulation.tgvt(Duration::MAX).ngvt(NO_LIMIT).nrisk(NO_LIMIT).nopt(NO_LIMIT)
}

/// Each LP ticks by itself.
const CLOCKS: Script = Script {
    lps: 2,
    lookahead: 0,
    init: &|cx| cx.send(cx.me(), 1, 0),
    handle: &|_, _, cx| cx.send(cx.me(), 1, 0),
};

/// LP 0 ticks, and at each tick sends LP 1 a message that takes 5.
const FEED: Script = Script {
    handle: &|_, is_message, cx| {
        if is_message == 0 {
            cx.send(cx.me(), 1, 0);
            (0..1 - cx.me()).for_each(|_| cx.send(1, 5, 1));
        }
    },
    ..CLOCKS
};

fn requests<M: Model<Time = u64>>(simulation: Simulation<M>) -> GvtRequests {
    record(simulation.until(1000)).1.gvt_requests
}

fn others(requests: &GvtRequests) -> u64 {
    let GvtRequests { elapsed, events, messages, horizon, broadcast_horizon, blocked, .. } = requests;
    elapsed + events + messages + horizon + broadcast_horizon + blocked
}

#[test]
fn end_time_triggers_gvt() {
    let requests = requests(unlimited(CLOCKS));
    assert!(requests.end >= 2 && others(&requests) == 0, "{requests:?}");
}

#[test]
fn tgvt_triggers_gvt() {
    let requests = requests(unlimited(CLOCKS).tgvt(Duration::ZERO));
    assert!(requests.elapsed > 0 && others(&requests) == requests.elapsed, "{requests:?}");
}

#[test]
fn ngvt_events_trigger_gvt() {
    let requests = requests(unlimited(CLOCKS).ngvt(10));
    assert!(requests.events > 0 && others(&requests) == requests.events, "{requests:?}");
}

#[test]
fn ngvt_messages_trigger_gvt() {
    let sent = AtomicBool::new(false);
    // LP 1 is in its first event until LP 0 has sent it a hundred messages, and gone on to another batch.
    let model = Script {
        handle: &|_, _, cx| match (cx.me(), cx.now()) {
            (0, 1) => {
                (0..100).for_each(|_| cx.send(1, 5, 0));
                cx.send(0, 1, 0);
            }
            (0, _) => sent.store(true, SeqCst),
            _ => wait_for(&sent),
        },
        ..CLOCKS
    };
    assert!(requests(unlimited(model).ngvt(50)).messages > 0);
}

#[test]
fn event_horizon_triggers_gvt_here_and_by_broadcast() {
    // LP 1 holds nothing back, so only LP 0's broadcast can make it ask before the end. It is the slower one.
    let model = Script {
        handle: &|state, event, cx| {
            (FEED.handle)(state, event, cx);
            std::thread::sleep(Duration::from_micros(20 * u64::from(cx.me())));
        },
        ..FEED
    };
    let (_, statistics) = record(unlimited(model).nrisk(0).until(300));
    let requests = statistics.gvt_requests;
    assert!(requests.horizon > 0 && requests.broadcast_horizon > 0, "{requests:?}");
    assert_eq!(others(&requests), requests.horizon + requests.broadcast_horizon);
}

#[test]
fn worker_blocked_by_nopt_asks_for_gvt() {
    let requests = requests(unlimited(CLOCKS).nopt(10));
    assert!(requests.blocked > 0 && others(&requests) == requests.blocked, "{requests:?}");
}

#[test]
fn nopt_limits_how_far_a_worker_runs_ahead() {
    for way in ways(false, &[2]) {
        let (slow, lead) = (AtomicU64::new(0), AtomicU64::new(0));
        let model = Script {
            handle: &|_, _, cx| {
                if cx.me() == 0 {
                    slow.store(cx.now(), SeqCst);
                    std::thread::sleep(Duration::from_micros(50));
                }
                lead.fetch_max(cx.now().saturating_sub(slow.load(SeqCst)), SeqCst);
                cx.send(cx.me(), 1, 0);
            },
            ..CLOCKS
        };
        record(way.of(model).nopt(20).until(200));
        assert!((10..=21).contains(&lead.load(SeqCst)), "{way:?}: {lead:?}");
    }
}

#[test]
fn only_the_first_nrisk_events_send_with_risk() {
    for (nrisk, antimessages) in [(0, 0), (7, 7), (NO_LIMIT, 30)] {
        let ahead = AtomicBool::new(false);
        // LP 1 runs 30 events that each send to LP 0, until one straggler undoes them all.
        let model = Script {
            init: &|cx| cx.send(cx.me(), 1 + 9 * u64::from(cx.me()), 0),
            handle: &|told, event, cx| {
                *told += event;
                match (cx.me(), cx.now()) {
                    (0, 1) => {
                        wait_for(&ahead);
                        cx.send(1, 1, 1);
                    }
                    (1, 40) => ahead.store(true, SeqCst),
                    (1, _) if *told == 0 => {
                        cx.send(0, 1000, 0);
                        cx.send(1, 1, 0);
                    }
                    _ => {}
                }
            },
            ..CLOCKS
        };
        let (_, statistics) = record(unlimited(model).nrisk(nrisk).until(500));
        assert_eq!((statistics.rolled_back, statistics.antimessages), (31, antimessages), "Nrisk {nrisk}");
    }
}

#[test]
fn smallest_limits_still_give_the_sequential_result() {
    let model = Phold::new(30).unwrap();
    let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()).until(10.0));
    for way in ways(false, &[3]) {
        agrees(way.of(model.clone()).until(10.0).nopt(1).nrisk(0).ngvt(1), &expected, way);
        agrees(way.of(model.clone()).until(10.0).nopt(1).ngvt(NO_LIMIT).tgvt(Duration::MAX), &expected, way);
    }
}

#[test]
fn far_future_work_does_not_pin_the_history() {
    for way in ways(false, &[2]) {
        let ahead = AtomicBool::new(false);
        // LP 2 fills its worker's history with events a long way off. Then LP 3, beside it, gets near work.
        let model = Script {
            lps: 4,
            lookahead: 0,
            init: &|cx| match cx.me() {
                0 => cx.send(0, 1, 0),
                2 => (0..200).for_each(|time| cx.send(2, 1_000_000 + time, 0)),
                _ => {}
            },
            handle: &|events, _, cx| {
                *events += 1;
                match cx.me() {
                    0 => {
                        wait_for(&ahead);
                        cx.send(3, 1, 0);
                    }
                    2 if *events == 200 => ahead.store(true, SeqCst),
                    3 if *events < 5000 => cx.send(3, 1, 0),
                    _ => {}
                }
            },
        };
        let (_, statistics) = record(way.of(model).nopt(200).ngvt(100).tgvt(Duration::MAX));
        assert!(statistics.committed == 5201 && statistics.gvt_rounds < 500, "{way:?} {statistics:?}");
    }
}
