//! Runs across ranks commit the sequential result.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use warpline::cluster::{Cluster, Routing};
use warpline::undo::{UndoCell, UndoDeque, UndoMap, UndoVec};
use warpline::{Gvt, Mode, Simulation};

use crate::case::{Case, seeds};
use crate::chaos::{Chaos, Shape};
use crate::harness::{Record, agrees};
use crate::harness::{Script, Way, deadline, record, ways};
use crate::launch::{agrees_across, on_ranks, on_ranks_with_limit};
use warpline::checkpoint::{Checkpoint, Contents};

fn random_cases(cluster: &Cluster, count: u64) {
    let (mut rolled_back, mut routed) = (0, 0);
    for seed in seeds(count).map(|seed| seed * 8 + cluster.ranks() as u64) {
        let mut case = Case::<u64>::new(seed);
        let (expected, sequential) = record(case.plain(Way::SEQUENTIAL));
        let threads = case.dice.pick(&[1, 1, 2, 3]);
        let way = case.way(threads, Gvt::Speedes);
        let mut run = case
            .varied(Way { gvt: if way.gvt == Gvt::Fujimoto { Gvt::TimeQuantum } else { way.gvt }, ..way });
        run = case.maybe(run, (50, "routing"), Simulation::routing, &[Routing::Crystal]);
        if expected.end.is_ok() {
            let bounds = [1, 2, 10].map(|factor| factor * sequential.peak_memory.max(1));
            run = case.maybe(run, (20, "memory"), Simulation::memory, &bounds);
        }
        let statistics =
            agrees_across(cluster, run, &expected, format_args!("{} {:?}", case.how, case.model.shape));
        assert_eq!(
            case.model.living.load(Relaxed),
            0,
            "{}: payloads were leaked, or dropped twice",
            case.how
        );
        (rolled_back, routed) = (rolled_back + statistics.rolled_back, routed + statistics.routed);
    }
    println!("{} cases, {rolled_back} events rolled back, {routed} routed", seeds(count).count());
    assert!((rolled_back > 0 && routed > 0) || seeds(count).count() < 30);
}

#[test]
fn random_cases_on_two_ranks() {
    on_ranks(2, |cluster| random_cases(cluster, 60));
}

#[test]
fn random_cases_on_three_ranks() {
    on_ranks(3, |cluster| random_cases(cluster, 30));
}

#[test]
fn every_mode_and_gvt_algorithm_speculates_and_agrees() {
    on_ranks(2, |cluster| {
        let model = Chaos::<u64>::new(Shape::busy(1));
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        let by_messages = Gvt::ALL.iter().map(|&gvt| Way { mode: Mode::BreathingTimeWarp, gvt, threads: 2 });
        for way in ways(true, &[1]).into_iter().chain(by_messages).filter(|way| way.gvt != Gvt::Fujimoto) {
            let statistics = agrees_across(cluster, way.of(model.clone()), &expected, way);
            assert_eq!(statistics.rolled_back > 0, way.mode != Mode::FixedTimeBuckets, "{way:?}");
            assert_eq!(
                statistics.safe > 0,
                matches!(way.mode, Mode::Auto | Mode::FixedTimeBuckets),
                "{way:?}"
            );
            assert_eq!((statistics.ranks, statistics.threads), (2, way.threads));
        }
    });
}

#[test]
fn messages_longer_than_one_call_can_count_go_in_pieces() {
    // Five ranks, so that the Crystal Router has two channels and a rank outside its cube.
    on_ranks_with_limit(5, 100, |cluster| {
        let model = Chaos::<u64>::new(Shape { lookahead: 50, events: 1000, ..Shape::busy(2) });
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        for routing in [Routing::AllToAll, Routing::Crystal] {
            for mode in [Mode::FixedTimeBuckets, Mode::BreathingTimeWarp] {
                let run =
                    Way { mode, gvt: Gvt::Speedes, threads: 1 }.of(model.clone()).routing(routing).nrisk(20);
                assert!(agrees_across(cluster, run, &expected, (mode, routing)).routed > 0);
            }
        }
    });
}

