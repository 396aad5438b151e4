//! A user's program for the crate's root, `live`, `what_if` and `profile`.
//!
//! A function whose name starts with `_` is only compiled, which costs no copy of the engine.

use std::cell::Cell;
use std::fmt::{Debug, Display};
use std::rc::Rc;
use std::sync::mpsc;
use std::time::Duration;

use warpline::live::{Barrier, Injection, Live, Outputs, Progress, Refusal, Update};
use warpline::profile::{LpService, Migration, Percentiles, Profile, Reading, RollbackCause, Traffic};
use warpline::what_if::{self, Counts, Provisional, WhatIf};
use warpline::{Error, Fault, Gvt, GvtRequests, Mode, Model, Moment, Monitor, Outcome, Simulation};
use warpline::{Statistics, Stop, Time};

use crate::auto_traits::{Borrowing, Unshared};
use crate::recorded::{assert_kept, in_time};
use crate::relay::{END, Event, LPS, Relay, relay};

#[test]
fn modes_algorithms_and_stops_keep_their_names() {
    use Gvt::*;
    use Mode::*;
    let mut lines = vec![format!("default {}", Mode::default())];
    for mode in [Auto, Sequential, TimeWarp, BreathingTimeBuckets, BreathingTimeWarp, FixedTimeBuckets] {
        assert!(Mode::ALL.contains(&mode) && mode.to_string().parse().ok() == Some(mode));
        lines.push(format!("{mode:?} {mode}"));
    }
    let by_messages =
        [Samadi, Twos, TwosTree, Ring, Token, Bellenot, Mattern, Snapshot1, Snapshot2, TimeQuantum];
    for gvt in [Speedes, Fujimoto].into_iter().chain(by_messages) {
        assert!(Gvt::ALL.contains(&gvt) && gvt.to_string().parse().ok() == Some(gvt));
        lines.push(format!("{gvt:?} {gvt}"));
    }
    let stops = [Stop::EndTime, Stop::NoEvents, Stop::Model, Stop::Interrupted];
    lines.extend(stops.map(|stop| format!("{stop:?} {stop}")));
    assert_kept("names.txt", &lines);
}

#[test]
fn no_setting_changes_the_result() {
    in_time(|| {
        let (expected, monitor) = (relay(0).mode(Mode::Sequential).run().unwrap(), Monitor::new());
        let tuned = relay(0).mode(Mode::BreathingTimeWarp).gvt(Gvt::Speedes).tgvt(Duration::from_millis(1));
        let tuned = tuned.ngvt(50_usize).nrisk(10_usize).nopt(100_usize).save_interval(3_u32);
        let tuned = tuned.memory(1_u64 << 30).depth_limit(100_u32).balance(true).dilate(true);
        let outcome: Outcome<Relay> = tuned.profile(true).monitor(&monitor).run().unwrap();
        assert!(outcome.states().eq(expected.states()) && outcome.state(LPS).is_none());
        assert_eq!((outcome.stop(), outcome.time(), outcome.model().lookahead), (Stop::EndTime, END, 0));
        assert!(outcome.statistics().profile.is_some());
        assert!(monitor.time() <= END as f64 && monitor.events() <= outcome.statistics().executed);

        let tuned =
            relay(0).mode(Mode::TimeWarp).gvt(Gvt::TimeQuantum).fan_in(2_usize).report_length(4_usize);
        assert!(tuned.run().unwrap().states().eq(expected.states()));
    });
}

#[test]
fn failures_keep_their_variants() {
    in_time(|| {
        assert!(matches!(relay(0).mode(Mode::FixedTimeBuckets).run(), Err(Error::Settings(_))));
        assert!(matches!(relay(0).try_run_with(|_, _, _| Err("full")), Err(Error::Sink(_))));
        let failed = relay(0).replay([Injection::new(5, 1, Event::Fail)]).run();
        let Err(Error::Event { lp: 1, time: Moment::Ticks(5), fault, .. }) = failed else {
            panic!("{failed:?}")
        };
        assert_eq!(fault, Fault::Reported("dropped the baton".into()));
    });
}

