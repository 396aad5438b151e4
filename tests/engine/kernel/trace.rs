//! The list of events that ran.

use std::sync::mpsc;

use warpline::trace::{Event, Trace};
use warpline::{Context, Model, Simulation};

use crate::support::chaos::{Chaos, Shape, Trouble};
use crate::support::harness::{Script, Way, agrees, record, ways};

fn tracing<M: Model<Event: std::fmt::Debug>>(
    run: Simulation<M>,
    filter: fn(Trace) -> Trace,
) -> (Simulation<M>, mpsc::Receiver<Event>) {
    let (sender, events) = mpsc::channel();
    (run.trace(filter(Trace::new(move |event| sender.send(event.clone()).unwrap()))), events)
}

#[test]
fn each_event_names_its_cause_and_the_one_that_fails_comes_last() {
    let init = |cx: &mut Context<Script>| (0..u32::from(cx.me() == 0)).for_each(|_| cx.send(0, 1, 10));
    let handle = |_: &mut u64, event, cx: &mut Context<Script>| match event {
        10 => {
            let timer = cx.set_timer(1, 99);
            cx.send(1, 5, 30);
            cx.send(1, 2, 20);
            cx.cancel(timer);
        }
        20 => cx.send(0, 3, 40),
        event => assert_eq!(event, 30),
    };
    let (run, events) =
        tracing(Way::SEQUENTIAL.of(Script { lps: 2, lookahead: 0, init: &init, handle: &handle }), |all| all);
    assert!(run.run().is_err());
    let brief = |it: Event| {
        (it.time.to_f64(), it.place_in_time, it.lp, it.sender, it.cause.map(|cause| cause.number), it.text)
    };
    let expected = [
        (1.0, 0, 0, Some(0), None, "10"),
        (3.0, 0, 1, Some(0), Some(0), "20"),
        (6.0, 0, 1, Some(0), Some(0), "30"),
        (6.0, 1, 0, Some(1), Some(1), "40"),
    ];
    assert_eq!(
        events.try_iter().map(brief).collect::<Vec<_>>(),
        expected.map(|(a, b, c, d, e, text)| (a, b, c, d, e, text.to_owned()))
    );
}

#[test]
fn it_is_the_same_in_every_mode_and_changes_nothing() {
    let filters: [fn(Trace) -> Trace; 2] =
        [|all| all, |some| some.lps([9, 2, 3, 4]).lps(3..7).during(20.0..90.0)];
    for (trouble, filter) in
        [(Trouble::None, filters[0]), (Trouble::None, filters[1]), (Trouble::Panic, filters[0])]
    {
        let model = Chaos::<u64>::new(Shape { trouble, ..Shape::busy(8) });
        let (untraced, plain) = record(Way::SEQUENTIAL.of(model.clone()).show_events());
        let trace_of = |run, how| {
            let (run, events) = tracing(run, filter);
            let statistics = agrees(run, &untraced, how);
            assert_eq!(statistics.outputs, plain.outputs);
            (events.try_iter().collect::<Vec<_>>(), statistics.rolled_back)
        };
        let (expected, mut rolled_back) = (trace_of(Way::SEQUENTIAL.of(model.clone()), Way::SEQUENTIAL).0, 0);
        assert!(expected.iter().any(|event| event.cause.is_some()));
        for (index, way) in ways(true, &[3]).into_iter().enumerate() {
            let run = way.of(model.clone()).shake(2).save_interval(3);
            let (found, undone) = trace_of(if index % 3 == 0 { run.lazy_cancellation() } else { run }, way);
            assert!(found == expected, "{way:?}");
            rolled_back += undone;
        }
        assert!(rolled_back > 0 || untraced.end.is_err());
    }
}

#[test]
fn a_filter_keeps_exactly_its_lps_and_times() {
    let events = |filter| {
        let (run, events) = tracing(Way::SEQUENTIAL.of(Chaos::<u64>::new(Shape::busy(8))), filter);
        let committed = run.run().unwrap().statistics().committed;
        (
            events.try_iter().map(|event| (event.time.to_f64(), event.lp, event.text)).collect::<Vec<_>>(),
            committed,
        )
    };
    let (mut all, committed) = events(|all| all);
    assert_eq!(all.len() as u64, committed);
    all.retain(|(time, lp, _)| (20.0..90.0).contains(time) && [2, 3, 4, 5, 6, 9].contains(lp));
    assert!(!all.is_empty() && events(|some| some.lps([9, 2, 3, 4]).lps(3..7).during(20.0..90.0)).0 == all);
}
