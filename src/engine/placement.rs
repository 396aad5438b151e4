//! Which worker holds which LP.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::crew::Crew;
use super::partition;
use crate::model::Model;

#[derive(Hash)]
pub(super) struct Placement {
    lps: u32,
    /// By default, the `w`th worker after the idle ones holds the LPs from `w * block` on.
    block: u32,
    idle: u32,
    /// Each LP's worker and index there, if the model gave hints.
    table: Vec<(u32, u32)>,
    /// Each worker's LPs, if the model gave hints.
    members: Vec<Vec<u32>>,
}

/// One worker's view, small enough to stay in registers.
#[derive(Clone, Copy)]
pub(super) struct Home<'a> {
    worker: u32,
    first: u32,
    len: u32,
    table: &'a [(u32, u32)],
}

impl Placement {
    pub fn blocks(lps: u32, workers: usize) -> Self {
        Self {
            lps,
            block: lps.div_ceil(workers as u32).max(1),
            idle: 0,
            table: Vec::new(),
            members: Vec::new(),
        }
    }

    /// From each LP's worker. Each share of the LPs is numbered by itself, and then moved up past the earlier ones.
    fn listed(crew: Crew, workers: usize, owner: impl Fn(u32) -> u32 + Sync) -> Self {
        let mut table = vec![(0, 0); crew.lps() as usize];
        let shares = crew.map(table.chunks_mut(crew.share()).zip(crew.shares()), |(rows, lps)| {
            let mut members = vec![Vec::new(); workers];
            for (row, lp) in rows.iter_mut().zip(lps) {
                let worker = owner(lp);
                *row = (worker, members[worker as usize].len() as u32);
                members[worker as usize].push(lp);
            }
            members
        });
        Self::joined(crew, workers, table, &shares)
    }

    fn joined(crew: Crew, workers: usize, mut table: Vec<(u32, u32)>, shares: &[Vec<Vec<u32>>]) -> Self {
        let offsets = shares.iter().scan(vec![0; workers], |counts, share| {
            let before = counts.clone();
            counts.iter_mut().zip(share).for_each(|(count, lps)| *count += lps.len() as u32);
            Some(before)
        });
        crew.map(table.chunks_mut(crew.share()).zip(offsets), |(rows, offsets)| {
            rows.iter_mut().for_each(|(worker, index)| *index += offsets[*worker as usize]);
        });
        let members = crew.map(0..workers, |worker| {
            shares.iter().map(|share| &share[worker][..]).collect::<Vec<_>>().concat()
        });
        Self { lps: crew.lps(), block: 1, idle: 0, table, members }
    }

    /// Plain blocks, which need no table, if that is what `owner` describes.
    pub fn from_owners(crew: Crew, workers: usize, owner: impl Fn(u32) -> u32 + Sync) -> Self {
        let blocks @ Self { block, .. } = Self::blocks(crew.lps(), workers);
        if crew.all(|lp| owner(lp) == lp / block) { blocks } else { Self::listed(crew, workers, owner) }
    }

    /// Follows the model's hints.
    pub fn of<M: Model>(model: &M, lps: u32, workers: usize) -> Self {
        let (crew, block) = (Crew::new(lps, workers), Self::blocks(lps, workers).block);
        let hint = |lp: u32| model.placement(lp, workers).map(|worker| (worker % workers) as u32);
        let has_choice = 1 < workers && workers < lps as usize;
        let is_open = has_choice && !crew.all(|lp| model.placement(lp, workers).is_some());
        let links = if is_open { links(model, crew) } else { Vec::new() };
        match partition::improve_on_blocks(lps, &links, block, workers as u32) {
            Some(parts) => Self::listed(crew, workers, |lp| hint(lp).unwrap_or(parts[lp as usize])),
            None => Self::from_owners(crew, workers, |lp| hint(lp).unwrap_or(lp / block)),
        }
    }

    /// The same, after so many more workers that hold nothing.
    #[cfg(feature = "mpi")]
    pub fn after(mut self, idle: usize) -> Self {
        self.table.iter_mut().for_each(|(worker, _)| *worker += idle as u32);
        if !self.members.is_empty() {
            self.members.splice(..0, vec![Vec::new(); idle]);
        }
        Self { idle: idle as u32, ..self }
    }

    pub fn lps(&self) -> u32 {
        self.lps
    }

    /// The worker that holds `lp`, and its index there.
    #[inline(always)]
    pub fn locate(&self, lp: u32) -> (usize, usize) {
        let (worker, index) = self
            .table
            .get(lp as usize)
            .copied()
            .unwrap_or_else(|| (self.idle + lp / self.block, lp % self.block));
        (worker as usize, index as usize)
    }

