//! What-if runs, held against fresh sequential runs that have the same injections from the start.

#[path = "engine/support/chaos.rs"]
#[expect(dead_code, reason = "shared with the engine's tests")]
mod chaos;
#[path = "engine/support/harness.rs"]
#[expect(dead_code, reason = "shared with the engine's tests")]
mod harness;

use std::array;
use std::sync::atomic::Ordering::Relaxed;

use chaos::{Chaos, Clock, Dice, Shape, Trouble};
use harness::{Script, deadline, fold, record};
use warpline::live::Injection;
use warpline::rand::RngExt;
use warpline::undo::UndoVec;
use warpline::what_if::{Error, WhatIf};
use warpline::{Context, Mode, Model, Simulation, Stop, Timer};

type Injected<M> = (<M as Model>::Time, u32, <M as Model>::Event);

fn fresh<M: Model<Event: Clone>>(simulation: Simulation<M>, injected: &[Injected<M>]) -> Simulation<M> {
    let injections = injected.iter().map(|(time, lp, event)| Injection::new(*time, *lp, event.clone()));
    simulation.mode(Mode::Sequential).replay(injections)
}

fn provisional<M>(run: &WhatIf<M>) -> Vec<(M::Time, u32, u64)>
where
    M: Model<Event: Clone + PartialEq, Output = u64>,
{
    run.output().map(|output| (output.time, output.lp, *output.value)).collect()
}

/// Runs, injects and commits at random, and compares with fresh runs after each step. Returns how many events ran
/// again, how many faults and stops were undone, and how often history was full.
fn explore<T: Clock>(seed: u64, is_cramped: bool) -> [u64; 3] {
    let _deadline = deadline(seed);
    let mut dice = Dice(fold(seed, 2));
    let shape = Shape::random(seed);
    let trouble = dice.pick(&[Trouble::None, Trouble::None, Trouble::Stop, Trouble::Fail, Trouble::Panic]);
    let shape =
        Shape { lps: shape.lps.max(1), receivers: shape.receivers.max(1), events: 300, trouble, ..shape };
    let model = Chaos::<T>::new(shape);
    let stride = 3 * shape.spread + shape.lookahead;
    let end = shape.until.unwrap_or(u64::MAX / 2);
    let simulation = |until: u64| Simulation::new(model.clone()).seed(seed).until(T::units(until.min(end)));
    let injection = |dice: &mut Dice, time| {
        (T::units(time), dice.below(shape.lps.into()) as u32, model.parcel(dice.below(12), dice.0))
    };

    let mut gvt = shape.start + dice.pick(&[0, 0, 1, shape.spread]);
    let mut reached = gvt;
    let mut injected: Vec<_> = (0..dice.below(3)).map(|n| injection(&mut dice, shape.start + n)).collect();
    let mut output = Vec::new();
    // The small bound holds the pending events, and the history of a few dozen more.
    let memory = if is_cramped { (48 << 10) + 300 * u64::from(shape.lps) } else { 64 << 20 };
    let started = fresh(simulation(end), &injected)
        .memory(memory)
        .what_if_with(T::units(gvt), |time, lp, value| output.push((time, lp, value)));
    let (mut run, mut failure) = match started {
        // Equal states are as close as can be, so this tolerance must leave the result exact.
        Ok(run) if dice.percent(40) => (Some(run.tolerance(|old, new| old == new)), None),
        Ok(run) => (Some(run), None),
        Err(error) => (None, Some(error)),
    };
    let (mut undone, mut re_executed, mut refusals) = (0, 0, 0);

    for step in 0..30 {
        let Some(run) = &mut run else { break };
        let was_over = run.fault().is_some() || run.stop_time().is_some();
        let how = format!("step {step} of {shape:?}");
        let mut result = match dice.below(10) {
            0..3 => {
                reached += dice.below(2 * stride);
                run.run_until(T::units(reached))
            }
            3..9 => {
                let time = gvt + dice.below(reached - gvt + 2) * dice.pick(&[0, 1, 1, 1]);
                let (time, lp, event) = injection(&mut dice, time);
                injected.push((time, lp, event.clone()));
                run.inject_at(time, lp, event)
            }
            _ => {
                gvt += dice.below(stride);
                reached = reached.max(gvt);
                run.commit(T::units(gvt), |time, lp, value| output.push((time, lp, value)))
            }
        };
        while let Err(Error::HistoryFull { .. }) = result {
            refusals += 1;
            let (expected, _) = record(fresh(simulation(end).until(run.reached()), &injected));
            assert!([output.clone(), provisional(run)].concat() == expected.output, "when full, {how}");
            result = if dice.percent(30) {
                let (time, lp, event) = injection(&mut dice, gvt);
                injected.push((time, lp, event.clone()));
                run.inject_at(time, lp, event)
            } else {
                let frees_all = |time| time >= run.reached() && time > run.gvt();
                gvt = (gvt..=reached).find(|&units| frees_all(T::units(units))).unwrap();
                run.commit(T::units(gvt), |time, lp, value| output.push((time, lp, value)))
            }
            .and_then(|()| run.run_until(T::units(reached)));
        }
        failure = result.err();
        if failure.is_some() {
            break;
        }
        undone += u64::from(was_over && run.fault().is_none() && run.stop_time().is_none());
        re_executed = run.counts().re_executed;

        let (expected, _) = record(fresh(simulation(reached), &injected));
        assert!([output.clone(), provisional(run)].concat() == expected.output, "{how}");
        assert_eq!(run.fault().map(|fault| fault.to_string()), expected.end.as_ref().err().cloned(), "{how}");
        if let Ok(end) = expected.end {
            let stop = run.stop_time().filter(|&time| time < T::units(reached));
            assert!(stop.is_none() || end.stop == Stop::Model, "{how}");
            assert!(end.stop != Stop::Model || run.stop_time() == Some(end.time), "{how}");
        }
        for time in [gvt + dice.below(reached - gvt + 1), reached] {
            let states = (0..shape.lps).map(|lp| run.state_at(lp, T::units(time)).ok().cloned()).collect();
            let (expected, _) = record(fresh(simulation(time), &injected));
            assert!(expected.end.ok().map(|end| end.states) == states, "at {time}, {how}");
        }
    }

    if let (Some(run), None) = (&mut run, &failure) {
        gvt = reached + stride;
        failure = run.commit(T::units(gvt), |time, lp, value| output.push((time, lp, value))).err();
    }
    let (expected, _) = record(fresh(simulation(gvt), &injected));
    assert!(output == expected.output, "{shape:?}");
    let found =
        failure.map_or_else(|| Ok(run.as_ref().unwrap().counts().committed), |error| Err(error.to_string()));
    assert_eq!(found, expected.end.map(|end| end.committed), "{shape:?}");
    drop((run, injected));
    assert_eq!(model.living.load(Relaxed), 0, "payloads leaked in {shape:?}");
    [re_executed, undone, refusals]
}

