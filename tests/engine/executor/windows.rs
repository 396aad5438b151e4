//! The window executor, optimistic windows, and changes between executors.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

use warpline::{Context, Gvt, Mode, Monitor, Simulation, Stop};

use crate::support::chaos::{Chaos, Shape, Trouble};
use crate::support::harness::{Script, Way, agrees, fold, record};

fn windows(threads: usize) -> Way {
    Way { mode: Mode::FixedTimeBuckets, gvt: Gvt::Speedes, threads }
}

#[test]
fn each_lp_runs_its_share_of_a_window_in_one_go_but_output_keeps_its_order() {
    let ran = Mutex::new(Vec::new());
    let model = Script {
        lps: 2,
        // With a hundred events a window or fewer, a slow run would give the order of time a trial.
        lookahead: 400,
        init: &|cx| cx.send(cx.me(), 1 + u64::from(cx.me()), 0),
        handle: &|_, _, cx| {
            ran.lock().unwrap().push(cx.me());
            cx.emit(0);
            cx.send(cx.me(), 2, 0);
        },
    };
    let (expected, _) = record(Way::SEQUENTIAL.of(model).until(12_000));
    let turns = || std::mem::take(&mut *ran.lock().unwrap()).chunk_by(|a, b| a == b).count();
    assert_eq!(turns(), 11_999);
    assert_eq!(agrees(windows(1).of(model).until(12_000), &expected, "by LP").safe, 11_999);
    // The first and the last lookahead may run in the order of time.
    assert!(turns() < 900);
}

#[test]
fn empty_time_takes_no_windows() {
    let model = Script {
        lps: 4,
        lookahead: 1,
        init: &|cx| cx.send(cx.me(), 5, 0),
        handle: &|_, _, cx| cx.send((cx.me() + 1) % 4, 1 << 40, 0),
    };
    let (_, statistics) = record(windows(2).of(model).until(100 << 40));
    assert!(statistics.committed == 400 && statistics.gvt_rounds < 250, "{statistics:?}");
}

#[test]
fn first_error_is_the_sequential_one_although_an_lp_before_it_never_rests() {
    // In one endless window, LP 0 ticks for ever and fails late. LP 3 fails early.
    let model = Script {
        lps: 4,
        lookahead: u64::MAX / 2,
        init: &|cx| cx.send(cx.me(), 1, 0),
        handle: &|_, _, cx| {
            match (cx.me(), cx.now()) {
                (1, 900) | (3, 7) => cx.fail("as planned"),
                _ => {}
            }
            cx.emit(0);
            cx.send(cx.me(), 1, 0);
        },
    };
    let (expected, _) = record(Way::SEQUENTIAL.of(model));
    assert!(expected.end.as_ref().is_err_and(|error| error.contains("LP 3 failed at time 7")));
    [1, 2, 3].into_iter().for_each(|threads| _ = agrees(windows(threads).of(model), &expected, threads));
}

#[test]
fn worker_with_little_to_do_does_not_put_off_an_interrupt() {
    let monitor = Monitor::default();
    let model = Script {
        lps: 2,
        lookahead: u64::MAX / 2,
        init: &|cx| cx.send(cx.me(), 1, 0),
        handle: &|_, _, cx| {
            (0..u32::from(cx.now() == 50_000)).for_each(|_| monitor.interrupt());
            cx.send(cx.me(), 1 << (40 * cx.me()), 0);
        },
    };
    let end = record(windows(2).of(model).monitor(&monitor)).0.end.unwrap();
    assert!(end.stop == Stop::Interrupted && end.time < 1 << 40, "{end:?}");
}

#[test]
fn optimistic_windows_get_past_one_time_with_more_output_than_they_have_room_for() {
    let handle = |hash: &mut u64, event, cx: &mut Context<Script>| {
        *hash = fold(*hash, event ^ cx.now());
        (0..if cx.now().is_multiple_of(500) { 40 } else { 0 }).for_each(|_| cx.emit(*hash));
        cx.send((cx.me() + 1) % 200, 10, *hash);
    };
    let model = Script { lps: 200, lookahead: 0, init: &|cx| cx.send(cx.me(), 10, 0), handle: &handle };
    let (expected, _) = record(Way::SEQUENTIAL.of(model).until(5000));
    for seed in 0..6 {
        agrees(Simulation::new(model).threads(2).until(5000).memory(1 << 20).shake(seed), &expected, seed);
    }
}

#[test]
fn long_busy_windows_give_the_sequential_result() {
    // Buckets narrow while it runs, and most timers are cancelled far ahead of their time.
    let shape = Shape {
        lps: 300,
        starters: 300,
        receivers: 300,
        events: 400_000,
        lookahead: 5000,
        remote: 1,
        timers: 60,
        ..Shape::busy(6)
    };
    let model = Chaos::<u64>::new(shape);
    let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
    [1, 3].into_iter().for_each(|threads| _ = agrees(windows(threads).of(model.clone()), &expected, threads));
}

#[test]
fn statistics_give_the_least_delay_between_lps() {
    let model = Script {
        lps: 4,
        lookahead: 0,
        init: &|cx| cx.send(3 - cx.me(), 0, 1),
        handle: &|_, is_own, cx| {
            (0..is_own).for_each(|_| cx.send(cx.me(), 1, 1));
            (0..is_own).for_each(|_| cx.send(3 - cx.me(), 7 + cx.now().abs_diff(30), 0));
        },
    };
    for mode in [Mode::Sequential, Mode::TimeWarp, Mode::Auto] {
        let least = |until| record(Simulation::new(model).mode(mode).threads(2).until(until)).1.least_delay;
        assert_eq!([least(0), least(28), least(60)], [None, Some(10.0), Some(7.0)], "{mode}");
    }
}

#[test]
fn shaken_auto_changes_between_all_executors() {
    let (mut safe, mut folded, mut rolled_back) = (0, 0, 0);
    for (seed, trouble) in (0..24).zip([Trouble::None, Trouble::Stop, Trouble::Panic].into_iter().cycle()) {
        let model = Chaos::<f64>::new(Shape {
            trouble,
            events: 12_000,
            is_declared: seed % 2 == 0,
            ..Shape::busy(seed)
        });
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        let statistics = agrees(Simulation::new(model.clone()).threads(3).shake(seed), &expected, seed);
        (safe, folded, rolled_back) =
            (safe + statistics.safe, folded + statistics.folded, rolled_back + statistics.rolled_back);
        assert_eq!(model.living.load(Relaxed), 0);
    }
    assert!(safe > 0 && folded > 0 && rolled_back > 0, "{safe} {folded} {rolled_back}");
}

#[test]
fn optimistic_windows_survive_a_delay_that_keeps_shrinking_and_a_stop() {
    let handle = |hash: &mut u64, event, cx: &mut Context<Script>| {
        *hash = fold(*hash, event ^ cx.now());
        cx.emit(*hash);
        cx.send((*hash % 32) as u32, 400 - cx.now() / 1000 + *hash % 7, *hash);
        (0..u32::from(cx.now() > 380_000)).for_each(|_| cx.stop());
    };
    let model = Script { lps: 32, lookahead: 0, init: &|cx| cx.send(cx.me(), 1, 0), handle: &handle };
    let (expected, _) = record(Way::SEQUENTIAL.of(model));
    assert_eq!(expected.end.as_ref().unwrap().stop, Stop::Model);
    let runs = (0..8).map(|seed| agrees(Simulation::new(model).threads(2).shake(seed), &expected, seed));
    assert!(runs.map(|statistics| statistics.coasted).sum::<u64>() > 0, "no epoch was undone");
}
