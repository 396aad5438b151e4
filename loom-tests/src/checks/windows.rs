use super::{explore, on_threads};
use crate::comm::{BufferedRouter, Team};
use crate::executor::summary::WindowReport;
use crate::model::order::Key;

/// In each window, every worker sends the next one so many items. They are earlier than any worker's own next event.
///
/// The calls are in the order that the window executor makes them.
fn windows(workers: usize, counts: &'static [u64]) {
    let team = Team::new(workers);
    let routers = team.multirouter().into_iter().map(|router| BufferedRouter::new(&team, router));
    let ends: Vec<_> = routers.zip(team.reduction(WindowReport::merge)).collect();
    on_threads(ends, move |me, (router, reduction)| {
        for (start, &count) in (0..).step_by(100).zip(counts) {
            let times = |sender: usize| (0..count).map(move |serial| start + 20 - 4 * sender as u64 - serial);
            for time in times(me) {
                router.send((me + 1) % workers, Box::new(time));
            }
            router.nb_route();
            let next = Key::at(times(me).min().unwrap_or(start + 50 + me as u64));
            reduction.nb_start(WindowReport {
                next,
                wants_sync: me == 1 && start == 0,
                ..WindowReport::NOTHING
            });

            let (mut received, mut is_routed, mut all) = (Vec::new(), false, None);
            team.waiter(me).wait_until(|| {
                is_routed = is_routed || router.nb_check();
                all = if is_routed { reduction.nb_check() } else { None };
                all.is_some()
            });
            router.deliver(|item| received.push(*item));
            assert!(received.into_iter().eq(times((me + workers - 1) % workers)));
            let gvt = times(workers - 1).min().unwrap_or(start + 50);
            assert_eq!(all.map(|all| (all.next.time, all.wants_sync)), Some((gvt, start == 0)));
        }
    });
}

#[test]
fn each_exchange_delivers_its_window_and_its_gvt_covers_that() {
    explore(2, || windows(2, &[2, 0, 1]));
}

#[test]
fn three_workers_exchange_through_the_tree() {
    explore(1, || windows(3, &[1, 1]));
}