fn explore_many(is_cramped: bool) -> [u64; 3] {
    let explore = |seed| {
        if seed % 3 == 0 { explore::<f64>(seed, is_cramped) } else { explore::<u64>(seed, is_cramped) }
    };
    (0..150).map(explore).fold([0; 3], |sums, run| array::from_fn(|i| sums[i] + run[i]))
}

#[test]
fn generated_models_equal_a_fresh_run_after_every_injection_and_commit() {
    let [re_executed, undone, _] = explore_many(false);
    assert!(re_executed > 5000 && undone > 5, "too tame: {re_executed} ran again, {undone} ends undone");
}

#[test]
fn generated_models_equal_a_fresh_run_when_history_keeps_filling_up() {
    let [re_executed, _, refusals] = explore_many(true);
    assert!(re_executed > 1000 && refusals > 100, "too tame: {re_executed} ran again, {refusals} times full");
}

const TICK: u64 = 0;

fn start_ticking(cx: &mut Context<Script>) {
    cx.send(cx.me(), 1, TICK);
}

/// Each LP counts its ticks, adds any other event to that, and emits the sum.
fn count(sum: &mut u64, event: u64, cx: &mut Context<Script>) {
    *sum += event.max(1);
    cx.emit(*sum);
    if event == TICK {
        cx.send(cx.me(), 1, TICK);
    }
}

const COUNTER: Script = Script { lps: 1, lookahead: 0, init: &start_ticking, handle: &count };

