//! An outcome goes on in memory, or starts branches.

use warpline::live::Injection;
use warpline::{Context, Error, Mode, Simulation, Stop};

use crate::support::chaos::{Chaos, Shape};
use crate::support::harness::{Script, Way, all_ways, record, record_of, run_into};

fn chaos() -> Chaos<u64> {
    Chaos::new(Shape::busy(3))
}

#[test]
fn run_in_pieces_each_in_another_way_gives_the_uninterrupted_result() {
    let (expected, whole) = record(Way::SEQUENTIAL.of(chaos()).seed(4));
    for is_lazy in [false, true] {
        let first = Simulation::new(chaos()).seed(4).until(0);
        let (mut output, mut rolled_back) = (Vec::new(), 0);
        let mut outcome =
            run_into(&mut output, if is_lazy { first.lazy_cancellation() } else { first }).unwrap();
        for (piece, way) in (0..).zip(all_ways(true, &[1, 3, 40])) {
            let next =
                outcome.resume().unwrap().mode(way.mode).gvt(way.gvt).threads(way.threads).balance(false);
            outcome = run_into(&mut output, next.until(piece / 2 * 9)).unwrap();
            assert_eq!((outcome.stop(), outcome.statistics().outputs), (Stop::EndTime, output.len() as u64));
            rolled_back += outcome.statistics().rolled_back;
        }
        let before = outcome.statistics().committed;
        let outcome = run_into(&mut output, outcome.resume().unwrap().threads(2));
        let (found, last) = record_of(output, outcome);
        assert!(found == expected);
        assert!(rolled_back > 0 && (1..whole.committed).contains(&before));
        assert_eq!((last.resumed, last.outputs), (before, whole.outputs));
    }
}

#[test]
fn antimessages_for_events_beyond_the_end_do_not_reach_the_next_run() {
    let (expected, mut antimessages) = (record(Way::SEQUENTIAL.of(chaos())).0, 0);
    for (seed, mode) in (0..24).zip([Mode::FixedTimeBuckets, Mode::TimeWarp].into_iter().cycle()) {
        let (first, mut output) = (Simulation::new(chaos()).mode(Mode::TimeWarp).threads(3), Vec::new());
        let outcome = run_into(&mut output, first.shake(seed).until(60)).unwrap();
        antimessages += outcome.statistics().antimessages;
        let outcome = run_into(&mut output, outcome.resume().unwrap().mode(mode));
        assert!(record_of(output, outcome).0 == expected, "seed {seed}");
    }
    assert!(antimessages > 0);
}

/// Each LP adds up a random number a tick, and what is injected.
fn adding(handle: &'static (dyn Fn(&mut u64, u64, &mut Context<Script>) + Sync)) -> Script<'static> {
    Script { lps: 3, lookahead: 5, init: &|cx| cx.send(cx.me(), 1, 0), handle }
}

fn add(sum: &mut u64, event: u64, cx: &mut Context<Script>) {
    *sum += event + warpline::rand::RngExt::random_range(cx.rng(), 0..1000);
    (event..1).for_each(|_| cx.send(cx.me(), 1, 0));
}

#[test]
fn branches_share_their_past_and_differ_only_as_asked() {
    let states = |run: Simulation<Script<'static>>| record(run.until(40)).0.end.unwrap().states;
    let mut warm = Simulation::new(adding(&add)).seed(1).until(20).run().unwrap();
    let mut branch = |model| warm.branch(model).unwrap();
    let plain = states(Simulation::new(adding(&add)).seed(1));
    assert_eq!(states(branch(adding(&add)).mode(Mode::TimeWarp).threads(2)), plain);

    let [second, again, third] = [(2, 1), (2, 3), (3, 1)]
        .map(|(seed, threads)| states(branch(adding(&add)).seed(seed).threads(threads).balance(false)));
    assert!(second == again && second != third && second != plain);
    let dearer = states(branch(adding(&|sum, event, cx| {
        *sum += 7;
        add(sum, event, cx);
    })));
    assert_eq!(dearer, plain.iter().map(|sum| sum + 20 * 7).collect::<Vec<_>>());
    assert_eq!(states(warm.resume().unwrap()), plain, "branching leaves the outcome as it was");
}

#[test]
fn pending_stop_and_injections_carry_over() {
    let model = adding(&|sum, event, cx| {
        add(sum, event, cx);
        (cx.now() == 18).then(|| cx.stop());
    });
    let injections = || [(7, 1), (21, 2), (21, 3)].map(|(time, event)| Injection::new(time, 0, event));
    let (expected, _) = record(Way::SEQUENTIAL.of(model).replay(injections()));
    for way in all_ways(true, &[2]) {
        let [early, late, later] = injections();
        let first = way.of(model).replay([early, late]).until(20).run().unwrap();
        let stopped = first.resume().unwrap().replay([later]).run().unwrap();
        assert_eq!(record(stopped.resume().unwrap()).0, expected, "{way:?}");
    }
}

#[test]
fn what_does_not_continue_the_run_is_refused() {
    let mut warm = Simulation::new(adding(&add)).until(20).run().unwrap();
    let wider = warm.branch(Script { lps: 4, ..adding(&add) }).unwrap();
    let [early, injected] = [(); 2].map(|()| warm.branch(adding(&add)).unwrap());
    let cases = [
        (wider, "it has 3 LPs, but the model has 4"),
        (early.until(19), "beyond the end time, 19"),
        (injected.replay([Injection::new(19, 0, 1)]), "an injection is for time 19"),
        (warm.resume().unwrap().seed(9), "its seed is 0, not 9"),
    ];
    for (run, words) in cases {
        assert!(matches!(run.run(), Err(Error::Checkpoint(text)) if text.contains(words)), "{words}");
    }
}

#[test]
fn outcome_does_not_keep_alive_what_its_model_borrows() {
    let mut ticks = vec![1];
    let init = |cx: &mut Context<Script>| cx.send(0, ticks[0], 0);
    let outcome = Simulation::new(Script { init: &init, ..adding(&add) }).until(3).run().unwrap();
    assert_eq!(outcome.time(), 3);
    ticks.clear();
}