    pub fn home(&self, worker: usize) -> Home<'_> {
        let blocks = (worker as u32).checked_sub(self.idle).unwrap_or(u32::MAX);
        let first = self.block.saturating_mul(blocks).min(self.lps);
        let len = self.members.get(worker).map_or(self.block.min(self.lps - first), |lps| lps.len() as u32);
        Home { worker: worker as u32, first, len, table: &self.table }
    }

    /// A worker's LPs, in ascending order, which is that of their indices.
    pub fn members(&self, worker: usize) -> impl ExactSizeIterator<Item = u32> {
        let (home, listed) = (self.home(worker), self.members.get(worker));
        (0..home.len).map(move |index| listed.map_or_else(|| home.first + index, |lps| lps[index as usize]))
    }
}

/// The pairs of different LPs that the model declares, or none if they are too many to be of use.
fn links<M: Model>(model: &M, crew: Crew) -> Vec<(u32, u32)> {
    /// A thread adds to the total after so many links.
    const LOT: usize = 1 << 14;
    // Relaxed: it only stops the threads early, and is exact once they have ended.
    let (lps, most, total) = (crew.lps(), partition::most_links(crew.lps()), AtomicUsize::new(0));
    let shares = crew.map(crew.shares(), |share| {
        let (mut links, mut is_over) = (Vec::new(), false);
        for lp in share {
            model.neighbours(lp, &mut |to| {
                if to < lps && to != lp && !is_over {
                    links.push((lp, to));
                    is_over = links.len().is_multiple_of(LOT) && total.fetch_add(LOT, Relaxed) + LOT > most;
                }
            });
            if is_over {
                break;
            }
        }
        total.fetch_add(links.len() % LOT, Relaxed);
        links
    });
    let join = |mut all: Vec<_>, share| {
        all.extend(share);
        all
    };
    shares.into_iter().filter(|_| total.load(Relaxed) <= most).reduce(join).unwrap_or_default()
}

impl Home<'_> {
    #[inline(always)]
    pub fn holds(&self, lp: u32) -> bool {
        match self.table.get(lp as usize) {
            Some(&(worker, _)) => worker == self.worker,
            None => lp.wrapping_sub(self.first) < self.len,
        }
    }

    /// The index of an LP that this worker holds.
    #[inline(always)]
    pub fn index(&self, lp: u32) -> usize {
        self.table.get(lp as usize).map_or(lp.wrapping_sub(self.first), |&(_, index)| index) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Context;

    /// Each of 1,000 LPs names so many that follow it.
    struct Band(u32);

    impl Model for Band {
        type Time = u64;
        type State = ();
        type Event = ();
        type Output = ();

        fn lps(&self) -> u32 {
            1000
        }

        fn init(&self, _: &mut Context<Self>) {}

        fn handle(&self, (): &mut (), (): &(), _: &mut Context<Self>) {}

        fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
            (1..=self.0).for_each(|step| visit((lp + step) % 1000));
        }
    }

    #[test]
    fn any_number_of_threads_lists_each_lp_with_its_owner_in_order() {
        // The last of five workers gets nothing.
        let owners: [fn(u32) -> u32; 2] = [|lp| lp * lp / 7 % 4, |lp| (lp / 200).min(3)];
        for (threads, owner) in [1, 2, 7].into_iter().flat_map(|threads| owners.map(|owner| (threads, owner)))
        {
            let placement = Placement::from_owners(Crew::exactly(1000, threads), 5, owner);
            for worker in 0..5 {
                let expected: Vec<_> = (0..1000).filter(|&lp| owner(lp) as usize == worker).collect();
                assert_eq!(placement.members(worker).collect::<Vec<_>>(), expected);
                assert!(
                    expected.iter().enumerate().all(|(index, &lp)| placement.locate(lp) == (worker, index))
                );
            }
        }
    }

    #[test]
    fn any_number_of_threads_finds_the_same_links_or_finds_them_too_many() {
        let widest = (partition::most_links(1000) / 1000) as u32;
        let band = (0..1000).flat_map(|lp| (1..=widest).map(move |step| (lp, (lp + step) % 1000)));
        for crew in [1, 2, 7].map(|threads| Crew::exactly(1000, threads)) {
            assert!(links(&Band(widest), crew).into_iter().eq(band.clone()));
            assert!(links(&Band(widest + 1), crew).is_empty() && links(&Band(999), crew).is_empty());
        }
    }
}
