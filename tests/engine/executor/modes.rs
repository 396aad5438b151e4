//! Every mode, GVT algorithm and thread count gives the sequential result.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use warpline::models::Phold;
use warpline::{Gvt, Mode, Model, Simulation, Statistics, Stop, Time};

use crate::support::chaos::{Chaos, Clock, Shape};
use crate::support::harness::{Script, Way, agrees, all_ways, fold, record, wait_for, ways};

const THREADS: [usize; 5] = [1, 2, 3, 4, 8];

/// Runs each model in every way, and checks what each mode promises about rollbacks and antimessages.
fn all_ways_agree<M>(models: &[M], until: M::Time)
where
    M: Model<State: PartialEq, Output: PartialEq> + Clone,
{
    let mut runs: Vec<(Way, Statistics)> = Vec::new();
    for (seed, model) in (0..).zip(models) {
        let start = |way: Way| way.of(model.clone()).until(until).seed(seed);
        let (expected, sequential) = record(start(Way::SEQUENTIAL));
        assert!(sequential.committed > 500);
        for way in ways(model.lookahead() > M::Time::ZERO, &THREADS) {
            runs.push((way, agrees(start(way), &expected, (seed, way))));
        }
    }
    for Way { mode, gvt, .. } in ways(true, &[2]) {
        let runs = runs.iter().filter(|(way, _)| (way.mode, way.gvt) == (mode, gvt));
        let sum = |count: fn(&Statistics) -> u64| {
            runs.clone().map(|(_, statistics)| count(statistics)).sum::<u64>()
        };
        let found = (sum(|s| s.rolled_back) > 0, sum(|s| s.antimessages) > 0, sum(|s| s.safe) > 0);
        let expected = match mode {
            Mode::Auto => (true, true, true),
            Mode::BreathingTimeBuckets => (true, false, false),
            Mode::FixedTimeBuckets => (false, false, true),
            _ => (true, true, false),
        };
        assert_eq!(found, expected, "rollbacks, antimessages and safe events in {mode} with {gvt}");
        if gvt == Gvt::Speedes && matches!(mode, Mode::BreathingTimeBuckets | Mode::FixedTimeBuckets) {
            assert!(sum(|s| s.routed) > 0, "{mode} uses the multirouter");
        }
    }
}

fn phold(lookahead: f64) -> Phold {
    Phold::new(128).unwrap().start_events(2).delays(lookahead, 1.0).unwrap()
}

#[test]
fn phold_gives_the_sequential_result() {
    all_ways_agree(&[phold(0.0), phold(0.1)], 30.0);
}

fn chaos_agrees<T: Clock>() {
    let shapes = [
        Shape::busy(1),
        Shape { lookahead: 0, spread: 3, ..Shape::busy(2) },
        Shape { scattered: true, fan_out: 30, spread: 500, ..Shape::busy(3) },
    ];
    let models = shapes.map(Chaos::<T>::new);
    all_ways_agree(&models, T::units(5000));
    assert!(
        models.iter().all(|model| model.living.load(Relaxed) == 0),
        "each payload is dropped exactly once"
    );
}

#[test]
fn generated_models_give_the_sequential_result_in_real_time() {
    chaos_agrees::<f64>();
}

#[test]
fn generated_models_give_the_sequential_result_in_ticks() {
    chaos_agrees::<u64>();
}

#[test]
fn every_gvt_algorithm_gives_the_sequential_result() {
    let model = Chaos::<u64>::new(Shape { lookahead: 0, ..Shape::busy(4) });
    let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
    for &gvt in Gvt::ALL {
        let runs = THREADS.map(|threads| {
            let way = Way { mode: Mode::TimeWarp, gvt, threads };
            agrees(way.of(model.clone()).nopt(64).shake(threads as u64), &expected, way)
        });
        assert!(runs.iter().any(|run| run.antimessages > 0), "{gvt}");
        let by_messages = !matches!(gvt, Gvt::Speedes | Gvt::Fujimoto);
        assert!(runs[1..].iter().all(|run| (run.control_messages > 0) == by_messages), "{gvt}");
    }
}

