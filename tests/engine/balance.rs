//! Profiles, time dilation, migration and folding. None may change a result.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use warpline::{Gvt, Mode, Monitor, Simulation, Statistics};

use crate::support::chaos::{Chaos, Shape, Trouble};
use crate::support::harness::{Script, Way, agrees, all_ways, fold, record, ways};

const TIME_WARP: Way = Way { mode: Mode::TimeWarp, gvt: Gvt::Fujimoto, threads: 2 };

/// Takes real time, and next to no processor time, so a busy machine does not change which LPs are the slow ones.
fn dawdle(micros: u64) {
    thread::sleep(Duration::from_micros(micros));
}

#[test]
fn lps_change_hands_with_their_events_and_timers() {
    let (mut moves, mut folded, mut rolled_back) = (0, 0, 0);
    for (seed, trouble) in [(1, Trouble::None), (8, Trouble::Stop), (3, Trouble::Panic)] {
        let model = Chaos::<f64>::new(Shape { trouble, timers: 60, ..Shape::busy(seed) });
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        for (shake, way) in (0..).zip(ways(true, &[2, 5])) {
            let simulation = way.of(model.clone()).balance(true).profile(true).shake(shake);
            let simulation = if shake % 3 == 0 { simulation.lazy_cancellation() } else { simulation };
            let statistics = agrees(simulation, &expected, (seed, way));
            moves += statistics.profile.map_or(0, |profile| profile.migrations.len());
            (folded, rolled_back) = (folded + statistics.folded, rolled_back + statistics.rolled_back);
        }
        assert_eq!(model.living.load(SeqCst), 0);
    }
    assert!(moves > 20 && folded > 0 && rolled_back > 0, "{moves} {folded} {rolled_back}");
}

/// Which thread last ran each LP. A run goes on until its test has seen what it waits for, or the deadline passes.
#[derive(Default)]
struct Whereabouts {
    threads: Mutex<HashMap<u32, ThreadId>>,
    monitor: Monitor,
}

impl Whereabouts {
    /// Notes that `lp` is on this thread, and counts how many of `others` were too, if all have been seen since the
    /// last hand-over.
    fn beside(&self, lp: u32, others: impl Iterator<Item = u32>) -> Option<usize> {
        let (mut threads, here) = (self.threads.lock().unwrap(), thread::current().id());
        if threads.insert(lp, here).is_some_and(|before| before != here) {
            threads.retain(|&other, _| other == lp);
        }
        others.map(|other| threads.get(&other).map(|&thread| usize::from(thread == here))).sum()
    }

    /// Runs `model` with migration until interrupted, and holds that against the sequential run of `plain`.
    fn run(&self, model: Script, plain: Script) -> Statistics {
        let (found, statistics) = record(TIME_WARP.of(model).balance(true).nopt(32).monitor(&self.monitor));
        let found = found.end.unwrap();
        assert_eq!(found.states, record(Way::SEQUENTIAL.of(plain).until(found.time)).0.end.unwrap().states);
        statistics
    }
}

#[test]
fn migration_evens_out_the_load_and_follows_a_hot_spot() {
    let plain = Script {
        lps: 16,
        lookahead: 1,
        init: &|cx| cx.send(cx.me(), 0, 0),
        handle: &|hash, _, cx| {
            *hash = fold(*hash, cx.now());
            cx.send(cx.me(), 1, 0);
        },
    };
    // First LPs 0 to 7 are slow, until they are split about evenly. Then only LPs 0 and 1 are, until they part.
    let (seen, hot) = (Whereabouts::default(), AtomicU32::new(8));
    let model = Script {
        handle: &|hash, event, cx| {
            (plain.handle)(hash, event, cx);
            let slow = hot.load(SeqCst);
            (cx.me()..slow).take(1).for_each(|_| dawdle(100));
            match seen.beside(cx.me(), 0..slow).filter(|_| cx.me() == 0) {
                Some(3..=5) => hot.store(2, SeqCst),
                Some(1) if slow == 2 => seen.monitor.interrupt(),
                _ => {}
            }
        },
        ..plain
    };
    assert!(seen.run(model, plain).migrated >= 4);
}

