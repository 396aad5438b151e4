use std::sync::atomic::Ordering::{Acquire, Release};

use loom::sync::atomic::AtomicUsize;

use super::{explore, on_threads};
use crate::comm::Team;

#[test]
fn no_wake_up_is_lost_in_a_ping_pong() {
    explore(4, || {
        let (team, ball) = (Team::new(2), AtomicUsize::new(0));
        on_threads(vec![team.waiter(0), team.waiter(1)], move |me, waiter| {
            for turn in [me, me + 2] {
                waiter.wait_until(|| ball.load(Acquire) == turn);
                ball.store(turn + 1, Release);
                team.wake(1 - me);
            }
        });
    });
}

#[test]
fn one_waker_does_not_hide_another() {
    explore(3, || {
        let (team, flags) = (Team::new(3), [(); 2].map(|()| AtomicUsize::new(0)));
        on_threads(vec![(); 3], move |me, ()| match flags.get(me) {
            Some(flag) => {
                flag.store(1, Release);
                team.wake(2);
            }
            None => team.waiter(2).wait_until(|| flags.iter().all(|flag| flag.load(Acquire) == 1)),
        });
    });
}

#[test]
fn wake_all_reaches_every_sleeper() {
    explore(3, || {
        let (team, flag) = (Team::new(3), AtomicUsize::new(0));
        on_threads(vec![(); 3], move |me, ()| {
            if me == 2 {
                flag.store(1, Release);
                team.wake_all();
            }
            team.waiter(me).wait_until(|| flag.load(Acquire) == 1);
        });
    });
}

#[test]
fn wake_all_reaches_a_sleeper_whatever_the_one_above_it_is_doing() {
    // Worker 5 is beneath worker 4, which may be parked, about to park, gone, or being woken by itself.
    for wakes_it_first in [false, true] {
        explore(3, move || {
            let (team, flag) = (Team::new(6), AtomicUsize::new(0));
            on_threads(vec![(); 3], move |me, ()| {
                if me > 0 {
                    return team.waiter(3 + me).wait_until(|| flag.load(Acquire) == 1);
                }
                if wakes_it_first {
                    team.wake(4);
                }
                flag.store(1, Release);
                team.wake_all();
            });
        });
    }
}
