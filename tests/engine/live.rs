//! A live handle: stepping, injecting, querying, subscribing, barriers and pacing.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use warpline::live::{Injection, Live, Refusal, Update};
use warpline::rand::RngExt;
use warpline::{Context, Error, Gvt, Mode, Model, Moment, Outcome, Simulation, Stop};

use crate::support::chaos::{Chaos, Dice, Shape};
use crate::support::harness::{Script, Way, agrees, all_ways, deadline, fold, record};

const LPS: u32 = 12;
/// Injected events that mean something of their own. Any other is passed on.
const ECHO: u64 = 0;
const ASK: u64 = 1;
const FAIL: u64 = 2;
const STOP: u64 = 3;

/// One word on the heap, so that periodic saving applies.
type Hash = Vec<u64>;

/// Tokens wander for ever.
#[derive(Clone, Copy)]
struct Wander {
    tokens: u32,
    lookahead: u64,
}

const BUSY: Wander = Wander { tokens: LPS, lookahead: 3 };
const EMPTY: Wander = Wander { tokens: 0, lookahead: 3 };

impl Model for Wander {
    type Time = u64;
    type State = Hash;
    type Event = u64;
    type Output = u64;

    fn lps(&self) -> u32 {
        LPS
    }

    fn init(&self, cx: &mut Context<Self>) -> Hash {
        assert!(self.tokens <= LPS, "too many tokens");
        if cx.me() < self.tokens {
            cx.send(cx.me(), 0, 99);
            cx.emit(99);
        }
        vec![0]
    }

    fn handle(&self, hash: &mut Hash, event: &u64, cx: &mut Context<Self>) {
        hash[0] = fold(hash[0], event ^ cx.now());
        cx.emit(*event);
        match *event {
            ECHO => {}
            ASK => cx.raise_barrier(10),
            FAIL => cx.fail("as asked"),
            STOP => cx.stop(),
            _ => {
                let (to, delay) = (cx.rng().random_range(0..LPS), cx.rng().random_range(0..8));
                cx.send(to, self.lookahead + delay, hash[0] | 4);
            }
        }
    }

    fn lookahead(&self) -> u64 {
        self.lookahead
    }
}

/// Each model, in each way that suits it.
fn cases() -> impl Iterator<Item = (Wander, Way)> {
    [BUSY, Wander { lookahead: 0, ..BUSY }].into_iter().flat_map(|model| {
        let by_messages =
            [Gvt::Samadi, Gvt::Token, Gvt::Mattern].map(|gvt| Way { mode: Mode::TimeWarp, gvt, threads: 3 });
        all_ways(model.lookahead > 0, &[3]).into_iter().chain(by_messages).map(move |way| (model, way))
    })
}

const TWO: Way = Way { mode: Mode::Auto, gvt: Gvt::Fujimoto, threads: 2 };

fn states(outcome: &Outcome<Wander>) -> Vec<Hash> {
    outcome.states().map(|(_, state)| state.clone()).collect()
}

fn sequential_states(model: Wander, until: u64, injections: &[Injection<Wander>]) -> Vec<Hash> {
    states(&Way::SEQUENTIAL.of(model).until(until).replay(injections.to_vec()).run().unwrap())
}

fn wait_until(live: &Live<Wander>, time: u64) {
    while live.progress().time < time {
        thread::sleep(Duration::from_micros(200));
    }
}

#[test]
fn stepping_in_pieces_equals_one_run() {
    let all_gvts = Gvt::ALL.iter().map(|&gvt| (BUSY, Way { mode: Mode::TimeWarp, gvt, threads: 3 }));
    for (model, way) in cases().chain(all_gvts) {
        let _deadline = deadline(way);
        let (expected, _) = record(Way::SEQUENTIAL.of(model).until(300));
        let live = way.of(model).until(300).shake(1).start().unwrap();
        let (mut outputs, mut heard) = (live.outputs(), Vec::new());
        for time in [0, 1, 2, 2, 7, 100, 101, 299] {
            assert_eq!(live.run_until(time), Ok(time), "{way:?}");
            heard.extend(std::iter::from_fn(|| outputs.next_within(Duration::ZERO)));
            assert!(
                heard.iter().eq(expected.output.iter().filter(|output| output.0 < time)),
                "{way:?} {time}"
            );
            assert_eq!(
                live.query(5),
                Ok((time, sequential_states(model, time, &[]).swap_remove(5))),
                "{way:?}"
            );
        }
        assert!(matches!(live.run_until(100), Err(Refusal::Committed { now: Moment::Ticks(299), .. })));
        let outcome = live.finish().unwrap();
        heard.extend(outputs);
        assert!(heard == expected.output && states(&outcome) == expected.end.unwrap().states, "{way:?}");
    }
}

