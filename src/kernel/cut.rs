//! A cut: the whole simulation at a committed time, as the sequential run would hold it.
//!
//! A run is a series of *phases*. In each, an executor takes the cut and advances it to a later one. Between two, there
//! is no history, no message in transit and no thread, so LPs can change hands as plain values.

use std::collections::BTreeMap;

use super::placement::Run;
use super::{Assignment, Error, ForkJoin, Lp, Lps, Pending, Placement, Position, SendCount};
use crate::model::Model;
use crate::model::order::Key;

pub(crate) struct Cut<M: Model, N: SendCount> {
    pub position: Position,
    pub placement: Placement,
    /// Those of this rank's workers, from the one with the number `first_worker`.
    pub shards: Vec<Shard<M, N>>,
    pub first_worker: usize,
}

/// One worker's part of a cut: its LPs and their pending events, timers included.
pub(crate) struct Shard<M: Model, N: SendCount> {
    pub lps: Lps<M::State, N>,
    pub pending: Pending<M, N>,
    /// No LP's [`newest`](Lp::newest) entry has a greater number, so a new history can begin after it.
    pub last_entry: u64,
}

impl<M: Model, N: SendCount> Shard<M, N> {
    pub fn with_capacity(lps: usize, events: usize) -> Result<Self, Error> {
        Ok(Self { lps: Lps::with_capacity(lps)?, pending: Pending::new(events), last_entry: 0 })
    }
}

impl<M: Model, N: SendCount> Cut<M, N> {
    /// The cut before every `init`, with room for what `workers` will hold.
    pub fn before_init(
        model: &M,
        until: Key,
        placement: Placement,
        workers: std::ops::Range<usize>,
    ) -> Result<Self, Error> {
        let events_per_lp = model.initial_events() as f64 / f64::from(placement.lps().max(1));
        let shard = |lps: usize| Shard::with_capacity(lps, (events_per_lp * lps as f64) as usize);
        let shards = workers.clone().map(|worker| shard(placement.size(worker))).collect::<Result<_, _>>()?;
        Ok(Self { position: Position::before_init(until), placement, shards, first_worker: workers.start })
    }

    /// Drops all antimessages and tombstones, with the events that they cancel.
    pub fn purge(&mut self, model: &M) {
        self.shards.iter_mut().for_each(|shard| shard.pending.purge(model, |_| true));
    }

    /// Moves LPs, with their events, to the workers that `wanted` names. Returns how many moved.
    ///
    /// States that stay are not touched, until so many have come or gone that their array is worth laying out afresh.
    /// The pending events of a worker that loses LPs are each looked at once.
    pub fn rearrange(&mut self, model: &M, wanted: &Assignment) -> Result<u32, Error> {
        let (workers, mut moves) = (wanted.workers(), moves(&self.placement, wanted));
        while self.shards.len() < workers {
            self.shards.push(Shard::with_capacity(0, 0)?);
        }
        let (mut kept, mut gained, mut has_lost) =
            (vec![0; workers], vec![0; workers], vec![false; self.shards.len()]);
        for &(from, to) in &moves {
            let counts = if from.worker == to.worker { &mut kept } else { &mut gained };
            counts[to.worker as usize] += from.len as usize;
            has_lost[from.worker as usize] |= from.worker != to.worker;
        }
        let is_fresh: Vec<bool> = (0..workers)
            .map(|worker| {
                let slots = self.shards[worker].lps.len() + gained[worker];
                // The sequential executor finds an LP at the index of its number.
                2 * kept[worker] <= slots || workers == 1
            })
            .collect();

        let mut ends: Vec<_> =
            (0..workers).map(|to| if is_fresh[to] { 0 } else { self.shards[to].lps.len() as u32 }).collect();
        let is_copied = |from: &Run, to: &Run| from.worker != to.worker || is_fresh[to.worker as usize];
        for (from, to) in moves.iter_mut().filter(|(from, to)| is_copied(from, to)) {
            to.index = ends[to.worker as usize];
            ends[to.worker as usize] += from.len;
        }
        self.placement = Placement::of_runs(wanted.lps(), workers, moves.iter().map(|&(_, to)| to));
        moves.retain(|(from, to)| is_copied(from, to));

        let threads =
            ForkJoin::new(moves.iter().map(|(from, _)| from.len).sum(), self.shards.len()).for_model::<M>();
        let arrivals = self.take_lps(moves, workers, threads)?;
        for ((shard, mut arrived), is_fresh) in self.shards.iter_mut().zip(arrivals).zip(is_fresh) {
            if is_fresh { shard.lps = arrived } else { shard.lps.append(arrived.slots())? }
        }
        self.forward_events(model, &has_lost);
        self.shards.truncate(workers);
        Ok(gained.iter().sum::<usize>() as u32)
    }

    /// Takes the LPs that are to be copied out of their slots. Returns those for each new worker, in order.
    fn take_lps(
        &mut self,
        mut moves: Vec<(Run, Run)>,
        workers: usize,
        threads: ForkJoin,
    ) -> Result<Vec<Lps<M::State, N>>, Error> {
        type Slots<'a, M, N> = &'a mut [Option<Lp<<M as Model>::State, N>>];
        moves.sort_unstable_by_key(|(from, _)| (from.worker, u32::MAX - from.index));
        let mut sources: Vec<Slots<M, N>> = self.shards.iter_mut().map(|shard| shard.lps.slots()).collect();
        let mut parts: Vec<Vec<(u32, Slots<M, N>)>> = (0..workers).map(|_| Vec::new()).collect();
        for (from, to) in moves {
            let rest = sources[from.worker as usize]
                .split_off_mut(from.index as usize..)
                .expect("it is placed there");
            parts[to.worker as usize].push((to.index, &mut rest[..from.len as usize]));
        }
        let gather = |mut parts: Vec<(u32, Slots<M, N>)>| {
            parts.sort_unstable_by_key(|&(index, _)| index);
            let mut lps = Lps::with_capacity(parts.iter().map(|(_, slots)| slots.len()).sum())?;
            parts.into_iter().try_for_each(|(_, slots)| lps.append(slots)).map(|()| lps)
        };
        threads.map(parts.into_iter(), gather).into_iter().collect()
    }

