//! Here a block holds two messages, and a receiver lets go of a lane at its second fruitless poll.

use super::{explore, on_threads};
use crate::comm::{Lanes, Team};

type Numbers = Lanes<Box<usize>>;

fn publish(lanes: &mut Numbers, to: usize, numbers: std::ops::Range<usize>) {
    numbers.clone().for_each(|number| lanes.send(to, Box::new(number)));
    assert_eq!(lanes.publish(), numbers.len());
}

/// Sleeps until it has had, in order, each sender's numbers from `next` up to `end`.
fn expect(team: &Team, me: usize, lanes: &mut Numbers, next: &mut [usize], end: &[usize]) {
    team.waiter(me).wait_until(|| {
        lanes.receive(|from, number| {
            assert_eq!(*number, next[from]);
            next[from] += 1;
        });
        next == end
    });
}

#[test]
fn a_lane_grows_while_it_is_read() {
    explore(3, || {
        let team = Team::new(2);
        on_threads(team.lanes(), move |me, lanes| match me {
            0 => expect(&team, 0, lanes, &mut [0, 0], &[0, 7]),
            _ => [0..1, 1..2, 2..7].into_iter().for_each(|batch| publish(lanes, 0, batch)),
        });
    });
}

/// The receiver polls so many times before the sender starts again, so many while it runs, and then sleeps.
#[test]
fn letting_go_of_a_lane_loses_no_batch() {
    for (polls_before, polls_during) in [(0, 3), (1, 0), (1, 2), (2, 0), (2, 1), (3, 0)] {
        explore(3, move || {
            let team = Team::new(2);
            let mut ends: Vec<Numbers> = team.lanes();
            publish(&mut ends[1], 0, 0..1);
            let before: usize = (0..polls_before).map(|_| ends[0].receive(|_, _| {})).sum();
            on_threads(ends, move |me, lanes| match me {
                0 => {
                    let early: usize = (0..polls_during).map(|_| lanes.receive(|_, _| {})).sum();
                    expect(&team, 0, lanes, &mut [0, before + early], &[0, 3]);
                }
                _ => [1..2, 2..3].into_iter().for_each(|batch| publish(lanes, 0, batch)),
            });
        });
    }
}

#[test]
fn blocks_are_reused_for_the_replies() {
    explore(3, || {
        let team = Team::new(2);
        on_threads(team.lanes(), move |me, lanes| match me {
            0 => {
                publish(lanes, 1, 0..3);
                expect(&team, 0, lanes, &mut [0, 0], &[0, 3]);
                publish(lanes, 1, 3..5);
            }
            _ => {
                expect(&team, 1, lanes, &mut [0, 0], &[3, 0]);
                publish(lanes, 0, 0..3);
                expect(&team, 1, lanes, &mut [3, 0], &[5, 0]);
            }
        });
    });
}

#[test]
fn two_senders_share_a_ready_list() {
    explore(2, || {
        let team = Team::new(3);
        on_threads(team.lanes(), move |me, lanes| match me {
            0 => expect(&team, 0, lanes, &mut [0; 3], &[0, 2, 2]),
            _ => [0..1, 1..2].into_iter().for_each(|batch| publish(lanes, 0, batch)),
        });
    });
}