#[test]
fn sparse_model_re_executes_under_a_tenth() {
    // Every LP works at random times, and now and then tells its neighbour what it has.
    let handle = |hash: &mut u64, event, cx: &mut Context<Script>| {
        *hash = fold(*hash, event);
        if event == TICK {
            let delay = cx.rng().random_range(1..20);
            cx.send(cx.me(), delay, TICK);
            if cx.rng().random_ratio(1, 20) {
                cx.send((cx.me() + 1) % 100, 5, *hash | 1);
            }
        }
    };
    let model = Script { lps: 100, handle: &handle, ..COUNTER };
    let mut run = Simulation::new(model).what_if(0).unwrap();
    run.run_until(1000).unwrap();
    let first = run.counts().executed;
    let states =
        |run: &WhatIf<Script>| (0..100).map(|lp| *run.state_at(lp, 1000).unwrap()).collect::<Vec<_>>();
    let before = states(&run);

    run.inject_at(10, 7, 42).unwrap();
    let (expected, _) = record(fresh(Simulation::new(model).until(1000), &[(10, 7, 42)]));
    assert_eq!(states(&run), expected.end.unwrap().states);
    assert!(before.iter().zip(states(&run)).filter(|&(&old, new)| old != new).count() > 1, "it never spread");
    let again = run.counts().executed - first;
    assert_eq!(run.counts().re_executed, again - 1);
    assert!(again < first / 10, "{again} of {first}");
}

#[test]
fn messages_sent_again_leave_their_receiver_alone() {
    let handle = |sum: &mut u64, event, cx: &mut Context<Script>| {
        count(sum, event, cx);
        if cx.me() == 0 && event == TICK {
            cx.send(1, 0, 5);
        }
    };
    let mut run = Simulation::new(Script { lps: 2, handle: &handle, ..COUNTER }).what_if(0).unwrap();
    run.run_until(101).unwrap();
    run.inject_at(50, 0, 9).unwrap();
    assert_eq!(run.counts().re_executed, 50, "the ticks of LP 0 from 51 to 100");
}

#[test]
fn tolerance_cuts_re_execution_and_stays_within_its_bound() {
    // The level halves its distance to 1,000 with each tick, so a disturbance fades.
    let handle = |level: &mut u64, event, cx: &mut Context<Script>| {
        *level = if event == TICK { (*level + 1000) / 2 } else { *level + event };
        if event == TICK {
            cx.send(cx.me(), 1, TICK);
        }
    };
    let start = || Simulation::new(Script { handle: &handle, ..COUNTER }).what_if(0).unwrap();
    let (mut exact, mut tolerant) = (start(), start().tolerance(|old, new| old.abs_diff(*new) <= 20));
    for run in [&mut exact, &mut tolerant] {
        run.run_until(500).unwrap();
        run.inject_at(100, 0, 4096).unwrap();
    }
    assert_eq!(exact.counts().re_executed, 399);
    assert_eq!(tolerant.counts().re_executed, 8, "4,096 halves eight times to be within 20");
    let error = |time| exact.state_at(0, time).unwrap().abs_diff(*tolerant.state_at(0, time).unwrap());
    assert!((1..=20).contains(&(0..=500).map(error).max().unwrap()));
}

#[test]
fn small_changes_at_one_place_cannot_add_up_beyond_the_tolerance() {
    let mut run = Simulation::new(COUNTER).what_if(0).unwrap().tolerance(|old, new| old.abs_diff(*new) <= 10);
    run.run_until(101).unwrap();
    for injections in 1..=20 {
        run.inject_at(50, 0, 3).unwrap();
        assert_eq!(*run.state_at(0, 101).unwrap(), 100 + injections / 4 * 12);
    }
}

#[test]
fn tolerance_does_not_excuse_a_moved_random_stream() {
    let handle = |_: &mut u64, event, cx: &mut Context<Script>| {
        let draw = cx.rng().random();
        cx.emit(draw);
        if event == TICK {
            cx.send(0, 1, TICK);
        }
    };
    let model = Script { handle: &handle, ..COUNTER };
    let mut run = Simulation::new(model).what_if(0).unwrap().tolerance(|_, _| true);
    run.run_until(20).unwrap();
    run.inject_at(5, 0, 1).unwrap();
    assert_eq!(provisional(&run), record(fresh(Simulation::new(model).until(20), &[(5, 0, 1)])).0.output);
}

/// Each kick puts the alarm off by 10, and is noted in an undo container.
struct Watchdog;

impl Model for Watchdog {
    type Time = f64;
    type State = (Timer<f64>, UndoVec<f64>);
    /// A kick, or else the alarm.
    type Event = bool;
    type Output = u64;

    fn lps(&self) -> u32 {
        1
    }

