//! Senders, absolute times, timers that are not set, and what an error says of its event.

use warpline::live::Injection;
use warpline::rand::RngExt;
use warpline::rand_distr::StandardUniform;
use warpline::{Context, Error, Fault, Mode, Ties, Timer};

use crate::support::harness::{Handler, Script, Way, agrees, all_ways, record};

/// LP 0 gets the event 7 at time 5, from itself.
fn script<'a>(handle: &'a Handler<'a>) -> Script<'a> {
    let init = &|cx: &mut Context<Script>| {
        assert_eq!(cx.sender(), None);
        (0..u32::from(cx.me() == 0)).for_each(|_| cx.send_at(0, 5, 7));
    };
    Script { lps: 3, lookahead: 2, init, handle }
}

#[test]
fn events_know_their_senders_and_arrive_at_the_time_given() {
    let model = script(&|_, event, cx| {
        cx.emit(cx.sender().map_or(99, u64::from));
        if (1..8).contains(&event) && cx.me() < 2 {
            cx.send_at(cx.me() + 1, 10 * cx.now(), event);
            cx.send_at(cx.me(), u64::MAX, 0);
        }
    });
    for (way, ties) in
        all_ways(true, &[2]).into_iter().flat_map(|way| Ties::ALL.iter().map(move |&ties| (way, ties)))
    {
        let output = record(way.of(model).ties(ties).replay([Injection::new(0, 1, 0)])).0.output;
        assert_eq!(output, [(0, 1, 99), (5, 0, 0), (50, 1, 0), (500, 2, 1)], "{way:?}");
    }
}

#[test]
fn a_time_in_the_past_or_within_the_lookahead_is_a_fault() {
    let fault = |time| match Way::SEQUENTIAL
        .of(script(&move |_, event, cx| (0..event / 7).for_each(|_| cx.send_at(1, time, 0))))
        .run()
    {
        Err(Error::Event { fault, .. }) => Some(fault),
        other => other.map(|_| None).unwrap(),
    };
    assert_eq!((fault(4), fault(7)), (Some(Fault::PastTime("4".into())), None));
    assert!(matches!(fault(6), Some(Fault::BrokenLookahead { .. })));
}

#[test]
fn a_timer_that_is_not_set_can_be_cancelled_and_rescheduled() {
    let model = script(&|_, event, cx| {
        let mut timer = Timer::default();
        cx.emit(event);
        cx.cancel(timer);
        if event == 7 && timer == Timer::UNSET && timer.due() == u64::MAX {
            cx.reschedule(&mut timer, 1, 1);
            cx.reschedule(&mut timer, 2, 2);
        }
    });
    for &ties in Ties::ALL {
        assert_eq!(record(Way::SEQUENTIAL.of(model).ties(ties)).0.output, [(5, 0, 7), (7, 0, 2)]);
    }
}

#[test]
fn draw_and_rng_take_turns_on_one_stream() {
    let draws = |handle| record(Way::SEQUENTIAL.of(script(handle))).0.output;
    let mixed = draws(&|_, _, cx| {
        cx.emit(cx.draw(StandardUniform).to_bits());
        let second = cx.rng().random::<f64>();
        cx.emit(second.to_bits());
    });
    assert_eq!(
        mixed,
        draws(&|_, _, cx| cx.rng().random::<[f64; 2]>().into_iter().for_each(|it| cx.emit(it.to_bits())))
    );
}

#[test]
fn an_error_shows_its_event_and_sender_and_after_speculation_suggests_check() {
    for panics in [false, true] {
        let handle = |_: &mut u64, event, cx: &mut Context<Script>| match cx.me() {
            0 => cx.send(2, 3, 42),
            _ if panics => panic!("no {event}"),
            _ => cx.fail("no"),
        };
        let expected = record(Way::SEQUENTIAL.of(script(&handle)).show_events()).0;
        let text = expected.end.as_ref().unwrap_err();
        assert!(
            text.starts_with("LP 2 failed at time 8: ") && text.ends_with("\n  event: 42\n  sender: LP 0"),
            "{text}"
        );
        for way in all_ways(true, &[2]) {
            agrees(way.of(script(&handle)).show_events(), &expected, way);
            let error = way.of(script(&handle)).run().unwrap_err();
            let printed = format!("{error:?}");
            assert!(printed.starts_with(&error.to_string()) && !printed.contains("event: "), "{printed}");
            assert_eq!(
                printed.contains("`--check`"),
                !matches!(way.mode, Mode::Sequential | Mode::FixedTimeBuckets),
                "{way:?}"
            );
        }
    }
}
