//! A user's program for `undo`, `comm` and `lab`.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use warpline::Gvt;
use warpline::comm::{FuzzyBarrier, Lanes, Multirouter, Reduction, Team, Waiter};
use warpline::lab::{self, Lab, Report};
use warpline::undo::{UndoCell, UndoDeque, UndoMap, UndoVec};

use crate::recorded::in_time;

/// Does the same to one of ours and to the standard library's, and compares what each returns and then holds.
macro_rules! same_as_std {
    ($ours:ty, $std:ty, $items:expr, |$it:ident| $($step:expr;)*) => {
        let (mut ours, mut std) = (<$ours>::from($items), <$std>::from($items));
        assert!(<$ours>::new().is_empty() && ours == <$ours>::from(std.clone()));
        assert!(ours.clone().into_iter().collect::<$ours>() == ours && (&ours).into_iter().eq(&std));
        assert!((&mut ours).into_iter().eq(&mut std));
        assert_eq!(serde_json::to_string(&ours).unwrap(), serde_json::to_string(&std).unwrap());
        $(
            let found = { let $it = &mut ours; format!("{:?}", $step) };
            let expected = { let $it = &mut std; format!("{:?}", $step) };
            assert_eq!((found, &<$std>::from(ours.clone())), (expected, &std), stringify!($step));
        )*
    };
}

#[test]
fn undo_containers_act_as_the_standard_ones() {
    use std::mem::replace;
    same_as_std!(UndoVec<u32>, Vec<u32>, [1, 2, 3], |it|
        it.push(4); it.insert(1, 5); it.extend([6, 7]); it.swap(0, 2); it.pop(); it.remove(1); it.swap_remove(0);
        it.get_mut(1); it.last_mut(); replace(&mut it[0], 9); it[1..3].reverse(); it.as_mut_slice().sort();
        it.iter_mut().next(); &it[1..]; it.resize(6, 8); it.retain(|&item| item != 3); it.truncate(2); it.clear();
    );
    same_as_std!(UndoDeque<u32>, VecDeque<u32>, [1, 2, 3], |it|
        it.push_front(4); it.push_back(5); it.insert(1, 6); it.extend([7, 8]); it.swap(0, 2); it.pop_front();
        it.pop_back(); it.remove(1); it.get_mut(1); it.front_mut(); it.back_mut(); replace(&mut it[0], 9); it[1];
        it.iter_mut().next(); it.retain(|&item| item != 3); it.truncate(2); it.clear();
    );
    same_as_std!(UndoMap<u32, u32>, BTreeMap<u32, u32>, [(1, 2), (3, 4)], |it|
        it.insert(5, 6); it.extend([(7, 8), (9, 0)]); it.entry(2).or_insert(1); it.get_mut(&3); it.remove(&5);
        it.pop_first(); it.pop_last(); it.iter_mut().next(); it.values_mut().next(); it.get(&3);
        it.retain(|&key, _| key != 3); it.clear();
    );
    let mut cell = UndoCell::new(1);
    *cell += 1;
    assert_eq!((cell.replace(3), *cell, UndoCell::from(4).into_inner()), (2, 3, 4));
}

#[test]
fn a_team_passes_messages_and_reduces() {
    in_time(|| {
        let team = Team::new(2);
        let mut waiter: Waiter = team.waiter(team.workers() - 1);
        team.wake(1);
        team.wake_all();
        waiter.idle(Some(Duration::ZERO));
        waiter.reset();

        let mut lanes: Vec<Lanes<u32>> = team.lanes();
        let mut received = Vec::new();
        lanes[0].send(1, 7);
        lanes[0].broadcast(8);
        let _: usize = lanes[0].publish();
        assert_eq!(lanes[1].receive(|from, message| received.push((from, message))), 2);

        let mut routers: Vec<Multirouter<u32>> = team.multirouter();
        routers[0].send(1, 9);
        routers[0].nb_route();
        routers[1].route(|from, message| received.push((from, message)));
        waiter.wait_until(|| routers[0].nb_check(|from, message| received.push((from, message))));
        assert_eq!(received, [(0, 7), (0, 8), (0, 9)]);

        let mut barriers: Vec<FuzzyBarrier> = team.fuzzy_barrier();
        barriers[0].nb_sync();
        assert!(!barriers[0].nb_check());
        barriers[1].sync();
        waiter.wait_until(|| barriers[0].nb_check());

        let reductions: [Vec<Reduction<u32>>; 4] =
            [team.min(), team.max(), team.sum(), team.reduction(|a, b| a * b)];
        for (mut ends, expected) in reductions.into_iter().zip([3, 4, 7, 12]) {
            ends[0].nb_start(3);
            assert_eq!(ends[1].reduce(4), expected);
            waiter.wait_until(|| ends[0].nb_check() == Some(expected));
        }
    });
}

#[test]
fn the_lab_repeats_its_report() {
    in_time(|| {
        let lab = Lab::new(Gvt::TimeQuantum, 4_usize).seed(7_u64).rounds(3_u32).traffic(5.0).clients(1_usize);
        let lab =
            lab.priority(true).rough(false).interval(Duration::from_millis(1)).fan_in(2).report_length(4);
        assert_eq!((lab.check(), lab.run()), (Ok(()), lab.run()));
        let report: Report = lab.run().unwrap();
        assert_eq!((report.rounds, report.violations, report.stalled), (3_u32, 0_u64, false));
        let _: [f64; 3] = [report.messages_per_round, report.acks, report.busiest_node_messages];
        let _: (Duration, f64, f64) = (report.round_time, report.lag, report.antimessages);
        assert_eq!(Lab::new(Gvt::Fujimoto, 4).check(), Err(lab::Error::NotByMessages(Gvt::Fujimoto)));
        assert!(matches!(Lab::new(Gvt::Ring, 0).check(), Err(lab::Error::Setting(_))));
    });
}
