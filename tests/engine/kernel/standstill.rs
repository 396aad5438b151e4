//! A clock that stands still: an interrupt does not wait for it, and a zero-delay loop is an error.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use warpline::{Context, Error, Fault, Mode, Moment, Monitor, Simulation, Stop};

use crate::support::harness::{Script, Way, agrees, all_ways, deadline, record};

const LPS: u32 = 10_000;

fn start_at_five(cx: &mut Context<Script>) {
    cx.send(cx.me(), 5, 0);
}

#[test]
fn interrupt_ends_a_run_among_the_events_of_one_time() {
    let cases = [0, 3]
        .into_iter()
        .flat_map(|lookahead| all_ways(lookahead > 0, &[2]).into_iter().map(move |way| (lookahead, way)));
    for (lookahead, way) in cases.filter(|(_, way)| way.mode != Mode::BreathingTimeWarp) {
        let (monitor, _deadline) = (Monitor::new(), deadline(way));
        let handle = |count: &mut u64, _, cx: &mut Context<Script>| {
            *count += 1;
            (*count..2).for_each(|_| cx.emit(0));
            cx.send(cx.me(), 0, 0);
        };
        let (model, mut senders) =
            (Script { lps: 500, lookahead, init: &start_at_five, handle: &handle }, Vec::new());
        let run = way.of(model).depth_limit(16_000_000).monitor(&monitor);
        let outcome = run
            .run_with(|_, lp, _| {
                senders.push(lp);
                monitor.interrupt();
            })
            .unwrap();
        assert_eq!(
            (outcome.stop(), outcome.time(), outcome.is_mid_time()),
            (Stop::Interrupted, 5, true),
            "{way:?}"
        );
        assert!(
            senders.iter().copied().eq(0..senders.len() as u32),
            "{way:?}: output is the start of the sequential run's"
        );
        let counts: Vec<u64> = outcome.states().map(|(_, &count)| count).collect();
        assert_eq!(counts.iter().sum::<u64>(), outcome.statistics().committed, "{way:?}");
        assert!(
            lookahead > 0 || (counts.is_sorted_by(|a, b| a >= b) && counts[0] - counts[499] <= 1),
            "{way:?}"
        );
    }
}

#[test]
fn loop_among_many_lps_fails_long_before_any_is_at_the_depth_limit() {
    let (_deadline, events) = (deadline("a loop"), AtomicU64::new(0));
    let handle = |_: &mut u64, _, cx: &mut Context<Script>| {
        events.store(events.load(Relaxed) + 1, Relaxed);
        cx.send(cx.me(), 0, 0);
    };
    let model = Script { lps: LPS, lookahead: 0, init: &start_at_five, handle: &handle };
    let error = Way::SEQUENTIAL.of(model).run().unwrap_err();
    assert!(
        matches!(error, Error::Event { lp: 0, time: Moment::Ticks(5), fault: Fault::TooDeep(_), .. }),
        "{error}"
    );
    assert!((1 << 26..1 << 27).contains(&events.load(Relaxed)));
}

/// The shaker brings the search forward.
#[test]
fn workers_follow_a_loop_through_each_others_lps() {
    let ring = |_: &mut u64, _, cx: &mut Context<Script>| cx.send((cx.me() + 77) % LPS, 0, 0);
    let own = |_: &mut u64, _, cx: &mut Context<Script>| cx.send(cx.me(), 0, 0);
    let model = Script { lps: LPS, lookahead: 0, init: &start_at_five, handle: &ring };
    let windows = Script { lookahead: 1, handle: &own, ..model };
    for (model, mode) in [(model, Mode::TimeWarp), (windows, Mode::FixedTimeBuckets)] {
        let _deadline = deadline(mode);
        let error = Simulation::new(model).mode(mode).threads(3).shake(1).run().unwrap_err();
        assert!(
            matches!(error, Error::Event { time: Moment::Ticks(5), fault: Fault::TooDeep(_), .. }),
            "{mode} {error}"
        );
    }
}

#[test]
fn searches_leave_a_long_burst_that_ends_as_it_is() {
    let handle = |count: &mut u64, _, cx: &mut Context<Script>| {
        *count += 1;
        (*count..300).take(1).for_each(|_| cx.send((cx.me() + 7) % 200, 0, 0));
    };
    let model = Script { lps: 200, lookahead: 0, init: &start_at_five, handle: &handle };
    let (expected, sequential) = record(Way::SEQUENTIAL.of(model));
    assert_eq!(sequential.committed, 200 * 300);
    for seed in 0..4 {
        agrees(Simulation::new(model).mode(Mode::TimeWarp).threads(3).ngvt(20).shake(seed), &expected, seed);
    }
}
