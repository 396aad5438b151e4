//! The memory bound, and a slow sink.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use warpline::models::TortoiseHare;
use warpline::{Context, Error, Gvt, Mode, Model};

use crate::support::chaos::{Chaos, Shape};
use crate::support::harness::{Script, Way, agrees, all_ways, deadline, fold, record, ways};

/// Counts how many of its kind exist, and the most that ever did.
#[derive(Debug, Default)]
struct Census {
    now: AtomicI64,
    most: AtomicI64,
}

#[derive(Debug)]
struct Counted<'a>(u64, &'a Census);

impl<'a> Counted<'a> {
    fn new(value: u64, census: &'a Census) -> Self {
        census.most.fetch_max(census.now.fetch_add(1, SeqCst) + 1, SeqCst);
        Self(value, census)
    }
}

impl Clone for Counted<'_> {
    fn clone(&self) -> Self {
        Self::new(self.0, self.1)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.1.now.fetch_sub(1, SeqCst);
    }
}

impl PartialEq for Counted<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

/// States and events each claim 10 kB of heap. LP 0 is slow, so the others could run far ahead.
#[derive(Clone, Copy)]
struct Heavy<'a>(&'a Census);

impl<'a> Model for Heavy<'a> {
    type Time = u64;
    type State = Counted<'a>;
    type Event = Counted<'a>;
    type Output = ();

    fn lps(&self) -> u32 {
        4
    }

    fn init(&self, cx: &mut Context<Self>) -> Counted<'a> {
        cx.send(cx.me(), 1, Counted::new(1, self.0));
        Counted::new(0, self.0)
    }

    fn handle(&self, state: &mut Counted<'a>, event: &Counted<'a>, cx: &mut Context<Self>) {
        state.0 = fold(state.0, event.0 + cx.now());
        if event.0 == 1 {
            cx.send(cx.me(), if cx.me() == 0 { 1 } else { 4 }, Counted::new(1, self.0));
        }
        if cx.me() == 0 && cx.now().is_multiple_of(50) {
            std::thread::sleep(Duration::from_micros(100));
            cx.send(3, 1, Counted::new(2, self.0));
        }
    }

    fn lookahead(&self) -> u64 {
        1
    }

    fn state_heap_size(&self, _: &Counted) -> usize {
        10_000
    }

    fn event_heap_size(&self, _: &Counted) -> usize {
        10_000
    }
}

#[test]
fn bound_holds_history_back_by_the_models_hints() {
    let spare = Census::default();
    let (expected, _) = record(Way::SEQUENTIAL.of(Heavy(&spare)).until(2000));
    let censuses: Vec<_> =
        ways(true, &[2, 4]).into_iter().map(|way| (way, Census::default(), Census::default())).collect();
    let (mut rolled_back, mut most_unbounded) = (0, 0);
    for (way, bounded, unbounded) in &censuses {
        rolled_back +=
            agrees(way.of(Heavy(bounded)).until(2000).memory(1_000_000), &expected, way).rolled_back;
        assert!(bounded.most.load(SeqCst) <= 100 + 4, "{way:?}: {bounded:?}");
        agrees(way.of(Heavy(bounded)).until(2000).memory(1_000_000).save_interval(1000), &expected, way);
        assert!(bounded.most.load(SeqCst) <= 100 + 4, "{way:?}, saving periodically: {bounded:?}");
        agrees(way.of(Heavy(unbounded)).until(2000), &expected, way);
        most_unbounded = most_unbounded.max(unbounded.most.load(SeqCst));
    }
    assert!(rolled_back > 0 && most_unbounded > 500, "{rolled_back} {most_unbounded}");
}

#[test]
fn bound_that_just_fits_the_sequential_run_fits_every_mode() {
    let census = Census::default();
    let (expected, sequential) = record(Way::SEQUENTIAL.of(Heavy(&census)).until(200));
    for way in ways(true, &[2, 4]) {
        agrees(way.of(Heavy(&census)).until(200).memory(sequential.peak_memory), &expected, way);
    }
}

