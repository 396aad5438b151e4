use super::{explore, on_threads};
use crate::comm::Team;
use crate::executor::summary::WindowReport;
use crate::executor::windows::exchange::Exchange;
use crate::model::order::Key;

/// In each window, every worker sends the next one so many items. They are earlier than any worker's own next event.
fn windows(workers: usize, counts: &'static [u64]) {
    let team = Team::new(workers);
    let reports = team.reduction(WindowReport::merge).into_iter().map(|end| Box::new(end) as _).collect();
    on_threads(Exchange::for_team(&team, reports), move |me, exchange| {
        for (start, &count) in (0..).step_by(100).zip(counts) {
            let times = |sender: usize| (0..count).map(move |serial| start + 20 - 4 * sender as u64 - serial);
            times(me).for_each(|time| exchange.send((me + 1) % workers, time, Box::new(time)));
            let (next, wants_sync) = (Key::at(start + 50 + me as u64), me == 1 && start == 0);
            exchange.nb_start(WindowReport { next, wants_sync, ..WindowReport::NOTHING });

            let (mut received, mut all) = (Vec::new(), None);
            team.waiter(me).wait_until(|| {
                all = exchange.nb_check(|item| received.push(*item));
                all.is_some()
            });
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