    fn init(&self, cx: &mut Context<Self>) -> Self::State {
        (1..=4).for_each(|kick| cx.send(0, f64::from(kick) * 8.0, true));
        (cx.set_timer(10.0, false), UndoVec::default())
    }

    fn handle(&self, (alarm, kicks): &mut Self::State, &is_kick: &bool, cx: &mut Context<Self>) {
        if is_kick {
            kicks.push(cx.now());
            cx.reschedule(alarm, 10.0, false);
        } else {
            cx.emit(0);
        }
    }
}

#[test]
fn tolerance_does_not_excuse_a_moved_timer() {
    let mut run = Simulation::new(Watchdog).what_if(0.0).unwrap().tolerance(|_, _| true);
    run.run_until(100.0).unwrap();
    run.inject_at(11.0, 0, true).unwrap();
    assert_eq!(provisional(&run), [(42.0, 0, 0)], "the kick at 16 must cancel the alarm set at 11");
}

#[test]
fn undo_containers_can_be_read_and_changed_at_any_kept_time() {
    let mut run = Simulation::new(Watchdog).what_if(9.0).unwrap();
    run.run_until(100.0).unwrap();
    let kicks = |run: &WhatIf<Watchdog>, time| run.state_at(0, time).unwrap().1.to_vec();
    assert_eq!(kicks(&run, 20.0), [8.0, 16.0]);
    run.inject_at(40.0, 0, true).unwrap();
    run.inject_at(11.0, 0, true).unwrap();
    assert_eq!(kicks(&run, 100.0), [8.0, 11.0, 16.0, 24.0, 32.0, 40.0]);
    assert_eq!(kicks(&run, 9.0), [8.0]);
    assert_eq!(provisional(&run), [(50.0, 0, 0)]);
}

#[test]
fn fault_is_provisional_until_it_is_committed() {
    let handle = |sum: &mut u64, event, cx: &mut Context<Script>| {
        count(sum, event, cx);
        assert!(*sum != 13 && *sum != 40, "unlucky");
    };
    let mut run = Simulation::new(Script { handle: &handle, ..COUNTER }).what_if(0).unwrap();
    run.run_until(30).unwrap();
    assert!(
        run.fault().unwrap().to_string().starts_with("LP 0 failed at time 13: the model panicked: unlucky")
    );
    assert!(matches!(run.state_at(0, 14), Err(Error::Provisional(_))));

    run.inject_at(12, 0, 2).unwrap();
    assert!(run.fault().is_none());
    assert_eq!(*run.state_at(0, 30).unwrap(), 31);

    let error = run.commit(50, |_, _, _| ()).unwrap_err();
    assert!(error.to_string().starts_with("LP 0 failed at time 38"), "{error}");
    assert!(matches!(run.inject_at(60, 0, 2), Err(Error::Ended(message)) if message == error.to_string()));
}

#[test]
fn message_comes_back_after_a_failed_event_of_its_instant_took_its_key() {
    const TOGGLE: u64 = 9;
    let init = |cx: &mut Context<Script>| [1, 2].into_iter().for_each(|event| cx.send(0, 5, event));
    let handle = |is_on: &mut u64, event, cx: &mut Context<Script>| match event {
        TOGGLE => *is_on ^= 1,
        1 if *is_on == 1 => {
            cx.send(0, 1, 30);
            cx.fail("switched on");
        }
        1 => {}
        2 => cx.send(0, 1, 40),
        _ => cx.emit(event),
    };
    let model = Script { init: &init, handle: &handle, ..COUNTER };
    let mut run = Simulation::new(model).what_if(0).unwrap().tolerance(|old, new| old == new);
    run.run_until(10).unwrap();
    run.inject_at(2, 0, TOGGLE).unwrap();
    assert!(run.fault().is_some());
    run.inject_at(3, 0, TOGGLE).unwrap();
    assert_eq!(provisional(&run), [(6, 0, 40)]);
}