#[test]
fn speculation_that_floods_memory_is_taken_back() {
    for way in ways(true, &[2]).into_iter().filter(|way| way.speculates()) {
        let floods = AtomicU64::new(0);
        // Until LP 0 has told it not to, at time 300, LP 1 fills memory with far-future events from time 1000 on.
        let model = Script {
            lps: 2,
            lookahead: 1,
            init: &|cx| cx.send(cx.me(), 1000 * u64::from(cx.me()), 0),
            handle: &|told, event, cx| {
                *told += event;
                match (cx.me(), cx.now()) {
                    (0, 299) => cx.send(1, 1, 1),
                    (0, _) => {
                        while floods.load(SeqCst) == 0 {
                            std::thread::yield_now();
                        }
                        cx.send(0, 1, 0);
                    }
                    _ if *told == 0 => {
                        floods.fetch_add(1, SeqCst);
                        (0..2000).for_each(|_| cx.send(1, 1 << 40, 0));
                        cx.send(1, 1, 0);
                    }
                    _ => {}
                }
            },
        };
        let (found, statistics) = record(way.of(model).memory(50_000));
        assert_eq!(found.end.unwrap().committed, 302, "{way:?}");
        assert!(statistics.rolled_back > 0 && statistics.peak_memory < 1 << 20, "{way:?} {statistics:?}");
    }
}

#[test]
fn only_a_model_that_outgrows_the_bound_sequentially_fails() {
    let doubling = |delay| {
        move |_: &mut u64, _: u64, cx: &mut Context<Script>| (0..2).for_each(|_| cx.send(cx.me(), delay, 0))
    };
    // Over time, within one lookahead, at one time, and already in `init`.
    for (lookahead, delay, first) in [(1, 1, 1), (1000, 1, 1), (1, 0, 1), (1, 1, 10_000)] {
        let init = |cx: &mut Context<Script>| (0..first).for_each(|_| cx.send(cx.me(), 1, 0));
        let model = Script { lps: 4, lookahead, init: &init, handle: &doubling(delay) };
        for way in all_ways(true, &[2]) {
            let _deadline = deadline(way);
            let error = way.of(model).memory(20_000).run().unwrap_err();
            assert!(
                matches!(error, Error::Memory { needed: 20_001.., bound: 20_000, .. }),
                "{way:?} {error}"
            );
            assert!(error.to_string().contains("the memory bound is 19.53 KiB"), "{error}");
            assert_eq!(
                error.to_string().contains("the clock was stuck at time 1"),
                delay == 0,
                "{way:?} {error}"
            );
        }
    }
}

#[test]
fn slow_sink_holds_the_run_back() {
    for way in all_ways(true, &[2]) {
        let (latest, _deadline) = (AtomicU64::new(0), deadline(way));
        let model = Script {
            lps: 2,
            lookahead: 100_000,
            init: &|cx| cx.send(cx.me(), 1, 0),
            handle: &|_, _, cx| {
                latest.fetch_max(cx.now(), SeqCst);
                cx.emit(0);
                cx.send(cx.me(), 1, 0);
            },
        };
        let (mut outputs, mut lead) = (0, 0);
        let sink = |time: u64, _, _| {
            outputs += 1;
            if time.is_multiple_of(4000) {
                std::thread::sleep(Duration::from_millis(3));
                lead = lead.max(latest.load(SeqCst) - time);
            }
        };
        way.of(model).until(20_001).memory(400_000).run_with(sink).unwrap();
        // The bound has room for about 6,000 outputs, two to a tick.
        assert!(outputs == 40_000 && lead < 3000, "{way:?}: {outputs} outputs, {lead} ticks ahead");
    }
}

#[test]
fn hare_stays_within_bounds_and_does_not_keep_calling_for_gvt() {
    let race = TortoiseHare::new(Default::default());
    let (expected, _) = record(Way::SEQUENTIAL.of(race.clone()).until(100_000));
    for way in ways(false, &[2]) {
        let simulation = way.of(race.clone()).until(100_000).memory(1 << 20).ngvt(1000).tgvt(Duration::MAX);
        let statistics = agrees(simulation.nopt(usize::MAX), &expected, way);
        // The tortoise's 100,000 events call for 100 rounds, and the hare's for 50.
        assert!(statistics.peak_memory <= 1 << 20 && statistics.gvt_rounds < 300, "{way:?} {statistics:?}");
    }
}

#[test]
fn halts_for_memory_make_progress_when_the_next_event_is_far_off() {
    // At one point, the first events after a halt always overstep the bound together, and are taken back.
    let (seed, way) = (100_556, Way { mode: Mode::BreathingTimeWarp, gvt: Gvt::Speedes, threads: 1 });
    let model = Chaos::<f64>::new(Shape::random(seed));
    let (expected, sequential) = record(Way::SEQUENTIAL.of(model.clone()).seed(seed));
    let run = way.of(model).seed(seed).nrisk(0).save_interval(5).memory(sequential.peak_memory);
    assert!(agrees(run, &expected, way).rolled_back > 0);
}