#[test]
fn a_steered_run_is_repeated_by_its_recording() {
    in_time(|| {
        let live: Live<Relay> = relay(0).start().unwrap();
        let mut outputs: Outputs<Relay> = live.outputs();
        let (raised, barriers) = mpsc::channel();
        live.subscribe(move |update| match update {
            Update::Barrier { time, lp, .. } => raised.send((time, lp)).is_ok(),
            Update::Output { time, lp, value } => time < END && lp < LPS && *value <= 1000,
            Update::Time(time) => time <= END,
            Update::End => false,
            _ => true,
        });
        live.record();
        assert_eq!((live.lps(), live.run_until(10), live.pause()), (LPS, Ok(10), Ok(10)));
        assert_eq!(outputs.next_within(Duration::from_secs(60)), Some((0, 0, 0)));
        assert!(matches!(live.progress(), Progress { time: 10, committed: 1.., has_ended: false, .. }));
        assert_eq!(live.query(0).unwrap().0, 10);
        assert_eq!(live.inject(LPS, Event::Ask), Err(Refusal::UnknownLp(LPS)));
        assert!(matches!(live.inject_at(9, 0, Event::Ask), Err(Refusal::Committed { .. })));
        assert_eq!((live.pace(-1.0), live.pace(f64::INFINITY)), (Err(Refusal::BadRate(-1.0)), Ok(())));
        assert_eq!(live.inject(3, Event::Ask), Ok(10));

        let mut barrier: Barrier<Relay> = live.barrier_now().unwrap();
        barrier.advance_to(20).unwrap();
        assert_eq!((barrier.time(), live.barrier(30).unwrap().time()), (20, 30));
        live.resume();
        assert_eq!(barriers.recv(), Ok((12, 3)));
        assert!(live.release(3));
        drop((barrier, outputs));
        live.wait();

        let recording: Vec<Injection<Relay>> = live.take_recording();
        assert!(relay(0).replay(recording).run().unwrap().states().eq(live.finish().unwrap().states()));
        assert_eq!(relay(0).start().unwrap().stop().unwrap().stop(), Stop::Interrupted);
    });
}

#[test]
fn a_what_if_run_commits_the_output_of_a_plain_one() {
    in_time(|| {
        let (mut expected, mut found) = (Vec::new(), Vec::new());
        relay(0).until(50).run_with(|time, lp, value| expected.push((time, lp, value))).unwrap();
        let run = relay(0).what_if_with(10, |time, lp, value| found.push((time, lp, value))).unwrap();
        let mut run: WhatIf<Relay> = run.tolerance(|old, new| old == new);
        run.run_until(50).unwrap();
        assert_eq!((run.gvt(), run.reached(), run.stop_time(), run.model().lookahead), (10, 50, None, 0));
        assert!(matches!(run.state_at(0, 9), Err(what_if::Error::Committed { .. })));
        assert!(matches!(run.state_at(0, 51), Err(what_if::Error::NotReached { .. })));
        let kept: Vec<_> =
            run.output().map(|Provisional { time, lp, value, .. }| (time, lp, *value)).collect();
        run.commit(50, |time, lp, value| found.push((time, lp, value))).unwrap();
        assert!(found == expected && found.ends_with(&kept) && run.fault().is_none());
        let Counts { executed, re_executed, committed, .. } = run.counts();
        assert_eq!((executed, re_executed), (committed, 0_u64));
    });
}

/// Nothing but `Model` is asked of a model, and a sink need be neither `Send` nor `'static`.
fn _run_any<M: Model>(model: impl Fn() -> M, count: &Rc<Cell<u32>>) -> Result<Outcome<M>, Error> {
    Simulation::new(model()).run_with(|_: M::Time, _: u32, _: M::Output| count.set(count.get() + 1))?;
    Simulation::new(model()).try_run_with(|_, _, _| std::fs::write("count", count.get().to_string()))?;
    Simulation::new(model()).replay(Vec::<Injection<M>>::new()).run()
}

fn _start_any<M: Model + Send + 'static>(model: M, event: M::Event) -> Result<Outcome<M>, Error> {
    let live = Simulation::new(model).start()?;
    std::thread::scope(|scope| {
        let live = &live;
        scope.spawn(move || live.inject(0, event));
        scope.spawn(|| live.query(0).map(|(_, state): (M::Time, M::State)| state));
        scope.spawn(|| live.interrupt());
    });
    live.finish()
}

fn _rework_any<M: Model<Event: Clone + PartialEq>>(model: M) -> Result<WhatIf<M>, what_if::Error> {
    Simulation::new(model).lazy_cancellation().what_if(M::Time::ZERO)
}

fn _check_any<M: Model<State: Debug, Event: Debug, Output: Debug>>(model: M) -> Simulation<M> {
    Simulation::new(model).check()
}

fn _unusual_models<'a>(borrowing: fn() -> Borrowing<'a>, unshared: fn() -> Unshared) -> impl Send + 'a {
    let _ = (_run_any(borrowing, &Rc::default()), _rework_any(borrowing()), _check_any(borrowing()));
    let _ =
        (_run_any(unshared, &Rc::default()), _start_any(unshared(), Cell::new(0)), _rework_any(unshared()));
    Simulation::new(borrowing())
}