    /// Sends the events of LPs that have moved after them.
    fn forward_events(&mut self, model: &M, has_lost: &[bool]) {
        let events = self.shards.iter().map(|shard| shard.pending.len()).sum::<usize>();
        let (threads, placement) = (
            ForkJoin::new(events.try_into().unwrap_or(u32::MAX), self.shards.len()).for_model::<M>(),
            &self.placement,
        );
        let mut arrivals: Vec<_> = self.shards.iter().map(|_| Vec::new()).collect();
        let sources = self.shards.iter_mut().enumerate().filter(|&(worker, _)| has_lost[worker]);
        let leaving = threads.map(sources, |(worker, shard)| {
            let (home, mut leaving) = (placement.home(worker), BTreeMap::<usize, Vec<_>>::new());
            shard.pending.extract(
                model,
                |header| !home.holds(header.receiver),
                |message| leaving.entry(home.locate(message.receiver).0).or_default().push(message),
            );
            leaving
        });
        leaving.into_iter().flatten().for_each(|(to, messages)| arrivals[to].push(messages));
        threads.map(self.shards.iter_mut().zip(arrivals), |(shard, arrived)| {
            arrived.into_iter().flatten().for_each(|message| shard.pending.push(message, model));
        });
    }
}

/// Every LP in order, in runs that go from one place to one worker. The new index is the old one, so far.
fn moves(old: &Placement, wanted: &Assignment) -> Vec<(Run, Run)> {
    let (mut moves, mut wanted) = (Vec::new(), wanted.runs().peekable());
    for mut from in old.runs() {
        while let Some((lps, worker)) = wanted.peek().filter(|_| from.len > 0).cloned() {
            let len = from.len.min(lps.end - from.first);
            moves.push((Run { len, ..from }, Run { len, worker, ..from }));
            from = Run { first: from.first + len, len: from.len - len, index: from.index + len, ..from };
            wanted.next_if(|_| from.first == lps.end);
        }
    }
    moves
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Counters;
    use crate::kernel::testing::{Plain, event};

    fn cut(assignment: &Assignment) -> Cut<Plain, u64> {
        let mut cut =
            Cut::before_init(&Plain, Key::MAX, Placement::new(assignment), 0..assignment.workers()).unwrap();
        for lp in 0..assignment.lps() {
            let shard = &mut cut.shards[cut.placement.locate(lp).0];
            shard.lps.push(Lp::new(u64::from(lp), Counters { random: 0, sends: 0 }));
            shard.pending.push(event(u64::from(lp % 97), lp), &Plain);
        }
        cut
    }

    #[test]
    fn states_and_events_follow_their_lps_through_any_series_of_moves() {
        let mut cut = cut(&Assignment::blocks(5000, 2));
        let scattered = |workers: u32| {
            Assignment::from_owners(workers as usize, (0..5000).map(|lp| lp * lp / 11 % workers))
        };
        let one_moves = Assignment::from_owners(3, (0..5000).map(|lp| if lp == 9 { 2 } else { lp / 1667 }));
        for wanted in
            [scattered(5), Assignment::blocks(5000, 3), one_moves, Assignment::blocks(5000, 1), scattered(2)]
        {
            cut.rearrange(&Plain, &wanted).unwrap();
            assert_eq!(cut.placement.assignment(), wanted);
            assert!((0..5000).all(|lp| {
                let (worker, index) = cut.placement.locate(lp);
                cut.shards[worker].lps[index].state == u64::from(lp)
            }));
            for (worker, shard) in cut.shards.iter_mut().enumerate() {
                let events: Vec<_> =
                    std::iter::from_fn(|| shard.pending.pop_before(u64::MAX, &Plain, |_| ())).collect();
                assert!(events.is_sorted() && events.len() == cut.placement.size(worker));
                assert!(events.iter().all(|event| cut.placement.locate(event.receiver).0 == worker));
                events.into_iter().for_each(|event| shard.pending.push(event, &Plain));
            }
        }
    }

    #[test]
    fn one_worker_holds_each_lp_at_its_number_even_if_it_had_them_all_already() {
        let mut cut = cut(&Assignment::from_owners(2, [0, 1, 0]));
        cut.rearrange(&Plain, &Assignment::from_owners(2, [0, 0, 0])).unwrap();
        cut.rearrange(&Plain, &Assignment::blocks(3, 1)).unwrap();
        assert_eq!([0, 1, 2].map(|index| cut.shards[0].lps[index].state), [0, 1, 2]);
    }

    #[test]
    fn moving_a_few_lps_leaves_all_other_states_where_they_are() {
        let mut cut = cut(&Assignment::blocks(5000, 2));
        let places = |cut: &Cut<Plain, u64>| (0..5000).map(|lp| cut.placement.locate(lp)).collect::<Vec<_>>();
        let before = places(&cut);
        let wanted =
            Assignment::from_owners(2, (0..5000).map(|lp| u32::from(lp >= 2500 || (7..10).contains(&lp))));
        assert_eq!(cut.rearrange(&Plain, &wanted).unwrap(), 3);
        assert_eq!(before.iter().zip(places(&cut)).filter(|(before, after)| *before != after).count(), 3);
    }
}