#[test]
fn migration_brings_space_like_pairs_together() {
    // Each LP ticks, and nudges its partner on the other worker with no delay to speak of.
    let plain = Script {
        lps: 8,
        lookahead: 0,
        init: &|cx| cx.send(cx.me(), 1, 1),
        handle: &|hash, is_tick, cx| {
            *hash = fold(*hash, cx.now());
            if is_tick == 1 {
                cx.send(cx.me(), 1 + *hash % 50, 1);
                cx.send((cx.me() + 4) % 8, 1, 0);
            }
        },
    };
    let seen = Whereabouts::default();
    let model = Script {
        handle: &|hash, event, cx| {
            (plain.handle)(hash, event, cx);
            let pairs = [0, 1, 2, 3].map(|lp| seen.beside(cx.me(), [lp, lp + 4].into_iter()));
            if pairs.iter().all(|pair| matches!(pair, Some(0 | 2))) && pairs.contains(&Some(0)) {
                seen.monitor.interrupt();
            }
        },
        ..plain
    };
    let statistics = seen.run(model, plain);
    assert!(statistics.migrated >= 4 && statistics.rolled_back > 0, "{statistics:?}");
}

#[test]
fn auto_runs_a_small_fine_model_in_the_plain_loop() {
    let model = Chaos::<u64>::new(Shape { events: 30, ..Shape::busy(2) });
    let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
    let statistics = agrees(Simulation::new(model.clone()).threads(4), &expected, "folded");
    assert!(statistics.folded > 0 && statistics.threads == 4, "{statistics:?}");
    assert_eq!(agrees(Simulation::new(model).threads(4).balance(false), &expected, "unfolded").folded, 0);
}

#[test]
fn dilation_keeps_the_hare_near_the_tortoise() {
    let leads = [false, true].map(|dilate| {
        let model = Script {
            lps: 2,
            lookahead: 0,
            init: &|cx| cx.send(cx.me(), 1, 0),
            handle: &|_, _, cx| {
                (cx.me()..1).for_each(|_| dawdle(50));
                cx.send(cx.me(), 1, 0);
            },
        };
        let simulation = TIME_WARP.of(model).until(3000).nopt(500).ngvt(10).dilate(dilate).profile(true);
        let hare = record(simulation).1.profile.unwrap().workers.remove(1);
        assert_eq!(hare.last().unwrap().dilated > 0.0, dilate);
        let middle = hare.iter().filter(|reading| (1200.0..2400.0).contains(&reading.gvt));
        let mut leads: Vec<f64> = middle.map(|reading| reading.local_time.unwrap() - reading.gvt).collect();
        leads.sort_by(f64::total_cmp);
        leads[leads.len() / 2]
    });
    assert!(leads[0] > 400.0 && leads[1] < 100.0, "{leads:?}");
}

#[test]
fn profile_tells_slow_lps_and_space_like_traffic() {
    // LP 0 is slow and sends to LP 2 with no delay. LP 3 sends to LP 1 for the far future.
    let model = Script {
        lps: 4,
        lookahead: 0,
        init: &|cx| cx.send(cx.me(), 1, 1),
        handle: &|_, is_tick, cx| {
            match (cx.me(), is_tick) {
                (0, 1) => {
                    dawdle(200);
                    cx.send(2, 0, 0);
                }
                (3, 1) => cx.send(1, 1 << 40, 0),
                _ => {}
            }
            (0..is_tick).for_each(|_| cx.send(cx.me(), 1, 1));
        },
    };
    for way in all_ways(false, &[2]) {
        let started = Instant::now();
        let (_, statistics) = record(way.of(model).until(1500).nopt(20).profile(true));
        let profile = statistics.profile.unwrap();
        assert_eq!(profile.lps[0].lp, 0, "{way:?}");
        assert!(
            (0.1..started.elapsed().as_secs_f64()).contains(&profile.lps[0].service),
            "{way:?} {:?}",
            profile.lps
        );
        let last = profile.workers.iter().map(|readings| readings.last().unwrap());
        assert_eq!(last.map(|reading| reading.committed).sum::<u64>(), statistics.committed, "{way:?}");
        if way.speculates() {
            assert!(
                profile
                    .traffic
                    .iter()
                    .any(|traffic| traffic.from == 0 && traffic.time_like == 0 && traffic.space_like > 0)
            );
            assert!(
                profile
                    .traffic
                    .iter()
                    .all(|traffic| traffic.from == 0 || traffic.time_like > 0 || traffic.space_like < 50)
            );
            assert_eq!(
                (profile.rollback_causes[0].sender, profile.rollback_causes[0].receiver),
                (0, 2),
                "{way:?}"
            );
            assert!(profile.gvt_latency.count > 0 && profile.rollback_length.max >= 1.0);
        }
    }
    assert!(record(TIME_WARP.of(model).until(5)).1.profile.is_none());
}