#[test]
fn replaying_the_injections_of_several_threads_repeats_the_run() {
    let mut rolled_back = 0;
    for (seed, (model, way)) in (0..).zip(cases()) {
        let _deadline = deadline(way);
        let simulation = way.of(model).shake(seed).nopt(64).save_interval(3);
        let live = if seed % 2 == 0 { simulation.lazy_cancellation() } else { simulation }.start().unwrap();
        let (heard, seen) = (Arc::new(Mutex::new(Vec::new())), Mutex::new(Vec::new()));
        let (writer, mut promised) = (heard.clone(), 0);
        live.subscribe(move |update| {
            match update {
                Update::Output { time, lp, value } if time >= promised => {
                    writer.lock().unwrap().push((time, lp, *value))
                }
                Update::Output { .. } => panic!("output from before an announced time"),
                Update::Time(time) => promised = time,
                _ => {}
            }
            true
        });
        live.record();
        live.inject(1, 50).unwrap();
        live.resume();
        let meddle = |mut dice: Dice| {
            for _ in 0..12 {
                let (lp, event) = (dice.below(LPS.into()) as u32, dice.pick(&[ECHO, ECHO, 50]));
                match dice.below(5) {
                    0 => assert!(live.progress().time <= live.inject(lp, event).unwrap()),
                    1 => match live.inject_at(live.progress().time + dice.below(200), lp, event) {
                        Ok(_) | Err(Refusal::Committed { .. }) => {}
                        Err(refusal) => panic!("{refusal}"),
                    },
                    2 => {
                        let barrier = live.barrier_now().unwrap();
                        assert_eq!(live.inject_at(barrier.time(), lp, event), Ok(barrier.time()));
                    }
                    3 => {
                        assert!(live.pause().unwrap() <= live.progress().time);
                        live.resume();
                    }
                    _ => seen.lock().unwrap().push((lp, live.query(lp).unwrap())),
                }
            }
        };
        thread::scope(|scope| {
            (0..2).for_each(|thread| drop(scope.spawn(move || meddle(Dice(2 * seed + thread)))))
        });
        let (injections, outcome) = (live.take_recording(), live.stop().unwrap());
        rolled_back += outcome.statistics().rolled_back;

        let replay = |way: Way| way.of(model).until(outcome.time()).replay(injections.clone());
        let (expected, _) = record(replay(Way::SEQUENTIAL));
        assert!(*heard.lock().unwrap() == expected.output, "{way:?}");
        agrees(replay(way), &expected, way);
        assert!(
            states(&outcome) == expected.end.unwrap().states && outcome.stop() == Stop::Interrupted,
            "{way:?}"
        );
        for (lp, (time, state)) in seen.into_inner().unwrap() {
            // The LP's states from just before `time` to just after it, rebuilt from its output.
            let inputs = expected.output.iter().skip(LPS as usize).filter(|output| output.1 == lp);
            let (mut hash, mut allowed) = (0, vec![0]);
            for &(at, _, event) in inputs.take_while(|output| output.0 <= time) {
                hash = fold(hash, event ^ at);
                allowed.truncate(if at < time { 0 } else { usize::MAX });
                allowed.push(hash);
            }
            assert!(allowed.contains(&state[0]), "{way:?}: LP {lp} at {time}");
        }
    }
    assert!(rolled_back > 0);
}

#[test]
fn live_run_moves_lps_and_changes_executor_between_injections() {
    let (mut moves, mut safe, mut rolled_back) = (0, 0, 0);
    for seed in 0..6 {
        let _deadline = deadline(seed);
        let live = Simulation::new(BUSY).threads(3).until(6000).profile(true).shake(seed).start().unwrap();
        let outputs = live.outputs();
        live.record();
        for time in (500..6000).step_by(500) {
            assert_eq!(live.run_until(time), Ok(time));
            live.inject_at(time + seed, 7, 50).unwrap();
        }
        let (injections, outcome) = (live.take_recording(), live.finish().unwrap());
        let (expected, _) = record(Way::SEQUENTIAL.of(BUSY).until(6000).replay(injections));
        assert!(outputs.eq(expected.output) && states(&outcome) == expected.end.unwrap().states, "{seed}");
        let statistics = outcome.statistics();
        moves += statistics.profile.as_ref().unwrap().migrations.len();
        (safe, rolled_back) = (safe + statistics.safe, rolled_back + statistics.rolled_back);
        if seed > 0 && moves > 0 && safe > 0 && rolled_back > 0 {
            break;
        }
    }
    assert!(moves > 0 && safe > 0 && rolled_back > 0, "{moves} {safe} {rolled_back}");
}

