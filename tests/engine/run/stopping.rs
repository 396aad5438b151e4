//! Stops from inside the model, and interrupts from outside.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use warpline::models::Phold;
use warpline::{Gvt, Mode, Monitor, Stop};

use crate::support::chaos::{Chaos, Shape, Trouble};
use crate::support::harness::{End, Script, Way, agrees, all_ways, deadline, record, wait_for, ways};

/// Six LPs tick for ever, and LP 2 stops the run at time 20.
fn ticking(lookahead: u64) -> Script<'static> {
    Script {
        lps: 6,
        lookahead,
        init: &|cx| cx.send(cx.me(), 1, 0),
        handle: &|ticks, _, cx| {
            *ticks += 1;
            cx.send(cx.me(), 1, 0);
            if cx.me() == 2 && cx.now() >= 20 {
                cx.stop();
            }
        },
    }
}

#[test]
fn stop_takes_effect_one_lookahead_later() {
    for way in all_ways(true, &[1, 2, 3]) {
        let expected = End { stop: Stop::Model, time: 25, committed: 6 * 24, states: vec![24; 6] };
        assert_eq!(record(way.of(ticking(5))).0.end, Ok(expected), "{way:?}");
        let end = record(way.of(ticking(5)).until(23)).0.end.unwrap();
        assert_eq!((end.stop, end.time), (Stop::EndTime, 23), "{way:?}");
    }
}

#[test]
fn stop_with_an_infinite_lookahead_is_an_error() {
    for way in all_ways(true, &[2]) {
        let error = record(way.of(ticking(u64::MAX))).0.end.unwrap_err();
        assert!(error.starts_with("LP 2 failed at time 20: it called `stop`"), "{way:?} {error}");
    }
}

#[test]
fn without_lookahead_the_stopping_event_is_the_last() {
    let by_messages = Gvt::ALL.iter().map(|&gvt| Way { mode: Mode::TimeWarp, gvt, threads: 3 });
    for way in all_ways(false, &[1, 2, 3]).into_iter().chain(by_messages) {
        let expected =
            End { stop: Stop::Model, time: 20, committed: 117, states: vec![20, 20, 20, 19, 19, 19] };
        assert_eq!(record(way.of(ticking(0))).0.end, Ok(expected), "{way:?}");
    }
}

#[test]
fn stop_in_a_busy_model_gives_the_sequential_states() {
    for lookahead in [0, 3] {
        let model = Chaos::<f64>::new(Shape { lookahead, trouble: Trouble::Stop, ..Shape::busy(8) });
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        assert_eq!(expected.end.as_ref().unwrap().stop, Stop::Model);
        let runs =
            ways(lookahead > 0, &[2, 4]).into_iter().map(|way| agrees(way.of(model.clone()), &expected, way));
        assert!(runs.map(|run| run.rolled_back).sum::<u64>() > 0);
    }
}

#[test]
fn stop_that_is_rolled_back_has_no_effect() {
    for way in ways(false, &[2]) {
        let stopped = AtomicBool::new(false);
        let model = Script {
            lps: 2,
            lookahead: 0,
            init: &|cx| cx.send(cx.me(), 1 + 9 * u64::from(cx.me()), 0),
            handle: &|sum, event, cx| {
                *sum += event;
                if cx.me() == 0 {
                    wait_for(&stopped);
                    cx.send(1, 1, 3);
                    cx.send(1, 50, 4);
                } else if *sum == 0 {
                    cx.stop();
                    stopped.store(true, SeqCst);
                }
            },
        };
        let expected = End { stop: Stop::NoEvents, time: 51, committed: 4, states: vec![0, 7] };
        assert_eq!(record(way.of(model)).0.end, Ok(expected), "{way:?}");
        assert!(stopped.load(SeqCst));
    }
}

#[test]
fn stop_in_init_lets_every_lp_start() {
    for lookahead in [0, 3] {
        let model = Script {
            init: &|cx| {
                cx.send(cx.me(), 0, 0);
                cx.emit(0);
                (0..u32::from(cx.me() == 1)).for_each(|_| cx.stop());
            },
            ..ticking(lookahead)
        };
        for way in all_ways(lookahead > 0, &[3]) {
            let (found, _) = record(way.of(model));
            let expected = End {
                stop: Stop::Model,
                time: lookahead,
                committed: 6 * lookahead,
                states: vec![lookahead; 6],
            };
            assert_eq!((found.output.len(), found.end), (6, Ok(expected)), "{way:?}");
        }
    }
}

#[test]
fn interrupted_run_equals_a_run_until_its_time() {
    for lookahead in [0.0, 0.3] {
        let model = Phold::new(200).unwrap().delays(lookahead, 1.0).unwrap();
        for way in all_ways(lookahead > 0.0, &[2, 5]) {
            let (monitor, _deadline) = (Monitor::new(), deadline(way));
            let (found, _) = std::thread::scope(|scope| {
                scope.spawn(|| {
                    while monitor.time() < 3.0 || monitor.events() < 100 {
                        std::thread::sleep(std::time::Duration::from_micros(200));
                    }
                    monitor.interrupt();
                });
                record(way.of(model.clone()).monitor(&monitor))
            });
            let found = found.end.unwrap();
            let expected = record(Way::SEQUENTIAL.of(model.clone()).until(found.time)).0.end.unwrap();
            assert!(found == End { stop: Stop::Interrupted, ..expected }, "{way:?}");
        }
    }
}

#[test]
fn interrupt_keeps_all_output_before_its_time() {
    let model = Script {
        handle: &|_, _, cx| {
            cx.emit(0);
            cx.send((cx.me() + 1) % 6, 2, 0);
        },
        ..ticking(2)
    };
    for way in all_ways(true, &[3]) {
        let (monitor, mut outputs, _deadline) = (Monitor::new(), 0, deadline(way));
        let simulation = way.of(model).monitor(&monitor);
        let outcome = simulation.run_with(|_, _, _| {
            outputs += 1;
            monitor.interrupt();
        });
        let outcome = outcome.unwrap();
        assert_eq!((outcome.stop(), outputs), (Stop::Interrupted, outcome.time() / 2 * 6), "{way:?}");
    }
}