fn _time<T: Time>(
    time: T,
    monitor: &Monitor,
) -> (f64, impl Copy + PartialOrd + Debug + Display + Send + Sync + use<T>) {
    monitor.interrupt();
    (time.to_f64(), T::ZERO)
}

/// Gives the type of each field that a pattern binds.
macro_rules! fields {
    ($value:expr, $($pattern:pat => { $($field:ident: $type:ty),* })*) => {
        $(if let $pattern = &$value { $(let _: &$type = $field;)* })*
    };
}

fn _errors(error: Error, fault: Fault, refusal: Refusal, what_if: what_if::Error, moment: Moment) {
    fields!(moment, Moment::Real(time) => { time: f64 } Moment::Ticks(time) => { time: u64 });
    fields!(error,
        Error::Settings(text) | Error::Panic(text) => { text: String }
        Error::Event { lp, time, fault, .. } => { lp: u32, time: Moment, fault: Fault }
        Error::Memory { needed, bound, .. } => { needed: u64, bound: u64 }
        Error::Unrepeatable { lp, time, event, difference, .. } =>
            { lp: u32, time: Moment, event: String, difference: String }
        Error::Sink(cause) => { cause: Box<dyn std::error::Error + Send + Sync> }
        Error::System(cause) => { cause: std::io::Error }
    );
    fields!(fault,
        Fault::Reported(text) | Fault::Panicked(text) => { text: String }
        Fault::BadDelay(text) | Fault::TimeOverflow(text) => { text: String }
        Fault::UnknownLp(number) | Fault::TooDeep(number) | Fault::ForeignTimer(number) => { number: u32 }
        Fault::BrokenLookahead { to, delay, lookahead, .. } => { to: u32, delay: String, lookahead: String }
    );
    fields!(refusal,
        Refusal::Committed { time, now, .. } => { time: Moment, now: Moment }
        Refusal::BadTime(text) => { text: String }
        Refusal::InCallback | Refusal::Full | Refusal::Ended => {}
    );
    fields!(what_if,
        what_if::Error::Committed { time, gvt, .. } => { time: Moment, gvt: Moment }
        what_if::Error::NotReached { time, reached, .. } => { time: Moment, reached: Moment }
        what_if::Error::BadTime(text) | what_if::Error::Ended(text) => { text: String }
        what_if::Error::UnknownLp(lp) => { lp: u32 }
        what_if::Error::HistoryFull { reached, bound, .. } => { reached: Moment, bound: u64 }
        what_if::Error::Provisional(cause) | what_if::Error::Run(cause) => { cause: Error }
    );
    let _ = what_if::Error::from(error);
}

fn _statistics(all: Statistics) {
    let _: [u64; 6] = [all.committed, all.executed, all.rolled_back, all.safe, all.coasted, all.antimessages];
    let _: [u64; 5] = [all.gvt_rounds, all.control_messages, all.peak_memory, all.migrated, all.folded];
    let _: (usize, usize, Mode, Option<Gvt>, Duration) =
        (all.threads, all.ranks, all.mode, all.gvt, all.elapsed);
    let GvtRequests { elapsed, events, messages, horizon, broadcast_horizon, end, blocked, .. } =
        all.gvt_requests;
    let _: [u64; 7] = [elapsed, events, messages, horizon, broadcast_horizon, end, blocked];
    let _: Option<Profile> = all.profile;
}

fn _profile(profile: Profile) {
    let reading: Reading = profile.workers[0][0];
    let _: [f64; 5] = [reading.wall, reading.gvt, reading.busy, reading.service, reading.dilated];
    let _: [Option<f64>; 3] = [reading.local_time, reading.historical_velocity, reading.local_velocity];
    let _: (u64, u64, u64, u32) = (reading.committed, reading.rolled_back, reading.memory, reading.lps);
    let LpService { lp, service, historical_velocity, .. } = profile.lps[0];
    let _: (u32, f64, f64) = (lp, service, historical_velocity);
    let Traffic { from, to, time_like, space_like, .. } = profile.traffic[0];
    let _: (usize, usize, u64, u64) = (from, to, time_like, space_like);
    let RollbackCause { sender, receiver, rollbacks, .. } = profile.rollback_causes[0];
    let _: (u32, u32, u64) = (sender, receiver, rollbacks);
    let Migration { wall, time, lps, workers, .. } = profile.migrations[0];
    let _: (f64, f64, u32, usize) = (wall, time, lps, workers);
    for Percentiles { count, p50, p90, p99, max, .. } in [profile.gvt_latency, profile.rollback_length] {
        let _: (u64, [f64; 4]) = (count, [p50, p90, p99, max]);
    }
}