#[test]
fn times_and_lps_outside_the_run_are_refused_and_change_nothing() {
    assert!(matches!(Simulation::new(Watchdog).what_if(-1.0), Err(Error::BadTime(_))));
    let mut run = Simulation::new(Watchdog).what_if(9.0).unwrap();
    run.run_until(50.0).unwrap();
    let counts = run.counts();
    let refusal = run.inject_at(8.5, 0, true).unwrap_err().to_string();
    assert!(refusal.starts_with("time 8.5 is already committed: history is kept from 9.0 on"), "{refusal}");
    assert!(matches!(run.state_at(0, 8.5), Err(Error::Committed { .. })));
    assert!(matches!(run.state_at(0, 50.5), Err(Error::NotReached { .. })));
    assert!(matches!(run.state_at(1, 20.0), Err(Error::UnknownLp(1))));
    assert!(matches!(run.inject_at(20.0, 1, true), Err(Error::UnknownLp(1))));
    for time in [f64::NAN, -1.0, f64::INFINITY] {
        assert!(matches!(run.inject_at(time, 0, true), Err(Error::BadTime(_))));
    }
    assert!(matches!(run.run_until(f64::NAN), Err(Error::BadTime(_))));
    assert!(matches!(run.commit(f64::NAN, |_, _, _| ()), Err(Error::BadTime(_))));
    assert_eq!((run.counts(), provisional(&run)), (counts, vec![(42.0, 0, 0)]));
}

#[test]
fn full_history_is_an_error_that_a_commit_cures() {
    let _deadline = deadline("full history");
    // The first 5,000 events would not fit if they kept history.
    let mut run = Simulation::new(COUNTER).memory(64 << 10).what_if(5001).unwrap();
    let (mut sums, mut refusals) = (Vec::new(), 0);
    while let Err(error) = run.run_until(7001) {
        assert!(
            error.to_string().starts_with("kept history filled the memory bound of 64.00 KiB"),
            "{error}"
        );
        assert_eq!(*run.state_at(0, run.reached()).unwrap(), run.reached() - 1);
        run.commit(run.reached(), |_, _, sum| sums.push(sum)).unwrap();
        refusals += 1;
    }
    run.commit(7001, |_, _, sum| sums.push(sum)).unwrap();
    assert!(refusals > 1);
    assert_eq!(sums, (5001..=7000).collect::<Vec<_>>());
}

/// Commits all that is whole each time that history is full, up to `end`. Returns the output.
fn commit_and_go_on(run: &mut WhatIf<Script>, end: u64) -> Vec<(u64, u32, u64)> {
    let mut output = Vec::new();
    while run.gvt() < end {
        assert!(matches!(run.run_until(end), Ok(()) | Err(Error::HistoryFull { .. })));
        assert!(run.reached() > run.gvt(), "stranded at {}", run.gvt());
        run.commit(run.reached(), |time, lp, sum| output.push((time, lp, sum))).unwrap();
    }
    output
}

#[test]
fn injections_into_full_history_do_not_strand_the_run() {
    let _deadline = deadline("injection into full history");
    // With room to spare at first, it is the injections that tip history over the bound.
    for spare in [0, 3] {
        let start = || Simulation::new(COUNTER).memory(64 << 10).what_if(0).unwrap();
        let mut run = start();
        assert!(matches!(run.run_until(1000), Err(Error::HistoryFull { .. })));
        let full = run.reached();
        if spare > 0 {
            run = start();
            run.run_until(full - spare).unwrap();
        }
        let injected = [(0, 0, 7); 10];
        for (time, lp, event) in injected {
            assert!(matches!(run.inject_at(time, lp, event), Ok(()) | Err(Error::HistoryFull { .. })));
        }
        assert!((full - 15..full - spare).contains(&run.reached()), "from {full} to {}", run.reached());
        let (expected, _) = record(fresh(Simulation::new(COUNTER).until(1000), &injected));
        assert_eq!(commit_and_go_on(&mut run, 1000), expected.output);
    }
}

#[test]
fn pending_events_beyond_the_memory_bound_end_the_run() {
    let _deadline = deadline("runaway");
    let handle = |_: &mut u64, _, cx: &mut Context<Script>| (0..2).for_each(|_| cx.send(0, 1, TICK));
    let started = Simulation::new(Script { handle: &handle, ..COUNTER }).memory(64 << 10).what_if(100);
    assert!(matches!(started, Err(Error::Run(warpline::Error::Memory { .. }))));
}

#[test]
fn panic_in_a_tolerance_ends_the_run_with_an_error() {
    let mut run = Simulation::new(COUNTER).what_if(0).unwrap().tolerance(|_, _| panic!("no judge"));
    run.run_until(10).unwrap();
    let error = run.inject_at(5, 0, 1).unwrap_err();
    assert!(matches!(error, Error::Run(warpline::Error::Panic(message)) if message.starts_with("no judge")));
    assert!(matches!(run.state_at(0, 10), Err(Error::Ended(_))));
    assert_eq!(run.output().count(), 0);
}
