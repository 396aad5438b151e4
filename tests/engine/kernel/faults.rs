//! A fault counts only if it commits, and then it is the sequential run's.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use warpline::{Context, Error, Fault, Model, Moment, Stop};

use crate::support::harness::{End, Script, Way, agrees, all_ways, deadline, record, wait_for, ways};

type Misdeed = fn(&mut Context<Script>);

/// What a handler can do wrong, and the words that its error must have.
const MISDEEDS: [(Misdeed, &str); 5] = [
    (|_| panic!("on purpose"), "the model panicked: on purpose (at tests"),
    (|cx| cx.fail("out of stock"), "out of stock"),
    (|cx| cx.send(99, 5, 0), "LP 99, which does not exist"),
    (|cx| cx.send(0, u64::MAX - 1, 0), "overflows the clock"),
    (|cx| cx.send(0, 1, 0), "to LP 0 with delay 1, below the model's lookahead of 2"),
];

#[test]
fn committed_fault_is_the_earliest_and_follows_all_output_before_it() {
    for (misdeed, words) in MISDEEDS {
        // Every LP from 1 on fails, the last one first.
        let model = Script {
            lps: 6,
            lookahead: 2,
            init: &|cx| cx.send(cx.me(), 1, 0),
            handle: &|_, _, cx| {
                if cx.me() > 0 && cx.now() >= 50 - u64::from(cx.me()) {
                    misdeed(cx);
                } else {
                    cx.emit(cx.now());
                }
                cx.send(cx.me(), 1, 0);
            },
        };
        let (expected, _) = record(Way::SEQUENTIAL.of(model));
        let error = expected.end.as_ref().unwrap_err();
        assert!(error.starts_with("LP 5 failed at time 45: ") && error.contains(words), "{error}");
        assert_eq!(expected.output.len(), 44 * 6 + 5);
        for way in ways(true, &[1, 2, 3]) {
            agrees(way.of(model), &expected, (words, way));
        }
    }
}

#[test]
fn fault_that_is_rolled_back_only_suspends_its_lp() {
    for (misdeed, words) in MISDEEDS {
        for way in ways(true, &[2]).into_iter().filter(|way| way.speculates()) {
            let (failed, neighbour_ran_on) = (AtomicUsize::new(0), AtomicBool::new(false));
            // LP 2 needs the key that LP 0 sends it for time 5, and LP 0 dawdles until LP 2 has done without.
            let model = Script {
                lps: 4,
                lookahead: 2,
                init: &|cx| match cx.me() {
                    0 => cx.send(0, 1, 0),
                    1 => {}
                    me => (10..14).for_each(|time| cx.send(me, time, 0)),
                },
                handle: &|key, event, cx| {
                    *key += event;
                    cx.emit(*key);
                    match cx.me() {
                        0 => {
                            wait_for(&neighbour_ran_on);
                            cx.send(2, 4, 7);
                        }
                        2 if *key == 0 => {
                            failed.fetch_add(1, SeqCst);
                            misdeed(cx);
                        }
                        3 if cx.now() == 13 => neighbour_ran_on.store(true, SeqCst),
                        _ => {}
                    }
                },
            };
            let (found, statistics) = record(way.of(model));
            assert_eq!((failed.load(SeqCst), statistics.rolled_back), (1, 1), "{words} {way:?}");
            assert_eq!(found, record(Way::SEQUENTIAL.of(model)).0, "{words} {way:?}");
            assert!(found.end.is_ok());
        }
    }
}

/// LP 1 sends itself an event with this delay, at time 1e300.
#[derive(Clone, Copy)]
struct Delay(f64);

impl Model for Delay {
    type Time = f64;
    type State = ();
    type Event = ();
    type Output = ();

    fn lps(&self) -> u32 {
        2
    }

    fn init(&self, cx: &mut Context<Self>) {
        if cx.me() == 0 {
            cx.send(1, 1e300, ());
        }
    }

    fn handle(&self, (): &mut (), (): &(), cx: &mut Context<Self>) {
        cx.send(1, self.0, ());
    }

    fn lookahead(&self) -> f64 {
        1.0
    }
}