#[test]
fn corner_cases_give_the_sequential_result() {
    let busy = Shape { events: 600, ..Shape::busy(5) };
    let corners = [
        ("no LPs", Shape { lps: 0, ..busy }),
        ("no events", Shape { starters: 0, ..busy }),
        ("workers with no LPs", Shape { lps: 2, starters: 2, receivers: 2, ..busy }),
        ("all events on one tick", Shape { lookahead: 0, spread: 1, ..busy }),
        ("one LP receives everything", Shape { receivers: 1, remote: 100, ..busy }),
        ("times near 1e15, tiny delays", Shape { start: 100_000_000_000_000_000, lookahead: 1, ..busy }),
    ];
    for (name, shape) in corners {
        let model = Chaos::<f64>::new(shape);
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        assert_eq!(expected.end.as_ref().unwrap().stop, Stop::NoEvents);
        for way in ways(shape.lookahead > 0, &[3, 8]) {
            agrees(way.of(model.clone()), &expected, (name, way));
        }
    }
}

#[test]
fn sixty_four_threads_give_the_sequential_result() {
    let (expected, _) = record(Way::SEQUENTIAL.of(phold(0.2)).until(8.0));
    for way in ways(true, &[64]) {
        assert_eq!(agrees(way.of(phold(0.2)).until(8.0), &expected, way).threads, 64);
    }
}

#[test]
fn events_at_the_end_time_do_not_run() {
    let model = Script {
        lps: 2,
        lookahead: 1,
        init: &|cx| cx.send(cx.me(), 0, 0),
        handle: &|count, _, cx| {
            *count += 1;
            cx.send(1 - cx.me(), 1, 0);
        },
    };
    for (way, until) in all_ways(true, &[2]).into_iter().flat_map(|way| [(way, 0), (way, 10)]) {
        let end = record(way.of(model).until(until)).0.end.unwrap();
        assert_eq!((end.states, end.stop, end.time), (vec![until; 2], Stop::EndTime, until), "{way:?}");
    }
}

#[test]
fn straggler_rolls_back_only_its_own_lp() {
    let ahead = AtomicBool::new(false);
    let model = Script {
        lps: 4,
        lookahead: 0,
        init: &|cx| match cx.me() {
            0 => cx.send(0, 1, 0),
            1 => {}
            me => (10..20).for_each(|time| cx.send(me, time, 0)),
        },
        handle: &|hash, _, cx| {
            *hash = fold(*hash, cx.now());
            match (cx.me(), cx.now()) {
                (0, _) => {
                    wait_for(&ahead);
                    cx.send(2, 15, 0);
                }
                (3, 19) => ahead.store(true, SeqCst),
                _ => {}
            }
        },
    };
    let (found, statistics) = record(Simulation::new(model).mode(Mode::TimeWarp).threads(2));
    assert_eq!(statistics.rolled_back, 4, "LP 2's events at 16 to 19");
    assert_eq!(found, record(Way::SEQUENTIAL.of(model)).0);
}

#[test]
fn output_streams_while_the_run_goes_on() {
    for way in all_ways(true, &[2]) {
        let heard = AtomicBool::new(false);
        // It goes on until its first output has come out, so it would never end if output waited for the end.
        let model = Script {
            lps: 2,
            lookahead: 1,
            init: &|cx| cx.send(cx.me(), 1, 1),
            handle: &|_, first, cx| {
                if first == 1 {
                    cx.emit(0);
                }
                if !heard.load(SeqCst) {
                    cx.send(cx.me(), 1, 0);
                }
            },
        };
        let _deadline = crate::support::harness::deadline(way);
        assert_eq!(
            way.of(model).run_with(|_, _, _| heard.store(true, SeqCst)).unwrap().stop(),
            Stop::NoEvents
        );
    }
}

#[test]
fn seeds_and_lps_have_their_own_random_streams() {
    use warpline::rand::RngExt;
    let model = Script {
        lps: 1000,
        lookahead: 0,
        init: &|cx| {
            for _ in 0..10 {
                let draw = cx.rng().random();
                cx.emit(draw);
            }
        },
        handle: &|_, _, _| (),
    };
    let draws = [0, 1].map(|seed| record(Way::SEQUENTIAL.of(model).seed(seed)).0.output).concat();
    let distinct: std::collections::HashSet<_> = draws.iter().map(|&(_, _, draw)| draw).collect();
    assert_eq!(distinct.len(), 20_000);
    for bit in 0..64 {
        let ones = distinct.iter().filter(|&draw| draw >> bit & 1 == 1).count();
        assert!(ones.abs_diff(10_000) < 350, "bit {bit} is set {ones} times, five deviations off");
    }
}
