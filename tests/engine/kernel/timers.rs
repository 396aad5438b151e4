//! Timers: cancelled and rescheduled, rolled back, and never piling up.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use warpline::{Context, Gvt, Mode, Model, Stop, Timer};

use crate::support::harness::{Way, all_ways, record, wait_for, ways};

/// Each LP keeps one timer, and a closure decides what each event does with it.
#[derive(Clone, Copy)]
struct Alarms<'a> {
    init: &'a (dyn Fn(&mut Context<Self>) -> Timer<u64> + Sync),
    handle: &'a Handler<'a>,
}

type Handler<'a> = dyn Fn(&mut Timer<u64>, char, &mut Context<Alarms>) + Sync + 'a;

impl Model for Alarms<'_> {
    type Time = u64;
    type State = Timer<u64>;
    type Event = char;
    type Output = char;

    fn lps(&self) -> u32 {
        2
    }

    fn init(&self, cx: &mut Context<Self>) -> Timer<u64> {
        (self.init)(cx)
    }

    fn handle(&self, timer: &mut Timer<u64>, event: &char, cx: &mut Context<Self>) {
        (self.handle)(timer, *event, cx);
    }

    fn lookahead(&self) -> u64 {
        1
    }
}

#[test]
fn cancelled_event_never_runs_counts_or_advances_the_clock() {
    let model = Alarms {
        init: &|cx| {
            cx.send(cx.me(), 5, 'a');
            cx.set_timer(5, 'x')
        },
        handle: &|timer, event, cx| {
            cx.emit(event);
            match event {
                // The timer is due at this very time.
                'a' => cx.reschedule(timer, 2, 'b'),
                'b' => {
                    cx.cancel(*timer);
                    *timer = cx.set_timer(0, 'y');
                    cx.reschedule(timer, 1000, 'z');
                    cx.cancel(*timer);
                    cx.cancel(*timer);
                }
                _ => {}
            }
        },
    };
    for way in all_ways(true, &[1, 2]) {
        let (found, _) = record(way.of(model).until(100));
        assert_eq!(found.output, [(5, 0, 'a'), (5, 1, 'a'), (7, 0, 'b'), (7, 1, 'b')], "{way:?}");
        let end = found.end.unwrap();
        assert_eq!(
            (end.committed, end.stop, end.time, end.states[0].due()),
            (4, Stop::NoEvents, 7, 1007),
            "{way:?}"
        );
    }
}

#[test]
fn cancellation_that_is_rolled_back_lets_the_timer_fire() {
    for way in ways(true, &[2]).into_iter().filter(|way| way.speculates()) {
        let passed = AtomicBool::new(false);
        // LP 1 cancels its timer at 10 and runs past it, unless LP 0's straggler has swapped the handle.
        let model = Alarms {
            init: &|cx| {
                if cx.me() == 0 {
                    return cx.set_timer(1, 'w');
                }
                cx.send(1, 10, 'c');
                cx.send(1, 30, 'p');
                cx.set_timer(20, 't')
            },
            handle: &|timer, event, cx| match event {
                'w' => {
                    wait_for(&passed);
                    cx.send(1, 4, 's');
                }
                's' => *timer = cx.set_timer(20, 'u'),
                'c' => cx.cancel(*timer),
                'p' => passed.store(true, SeqCst),
                _ => cx.emit(event),
            },
        };
        let (found, statistics) = record(way.of(model));
        assert_eq!((found.output, statistics.rolled_back), (vec![(20, 1, 't')], 2), "{way:?}");
    }
}

#[test]
fn another_lps_timer_cannot_be_cancelled() {
    let first = std::sync::OnceLock::new();
    let model = Alarms {
        init: &|cx| {
            let timer = cx.set_timer(3, 't');
            *first.get_or_init(|| timer)
        },
        handle: &|timer, _, cx| cx.cancel(*timer),
    };
    let error = record(Way::SEQUENTIAL.of(model)).0.end.unwrap_err();
    assert!(error.starts_with("LP 1 failed at time 3: it cancelled a timer of LP 0"), "{error}");
}

fn cancelled_timeouts_take_no_memory(way: Way, until: u64) {
    let model = Alarms {
        init: &|cx| {
            cx.send(cx.me(), 0, 'r');
            cx.set_timer(1 << 50, 't')
        },
        handle: &|timeout, _, cx| {
            cx.reschedule(timeout, 1 << 50, 't');
            cx.send(cx.me(), 1, 'r');
        },
    };
    let (_, statistics) = record(way.of(model).until(until).nopt(1000));
    assert_eq!(statistics.committed, 2 * until);
    // Kept, even 200,000 would take 12 MB.
    assert!(statistics.peak_memory < 2 << 20, "{way:?}: {} bytes", statistics.peak_memory);
}

#[test]
fn cancelled_timeouts_do_not_pile_up() {
    for way in all_ways(true, &[2]) {
        cancelled_timeouts_take_no_memory(way, 100_000);
    }
}

#[test]
#[ignore = "slow: tools/check-release runs it"]
fn ten_million_cancelled_timeouts_do_not_pile_up() {
    for way in [Way::SEQUENTIAL, Way { mode: Mode::TimeWarp, gvt: Gvt::Fujimoto, threads: 2 }] {
        cancelled_timeouts_take_no_memory(way, 5_000_000);
    }
}

#[test]
fn timer_with_a_bad_delay_leaves_nothing_behind_when_rolled_back() {
    for way in ways(true, &[2]).into_iter().filter(|way| way.speculates()) {
        let passed = AtomicBool::new(false);
        // LP 1 overflows the clock at 10, unless LP 0's straggler has moved its deadline.
        let model = Alarms {
            init: &|cx| cx.set_timer(1 + 9 * u64::from(cx.me()), if cx.me() == 0 { 'w' } else { 'c' }),
            handle: &|deadline, event, cx| match event {
                'w' => {
                    wait_for(&passed);
                    cx.send(1, 4, 's');
                }
                's' => *deadline = cx.set_timer(20, 'x'),
                'c' => {
                    let timer = cx.set_timer(deadline.due().wrapping_sub(cx.now() + 1), 'y');
                    cx.cancel(timer);
                    passed.store(true, SeqCst);
                }
                _ => cx.emit(event),
            },
        };
        let (found, statistics) = record(way.of(model));
        assert_eq!(
            (found.output, statistics.rolled_back),
            (vec![(25, 1, 'x')], 1),
            "{way:?} {:?}",
            found.end
        );
    }
}