#[test]
fn each_rank_builds_only_its_own_lps_and_masters_none() {
    on_ranks(3, |cluster| {
        let built = AtomicU32::new(0);
        let script = Script {
            lps: 12,
            lookahead: 0,
            init: &|cx| {
                built.fetch_add(1, Relaxed);
                cx.send(cx.me(), 1, 0);
            },
            handle: &|state, event, cx| {
                *state += event;
                cx.emit(*state);
                cx.send((cx.me() + 5) % 12, 1 + event % 3, event + 1);
            },
        };
        let (expected, _) = record(Way::SEQUENTIAL.of(script).until(60));
        for (masters, threads, shares) in [(0, 2, [4, 4, 4]), (1, 1, [0, 6, 6]), (2, 2, [0, 0, 12])] {
            built.store(0, Relaxed);
            let run = Way { mode: Mode::TimeWarp, gvt: Gvt::TimeQuantum, threads }
                .of(script)
                .until(60)
                .masters(masters);
            assert!(agrees_across(cluster, run, &expected, masters).control_messages > 0);
            assert_eq!(built.load(Relaxed), shares[cluster.rank()]);
        }
    });
}

#[test]
fn a_slow_sink_holds_every_rank_back() {
    on_ranks(2, |cluster| {
        let (_deadline, ran) = (deadline("a slow sink"), AtomicU64::new(0));
        let script = Script {
            lps: 2,
            lookahead: 1000,
            init: &|cx| cx.send(cx.me(), 1, 0),
            handle: &|_, _, cx| {
                ran.fetch_add(1, Relaxed);
                (cx.me() == 1).then(|| cx.emit(0));
                cx.send(cx.me(), 1, 0);
            },
        };
        let result =
            Simulation::new(script).threads(1).memory(1 << 20).across(cluster).try_run_with(|_, _, _| {
                std::thread::sleep(Duration::from_secs(1));
                Err("no room")
            });
        assert_eq!(result.unwrap_err().to_string(), "no room");
        assert!(ran.load(Relaxed) < 50_000, "{ran:?} events ran while the sink stood still");
    });
}

#[test]
fn undo_containers_travel_as_their_contents() {
    on_ranks(2, |cluster| {
        let of = |n: usize| {
            (UndoCell::new(n), UndoVec::from([n, 1]), UndoDeque::from([2, n]), UndoMap::from([(n, 3)]))
        };
        assert_eq!(cluster.share(&of(cluster.rank())).unwrap(), [of(0), of(1)]);
    });
}

#[test]
fn two_ranks_resume_from_one_and_one_from_two() {
    on_ranks(2, |cluster| {
        let (_deadline, folder) = (deadline("checkpoints"), tempfile::tempdir().unwrap());
        let shared = cluster.share(&folder.path().to_owned()).unwrap().remove(0);
        let [alone, across, periodic] =
            [folder.path().join("alone"), shared.join("across"), shared.join("periodic")].map(Checkpoint::at);
        let model = Chaos::<u64>::new(Shape::busy(2));
        let (expected, _) = record(Way::SEQUENTIAL.of(model.clone()));
        let rest_from = |checkpoint: &Checkpoint| {
            let outputs = Contents::read(checkpoint.path()).unwrap().outputs as usize;
            Record {
                output: expected.output[outputs..].to_vec(),
                ..record(Way::SEQUENTIAL.of(model.clone())).0
            }
        };
        let resume = |checkpoint| Simulation::new(model.clone()).resume_from(checkpoint).unwrap();
        Simulation::new(model.clone()).until(40).run().unwrap().save(&alone).unwrap();
        for (mode, threads) in [(Mode::TimeWarp, 2), (Mode::FixedTimeBuckets, 1)] {
            let run = resume(&alone)
                .mode(mode)
                .threads(threads)
                .save_periodically(&periodic.clone().every(Duration::ZERO));
            agrees_across(cluster, run, &rest_from(&alone), mode);
            assert!(
                Contents::read(periodic.path()).unwrap().committed
                    > Contents::read(alone.path()).unwrap().committed
            );
            agrees(resume(&periodic), &rest_from(&periodic), mode);

            let mut outcome =
                resume(&alone).mode(mode).threads(threads).until(90).across(cluster).run().unwrap();
            assert!(outcome.save(&across).is_err());
            cluster.save(&mut outcome, &across).unwrap();
            agrees(resume(&across), &rest_from(&across), mode);
            agrees_across(cluster, outcome.resume().unwrap(), &rest_from(&across), mode);
        }
        // Rank 0 must not remove the folder while the other reads.
        cluster.share(&()).unwrap();
    });
}
