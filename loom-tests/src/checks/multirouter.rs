use super::{explore, on_threads};
use crate::comm::Team;

/// In each round, everyone sends the given number of messages to each worker.
fn rounds(workers: usize, counts: &'static [usize]) {
    on_threads(Team::new(workers).multirouter(), move |me, router| {
        for (round, &count) in counts.iter().enumerate() {
            for (serial, to) in (0..count).flat_map(|serial| (0..workers).map(move |to| (serial, to))) {
                router.send(to, Box::new((me, to, round, serial)));
            }
            let mut next = vec![0; workers];
            router.route(|from, message| {
                assert_eq!(*message, (from, me, round, next[from]));
                next[from] += 1;
            });
            assert_eq!(next, vec![count; workers]);
        }
    });
}

#[test]
fn segments_grow_and_are_reused_while_others_read() {
    explore(2, || rounds(2, &[1, 3, 1, 0]));
}

#[test]
fn three_senders_share_an_inbox() {
    explore(1, || rounds(3, &[1, 1]));
}