#[test]
fn subscriber_gets_its_query_answered_in_a_window_that_output_has_cut_short() {
    let _deadline = deadline("query");
    // Each LP ticks, so one window holds far more output than the bound leaves room for.
    let ticking = Script {
        lps: 6,
        lookahead: 20_000,
        init: &|cx| cx.send(cx.me(), 1, 0),
        handle: &|count, _, cx| {
            *count += 1;
            cx.emit(0);
            cx.send(cx.me(), 1, 0);
        },
    };
    let way = Way { mode: Mode::FixedTimeBuckets, gvt: Gvt::Speedes, threads: 2 };
    let live = way.of(ticking).until(60_000).memory(1 << 20).start().unwrap();
    let outputs = live.outputs();
    live.resume();
    for (lp, _) in (0..6).cycle().zip(outputs.step_by(5000).take(50)) {
        let (time, count) = live.query(lp).unwrap();
        assert!(count == time - 1 || count == time, "{count} ticks by {time}");
    }
    live.stop().unwrap();
}

#[test]
fn bad_requests_are_refused_and_the_run_is_unharmed() {
    let _deadline = deadline("refusals");
    let live = TWO.of(BUSY).until(100).start().unwrap();
    live.run_until(50).unwrap();
    let refusal = live.inject_at(49, 0, ECHO).unwrap_err();
    assert!(refusal.to_string().starts_with("time 49 is already committed"), "{refusal}");
    assert!(matches!(live.barrier(10), Err(Refusal::Committed { .. })));
    assert!(matches!(live.inject_at(u64::MAX, 0, ECHO), Err(Refusal::BadTime(_))));
    assert_eq!(live.inject(LPS, ECHO), Err(Refusal::UnknownLp(LPS)));
    assert_eq!(live.query(LPS), Err(Refusal::UnknownLp(LPS)));
    assert!([0.0, -1.0, f64::NAN].iter().all(|&rate| matches!(live.pace(rate), Err(Refusal::BadRate(_)))));
    assert_eq!(live.run_until(500), Ok(100));
    live.wait();
    assert_eq!((live.inject(0, ECHO), live.pause()), (Err(Refusal::Ended), Err(Refusal::Ended)));
    let expected = sequential_states(BUSY, 100, &[]);
    assert_eq!((live.query(3), live.outputs().count()), (Ok((100, expected[3].clone())), 0));
    assert_eq!(states(&live.finish().unwrap()), expected);
    assert!(matches!(TWO.of(BUSY).replay([Injection::new(1, LPS, ECHO)]).run(), Err(Error::Settings(_))));
}

#[test]
fn barrier_holds_gvt_until_its_guard_is_dropped() {
    for (model, way) in cases() {
        let _deadline = deadline(way);
        let live = way.of(model).until(400).start().unwrap();
        let (mut first, second) = (live.barrier(50).unwrap(), live.barrier(200).unwrap());
        live.resume();
        wait_until(&live, 50);
        assert_eq!(live.inject(0, 50), Ok(50), "{way:?}");
        assert!(first.advance_to(49).is_err() && first.advance_to(300).is_ok());
        wait_until(&live, 200);
        assert_eq!(live.inject(1, 60), Ok(200), "{way:?}");
        drop((first, second));
        let expected =
            sequential_states(model, 400, &[Injection::new(50, 0, 50), Injection::new(200, 1, 60)]);
        assert_eq!(states(&live.finish().unwrap()), expected, "{way:?}");
    }
}

#[test]
fn event_raises_a_barrier_and_gets_its_reply_in_time() {
    for (model, way) in cases() {
        let _deadline = deadline(way);
        let questions = [(40, 2), (43, 9), (150, 2)].map(|(time, lp)| Injection::new(time, lp, ASK));
        let live = way.of(model).until(300).replay(questions.clone()).shake(2).start().unwrap();
        let (barriers, reached) = mpsc::channel();
        live.subscribe(move |update| !matches!(update, Update::Barrier { time, lp, .. } if barriers.send((time, lp)).is_err()));
        live.record();
        live.resume();
        for expected in [(50, 2), (53, 9), (160, 2)] {
            assert_eq!(reached.recv(), Ok(expected), "{way:?}");
            assert_eq!(live.inject(expected.1, 70), Ok(expected.0), "{way:?}");
            assert!(live.release(expected.1) && !live.release(0));
        }
        let injections = [questions.to_vec(), live.take_recording()].concat();
        assert_eq!(states(&live.finish().unwrap()), sequential_states(model, 300, &injections), "{way:?}");
    }
}

