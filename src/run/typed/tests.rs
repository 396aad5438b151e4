//! Moves LPs between the shards of a real core.

use std::{iter, mem};

use super::kept::{Counting, KeptShard};
use super::{Extras, KeptShards, Values, engine};
use crate::comm::ThreadPool;
use crate::executor::time_warp::Aggressive;
use crate::kernel::testing::{Plain, event};
use crate::kernel::{Assignment, Counters, Cut, Handover, Lp, Placement, Position, ShardData, Totals};
use crate::model::order::Key;
use crate::run::core::Room;
use crate::run::shards;

/// Each LP's state is its number, and it has one event.
struct WholeCut {
    cut: Cut,
    shards: Vec<ShardData<u64, u64, u64, u64>>,
}

impl WholeCut {
    fn new(assignment: &Assignment) -> Self {
        let (placement, own_workers) = (Placement::new(assignment), 0..assignment.workers());
        let mut shards: Vec<_> = own_workers
            .clone()
            .map(|worker| ShardData::with_capacity(placement.size(worker), 0).unwrap())
            .collect();
        for lp in 0..assignment.lps() {
            let shard = &mut shards[placement.locate(lp).0];
            shard.lps.push(Lp::new(u64::from(lp), Counters { random: 0, sends: 0 }));
            shard.pending.push(event(u64::from(lp % 97), lp), &Plain);
        }
        let (position, totals) = (Position::before_init(Key::MAX), Totals::default());
        Self {
            cut: Cut { position, placement, own_workers, totals, is_lazy: false, is_spoilt: false },
            shards,
        }
    }

    /// Returns how many LPs moved.
    fn relocate(&mut self, wanted: &Assignment) -> u32 {
        let mut kept =
            KeptShards::Running(mem::take(&mut self.shards).into_iter().map(KeptShard::new).collect());
        let (mut pool, mut moved) = (ThreadPool::default(), 0);
        pool.start(2, 1 << 20, &|helper| format!("helper {helper}")).unwrap();
        let values = Values {
            shards: &mut kept,
            handover: &Handover::new(),
            sink: &mut |_, _, _| Ok(()),
            extras: Extras::NONE,
        };
        engine::<_, Aggressive>(
            &Plain,
            values,
            Room { workers: wanted.workers(), queues: 0 },
            &mut |core, _| {
                moved = shards::relocate(core, &mut self.cut, wanted, &mut pool).unwrap();
            },
        );
        self.shards = u64::list(&mut kept).drain(..).map(KeptShard::open).collect();
        moved
    }

    fn places(&self) -> Vec<(usize, usize)> {
        (0..self.cut.placement.lps()).map(|lp| self.cut.placement.locate(lp)).collect()
    }
}

#[test]
fn states_and_events_follow_their_lps_through_any_series_of_moves() {
    let mut whole = WholeCut::new(&Assignment::blocks(5000, 2));
    let scattered =
        |workers: u32| Assignment::from_owners(workers as usize, (0..5000).map(|lp| lp * lp / 11 % workers));
    let one_moves = Assignment::from_owners(3, (0..5000).map(|lp| if lp == 9 { 2 } else { lp / 1667 }));
    for wanted in
        [scattered(5), Assignment::blocks(5000, 3), one_moves, Assignment::blocks(5000, 1), scattered(2)]
    {
        whole.relocate(&wanted);
        assert_eq!(
            (whole.cut.placement.assignment(), whole.shards.len()),
            (wanted.clone(), wanted.workers())
        );
        assert!(
            whole
                .places()
                .into_iter()
                .map(|(worker, index)| whole.shards[worker].lps[index].state)
                .eq(0..5000)
        );
        let placement = &whole.cut.placement;
        for (worker, shard) in whole.shards.iter_mut().enumerate() {
            let events: Vec<_> = iter::from_fn(|| shard.pending.pop(&Plain)).collect();
            assert!(events.is_sorted() && events.len() == placement.size(worker));
            for event in events {
                assert_eq!(placement.locate(event.receiver).0, worker);
                shard.pending.push(event, &Plain);
            }
        }
    }
}

#[test]
fn one_worker_holds_each_lp_at_its_number_even_if_it_had_them_all_already() {
    let mut whole = WholeCut::new(&Assignment::from_owners(2, [0, 1, 0]));
    whole.relocate(&Assignment::from_owners(2, [0, 0, 0]));
    whole.relocate(&Assignment::blocks(3, 1));
    assert_eq!([0, 1, 2].map(|index| whole.shards[0].lps[index].state), [0, 1, 2]);
}

#[test]
fn moving_a_few_lps_leaves_all_other_states_where_they_are() {
    let mut whole = WholeCut::new(&Assignment::blocks(5000, 2));
    let before = whole.places();
    let wanted =
        Assignment::from_owners(2, (0..5000).map(|lp| u32::from(lp >= 2500 || (7..10).contains(&lp))));
    assert_eq!(whole.relocate(&wanted), 3);
    assert_eq!(before.into_iter().zip(whole.places()).filter(|(before, after)| before != after).count(), 3);
}