#[test]
fn bad_real_delays_are_faults() {
    let cases = [
        (-1e-9, Fault::BadDelay("-1e-9".into())),
        (f64::NAN, Fault::BadDelay("NaN".into())),
        (f64::NEG_INFINITY, Fault::BadDelay("-inf".into())),
        (f64::MAX, Fault::TimeOverflow(format!("{:?}", f64::MAX))),
        (0.0, Fault::TooDeep(100)),
        (-0.0, Fault::TooDeep(100)),
        // It rounds away.
        (5.0, Fault::TooDeep(100)),
    ];
    for (delay, expected) in cases {
        for way in all_ways(true, &[2]) {
            let _deadline = deadline((delay, way));
            let Err(Error::Event { lp, time, fault, .. }) = way.of(Delay(delay)).depth_limit(100).run()
            else {
                panic!("{delay} {way:?}")
            };
            assert_eq!((lp, time, &fault), (1, Moment::Real(1e300), &expected), "{way:?}");
        }
    }
}

#[test]
fn infinite_delay_means_never() {
    let model = Script {
        lps: 2,
        lookahead: 1,
        init: &|cx| [3, u64::MAX].into_iter().for_each(|delay| cx.send(1 - cx.me(), delay, 0)),
        handle: &|due, _, cx| {
            let mut timer = cx.set_timer(u64::MAX, 0);
            cx.reschedule(&mut timer, u64::MAX, 0);
            *due = timer.due();
        },
    };
    for way in all_ways(true, &[2]) {
        let expected = End { stop: Stop::NoEvents, time: 3, committed: 2, states: vec![u64::MAX; 2] };
        assert_eq!(record(way.of(model)).0.end, Ok(expected), "{way:?}");
        let end = record(way.of(Delay(f64::INFINITY))).0.end.unwrap();
        assert_eq!((end.stop, end.committed), (Stop::NoEvents, 1), "{way:?}");
    }
}

#[test]
fn depth_limit_allows_exactly_its_depth() {
    let chain = Script {
        lps: 2,
        lookahead: 0,
        init: &|cx| cx.send(cx.me(), 1, 50),
        handle: &|_, left, cx| (0..left.min(1)).for_each(|_| cx.send(1 - cx.me(), 0, left - 1)),
    };
    for way in all_ways(false, &[2]) {
        assert_eq!(record(way.of(chain).depth_limit(50)).1.committed, 102, "{way:?}");
        assert!(record(way.of(chain).depth_limit(49)).0.end.unwrap_err().contains("more than 49 events"));
    }
    assert!(record(Way::SEQUENTIAL.of(Delay(0.0))).0.end.unwrap_err().contains("more than 1048576 events"));
}

#[test]
fn first_failing_init_is_reported_after_the_output_before_it() {
    let model = Script {
        lps: 9,
        lookahead: 1,
        init: &|cx| {
            assert!(![4, 8].contains(&cx.me()), "no such station");
            cx.emit(1);
            cx.send(0, 0, 0);
        },
        handle: &|_, _, cx| cx.emit(2),
    };
    let (expected, _) = record(Way::SEQUENTIAL.of(model));
    assert!(
        expected.end.as_ref().unwrap_err().starts_with("LP 4 failed at time 0: the model panicked: no such")
    );
    assert_eq!(expected.output.len(), 4);
    for way in ways(true, &[1, 2, 4]) {
        agrees(way.of(model), &expected, way);
    }
}

#[test]
fn sink_error_ends_an_endless_run() {
    let endless = Script {
        lps: 4,
        lookahead: 1,
        init: &|cx| cx.send(cx.me(), 1, 0),
        handle: &|_, _, cx| {
            cx.emit(0);
            cx.send((cx.me() + 1) % 4, 1, 0);
        },
    };
    for way in all_ways(true, &[3]) {
        let _deadline = deadline(way);
        let error =
            way.of(endless).try_run_with(|time, _, _| if time < 20 { Ok(()) } else { Err("disk full") });
        assert!(matches!(error, Err(Error::Sink(error)) if error.to_string() == "disk full"), "{way:?}");
    }
}

#[test]
fn fault_is_reported_from_within_an_endless_lookahead() {
    let model = Script {
        lps: 2,
        lookahead: u64::MAX,
        init: &|cx| cx.send(cx.me(), 1, 0),
        handle: &|_, _, cx| {
            if cx.me() == 0 && cx.now() == 5 { cx.fail("early") } else { cx.send(cx.me(), 1, 0) }
        },
    };
    for way in all_ways(true, &[2]) {
        assert_eq!(
            record(way.of(model)).0.end,
            Err("LP 0 failed at time 5: early\n  sender: LP 0".into()),
            "{way:?}"
        );
    }
}