#[test]
fn run_without_events_waits_for_injections() {
    for way in all_ways(true, &[2]) {
        let _deadline = deadline(way);
        let live = way.of(EMPTY).until(1000).start().unwrap();
        let mut outputs = live.outputs();
        assert_eq!(live.run_until(20), Ok(20));
        live.resume();
        let first = live.inject(3, ECHO).unwrap();
        assert_eq!((first, outputs.next()), (20, Some((20, 3, ECHO))), "{way:?}");
        assert_eq!((live.inject_at(70, 4, ECHO), outputs.next()), (Ok(70), Some((70, 4, ECHO))), "{way:?}");
        assert_eq!(live.inject(4, ECHO), Ok(71), "{way:?}");
        let outcome = live.finish().unwrap();
        assert_eq!((outcome.stop(), outcome.time(), outcome.statistics().committed), (Stop::NoEvents, 71, 3));
    }
}

#[test]
fn paced_run_never_gets_ahead_of_the_wall_clock() {
    let _deadline = deadline("pace");
    let live = TWO.of(BUSY).until(200).start().unwrap();
    live.pace(1000.0).unwrap();
    // Time spent paused is not made up for.
    thread::sleep(Duration::from_millis(100));
    let started = Instant::now();
    live.resume();
    while !live.progress().has_ended {
        let time = live.progress().time;
        assert!(
            u128::from(time) <= started.elapsed().as_millis() + 1,
            "{time} after {:?}",
            started.elapsed()
        );
        thread::sleep(Duration::from_millis(2));
    }
    assert_eq!(states(&live.finish().unwrap()), sequential_states(BUSY, 200, &[]));
}

#[test]
fn faults_and_stops_end_a_live_run() {
    let _deadline = deadline("endings");
    assert!(matches!(TWO.of(Wander { tokens: 99, ..BUSY }).start(), Err(Error::Event { lp: 0, .. })));
    assert!(matches!(TWO.of(BUSY).threads(0).start(), Err(Error::Settings(_))));
    for event in [FAIL, STOP] {
        let live = TWO.of(BUSY).start().unwrap();
        live.inject_at(30, 7, event).unwrap();
        assert!(live.run_until(100).unwrap() <= 33);
        match live.finish() {
            Ok(outcome) => assert_eq!((event, outcome.stop(), outcome.time()), (STOP, Stop::Model, 33)),
            Err(error) => {
                assert_eq!((event, error.to_string().as_str()), (FAIL, "LP 7 failed at time 30: as asked"))
            }
        }
    }
    let live = TWO.of(BUSY).start().unwrap();
    live.subscribe(|_| panic!("a broken subscriber"));
    assert!(matches!(live.finish(), Err(Error::Panic(_))));
}

#[test]
fn subscriber_that_asks_for_a_failed_lp_is_refused() {
    for way in all_ways(true, &[1, 2]) {
        let _deadline = deadline(way);
        let live = Arc::new(way.of(EMPTY).start().unwrap());
        let (handle, (results, result)) = (Arc::downgrade(&live), mpsc::channel());
        live.subscribe(move |update| {
            let (Update::Output { .. }, Some(live)) = (update, handle.upgrade()) else { return true };
            // The subscriber keeps the fault from being delivered, and asks until a worker has got there.
            let refusal = std::iter::repeat_with(|| live.query(7)).find_map(Result::err);
            results.send(refusal).is_err()
        });
        live.inject_at(1, 7, ECHO).unwrap();
        live.inject_at(2, 7, FAIL).unwrap();
        assert!(live.run_until(10).unwrap() <= 2, "{way:?}");
        assert_eq!(result.recv(), Ok(Some(Refusal::Ended)), "{way:?}");
    }
}

