//! How syncs are called, and how a live handle reaches the workers.

use super::{explore, on_threads};
use crate::comm::{Inbox, SyncRequest, Team};
use crate::live::holds::{LIFTED, Owner};
use crate::live::limit::Limit;

#[test]
fn every_worker_attends_each_sync_once() {
    explore(3, || {
        let team = Team::new(2);
        let request = SyncRequest::new(&team);
        on_threads(team.sum::<u64>(), move |me, syncs| {
            for attended in 0..2 {
                // Both call the first sync, and worker 1 alone the second.
                if attended == 0 || me == 1 {
                    request.call(attended);
                }
                team.waiter(me).wait_until(|| request.is_called(attended));
                assert_eq!(syncs.reduce(attended), 2 * attended);
            }
            assert!(!request.is_called(2));
        });
    });
}

#[test]
fn abort_reaches_a_sleeper_whatever_else_is_called() {
    explore(3, || {
        let team = Team::new(2);
        let request = SyncRequest::new(&team);
        on_threads(vec![(); 2], move |me, ()| {
            if me == 0 {
                request.call(0);
                team.waiter(0).wait_until(|| request.is_aborted());
            } else {
                request.abort();
            }
        });
    });
}

#[test]
fn request_is_taken_or_handed_back_exactly_once() {
    explore(3, || {
        let (team, inbox) = (Team::new(1), Inbox::new(Vec::new()));
        let seen = on_threads(vec![Vec::new(); 3], move |me, seen| {
            if me == 0 {
                team.waiter(0).wait_until(|| inbox.has_items());
                seen.extend(inbox.take(|_| true));
                assert!(!seen.is_empty());
                seen.extend(inbox.close());
            } else {
                seen.extend(inbox.put(me).err());
                team.wake_all();
            }
        });
        let mut seen = seen.concat();
        seen.sort_unstable();
        assert_eq!(seen, [1, 2]);
    });
}

#[test]
fn query_that_another_worker_passes_over_still_reaches_its_own() {
    explore(2, || {
        let (team, inbox) = (Team::new(2), Inbox::new(vec![0]));
        on_threads(vec![(); 3], move |me, ()| {
            if me == 2 {
                inbox.put(1).unwrap();
                team.wake_all();
            } else {
                team.waiter(me).wait_until(|| inbox.take(|&lp| lp == me) == [me]);
            }
        });
    });
}

#[test]
fn raised_limit_wakes_a_paused_worker() {
    explore(3, || {
        let (team, limit) = (Team::new(1), Limit::at_zero());
        limit.apply_to(&team);
        let barrier = limit.change(|holds| holds.raise(3, Owner::Guard));
        on_threads(vec![(); 3], move |me, ()| match me {
            0 => team.waiter(0).wait_until(|| limit.time() == 9),
            1 => limit.change(|holds| holds.pause = 9),
            _ => limit.change(|holds| holds.release(barrier)),
        });
    });
}

/// The reduction stands for the rest of a sync, or for the GVT round after an event's barrier.
#[test]
fn lowered_limit_is_seen_after_the_next_reduction_despite_a_release() {
    explore(2, || {
        let (team, limit) = (Team::new(2), Limit::at_zero());
        let old = limit.change(|holds| {
            holds.pause = LIFTED;
            holds.raise(8, Owner::Guard)
        });
        limit.apply_to(&team);
        let endpoints = team.sum::<u64>().into_iter().map(Some).chain([None]).collect();
        on_threads(endpoints, move |me, reduction| {
            let Some(reduction) = reduction else { return limit.change(|holds| holds.release(old)) };
            if me == 0 {
                limit.change(|holds| holds.raise(5, Owner::Guard));
            }
            reduction.reduce(0);
            assert_eq!(limit.time(), 5);
        });
    });
}
