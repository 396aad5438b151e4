//! Rank 0's live handle reaches every LP, with the guarantees that it has within one rank.

use std::sync::mpsc;
use std::time::Duration;

use warpline::cluster::Cluster;
use warpline::live::{Injection, Live, Refusal, Update};
use warpline::rand::RngExt;
use warpline::{Gvt, Mode, Simulation};

use crate::harness::{Script, Way, deadline, fold, record, ways};
use crate::launch::on_ranks;

const LPS: u32 = 12;
/// Injected events that are not passed on.
const ECHO: u64 = 0;
const ASK: u64 = 1;

const WANDER: Script = Script {
    lps: LPS,
    lookahead: 3,
    init: &|cx| cx.send(cx.me(), 0, 99),
    handle: &|hash, event, cx| {
        *hash = fold(*hash, event ^ cx.now());
        cx.emit(event);
        match event {
            ECHO => {}
            ASK => cx.raise_barrier(10),
            _ => {
                let (to, delay) = (cx.rng().random_range(0..LPS), cx.rng().random_range(3..11));
                cx.send(to, delay, *hash | 4);
            }
        }
    },
};

fn cases() -> impl Iterator<Item = Way> {
    let by_messages =
        [Gvt::Samadi, Gvt::TimeQuantum].map(|gvt| Way { mode: Mode::TimeWarp, gvt, threads: 2 });
    ways(true, &[1, 2]).into_iter().filter(|way| way.gvt == Gvt::Speedes).chain(by_messages)
}

fn lead(
    cluster: &Cluster,
    simulation: Simulation<Script<'static>>,
    drive: impl FnOnce(Live<Script<'static>>),
) {
    let simulation = simulation.across(cluster);
    if cluster.rank() == 0 { drive(simulation.start().unwrap()) } else { drop(simulation.run().unwrap()) }
}

fn state_at(time: u64, lp: u32, injections: &[Injection<Script<'static>>]) -> u64 {
    *Way::SEQUENTIAL.of(WANDER).until(time).replay(injections.to_vec()).run().unwrap().state(lp).unwrap()
}

#[test]
fn steps_injections_and_queries_agree_with_a_sequential_replay() {
    on_ranks(3, |cluster| {
        for way in cases() {
            let _deadline = deadline(way);
            lead(cluster, way.of(WANDER).shake(1), |live| {
                let (outputs, mut injections) = (live.outputs(), Vec::new());
                live.record();
                for (time, lp) in [(0, 11), (1, 5), (20, 0), (21, 7), (60, 11)] {
                    assert_eq!(live.run_until(time), Ok(time), "{way:?}");
                    assert_eq!(live.query(lp), Ok((time, state_at(time, lp, &injections))), "{way:?}");
                    assert_eq!(live.inject(lp, 7), Ok(time));
                    injections.extend(live.take_recording());
                }
                assert!(matches!(live.inject_at(59, 11, ECHO), Err(Refusal::Committed { .. })));
                let guard = live.barrier(400).unwrap();
                live.resume();
                (0..LPS).for_each(|lp| assert!(live.inject(lp, ECHO).is_ok()));
                let paused = live.pause().unwrap();
                injections.extend(live.take_recording());
                assert_eq!(live.query(11), Ok((paused, state_at(paused, 11, &injections))), "{way:?}");
                drop(guard);
                let outcome = live.stop().unwrap();
                let (expected, statistics) =
                    record(Way::SEQUENTIAL.of(WANDER).until(outcome.time()).replay(injections));
                assert!(outputs.eq(expected.output), "{way:?}");
                assert_eq!(outcome.statistics().committed, statistics.committed);
            });
        }
    });
}

#[test]
fn an_event_on_another_rank_raises_a_barrier_for_all() {
    on_ranks(2, |cluster| {
        for way in cases() {
            let (_deadline, ask) = (deadline(way), Injection::new(50, 11, ASK));
            lead(cluster, way.of(WANDER).until(200).replay([ask.clone()]), |live| {
                let ((tell, told), outputs) = (mpsc::channel(), live.outputs());
                live.subscribe(move |update| match update {
                    Update::Barrier { time, lp, .. } => tell.send((time, lp)).is_ok(),
                    _ => true,
                });
                live.resume();
                assert_eq!(told.recv(), Ok((60, 11)), "{way:?}");
                std::thread::sleep(Duration::from_millis(20));
                assert_eq!(live.inject(6, 7), Ok(60), "{way:?}");
                assert!(live.release(11));
                live.finish().unwrap();
                let replay = Way::SEQUENTIAL.of(WANDER).until(200).replay([ask, Injection::new(60, 6, 7)]);
                assert!(outputs.eq(record(replay).0.output), "{way:?}");
            });
        }
    });
}

#[test]
fn a_run_with_no_events_waits_for_injections() {
    on_ranks(2, |cluster| {
        for way in cases() {
            let _deadline = deadline(way);
            lead(cluster, way.of(Script { init: &|_| (), ..WANDER }), |live| {
                let mut outputs = live.outputs();
                live.resume();
                for lp in [11, 0, 6] {
                    let time = live.inject(lp, ECHO).unwrap();
                    assert_eq!(outputs.next(), Some((time, lp, ECHO)), "{way:?}");
                }
                assert_eq!(live.finish().unwrap().statistics().committed, 3);
            });
        }
    });
}

#[test]
fn requests_are_granted_while_another_rank_waits_for_a_reader() {
    on_ranks(2, |cluster| {
        let _deadline = deadline("an unread stream");
        let chatter = Script {
            init: &|cx| cx.send(cx.me(), 1, 0),
            handle: &|_, _, cx| {
                if cx.me() == 11 {
                    (0..100).for_each(|_| cx.emit(0));
                    cx.send(11, 1, 0);
                }
            },
            ..WANDER
        };
        lead(cluster, Simulation::new(chatter).threads(1).memory(1 << 20), |live| {
            let _unread = live.outputs();
            live.resume();
            let mut times = Vec::new();
            // Once the run has backed up, the time stands still.
            while !times.last_chunk().is_some_and(|last: &[u64; 5]| last[0] > 600 && last[0] == last[4]) {
                times.push(live.inject(0, ECHO).unwrap());
            }
            live.stop().unwrap();
        });
    });
}

#[test]
fn only_rank_0_can_start_a_live_run() {
    on_ranks(2, |cluster| {
        let _deadline = deadline("two handles");
        let error = Simulation::new(WANDER).across(cluster).start().unwrap_err().to_string();
        assert!(error.contains("only rank 0 can"), "{error}");
    });
}