#[test]
fn subscriber_can_inject_but_cannot_wait() {
    let _deadline = deadline("callback");
    let live = Arc::new(TWO.of(EMPTY).start().unwrap());
    let (handle, (results, result)) = (Arc::downgrade(&live), mpsc::channel());
    live.subscribe(move |update| {
        let (Update::Output { .. }, Some(live)) = (update, handle.upgrade()) else { return true };
        results.send((live.inject_at(9, 1, ECHO), live.pause())).is_err()
    });
    live.inject(0, ECHO).unwrap();
    live.resume();
    assert_eq!(result.recv(), Ok((Ok(9), Err(Refusal::InCallback))));
}

#[test]
fn dropping_the_handle_ends_the_run_whatever_holds_it() {
    for way in all_ways(true, &[3]) {
        for hold in 0..4 {
            let (_deadline, alive) = (deadline((way, hold)), Arc::new(()));
            let (live, token) = (way.of(BUSY).start().unwrap(), alive.clone());
            live.subscribe(move |_| Arc::strong_count(&token) > 1);
            let (_unread, _barrier) = (live.outputs(), (hold == 1).then(|| live.barrier(20).unwrap()));
            if hold == 2 {
                live.pace(1.0).unwrap();
            }
            if hold > 0 {
                live.resume();
            }
            drop(live);
            assert_eq!(Arc::strong_count(&alive), 1, "the host thread has let go of its subscribers");
        }
    }
}

/// Timers, priorities, zero delays, faults, stops and a memory bound, in real time.
#[test]
fn injections_into_generated_models_replay_exactly() {
    let mut injected = 0;
    for seed in 0..120 {
        let (mut dice, _deadline) = (Dice(fold(seed, 3)), deadline(seed));
        let shape = Shape { lps: 8, starters: 8, receivers: 8, timers: 60, start: 0, ..Shape::random(seed) };
        let (model, ways) = (Chaos::<f64>::new(shape), all_ways(shape.lookahead > 0, &[2, 3]));
        let way = if seed % 2 == 0 { dice.pick(&ways) } else { Way { gvt: dice.pick(Gvt::ALL), ..TWO } };
        let live = way.of(model.clone()).shake(seed).memory(dice.pick(&[150_000, 1 << 30])).start().unwrap();
        let outputs = live.outputs();
        live.record();
        live.resume();
        for word in 0..20 {
            (0..dice.below(4)).for_each(|_| thread::yield_now());
            let _ = live.query(dice.below(8) as u32);
            let _ = live.inject(dice.below(8) as u32, model.parcel(dice.below(30), word));
        }
        let injections = live.take_recording();
        injected += injections.len();
        let found = live.finish().map_err(|error| error.to_string());
        let found = found.map(|outcome| outcome.states().map(|(_, state)| state.clone()).collect::<Vec<_>>());
        let (expected, _) = record(Way::SEQUENTIAL.of(model).replay(injections));
        assert!(found == expected.end.map(|end| end.states), "seed {seed}: {way:?} {:?}", found.err());
        assert!(outputs.eq(expected.output), "seed {seed}: {way:?}");
    }
    assert!(injected > 1000);
}

#[test]
fn ceaseless_requests_do_not_starve_gvt() {
    for way in all_ways(true, &[2]) {
        let _deadline = deadline(way);
        let live = way.of(BUSY).until(300).start().unwrap();
        live.resume();
        thread::scope(|scope| {
            (0..4).for_each(|_| drop(scope.spawn(|| while live.inject_at(500, 0, ECHO).is_ok() {})))
        });
        assert_eq!(live.finish().unwrap().stop(), Stop::EndTime);
    }
}

#[test]
fn step_right_after_a_meeting_wakes_workers_that_are_falling_asleep() {
    for way in [Way::SEQUENTIAL, Way { gvt: Gvt::Speedes, ..TWO }] {
        let (live, _deadline) = (way.of(EMPTY).start().unwrap(), deadline(way));
        for step in 1..2000 {
            live.inject_at(1 << 40, 0, ECHO).unwrap();
            let started = Instant::now();
            while started.elapsed() < Duration::from_nanos(step * 60) {}
            assert_eq!(live.run_until(step), Ok(step));
        }
    }
}

#[test]
fn injections_that_would_exceed_the_memory_bound_are_refused() {
    let (live, _deadline) = (TWO.of(EMPTY).memory(10_000).start().unwrap(), deadline("full"));
    let accepted = (0..1000).take_while(|_| live.inject(0, ECHO).is_ok()).count();
    assert_eq!(live.inject(1, ECHO), Err(Refusal::Full));
    assert!(accepted > 100 && live.finish().unwrap().statistics().committed == accepted as u64);
}
