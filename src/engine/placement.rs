//! Which worker holds which LP.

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

    /// From each LP's worker, in order.
    pub fn listed(owners: impl Iterator<Item = u32>, workers: usize) -> Self {
        let (mut table, mut members) = (Vec::new(), vec![Vec::new(); workers]);
        for (worker, lp) in owners.zip(0..) {
            let members: &mut Vec<u32> = &mut members[worker as usize];
            table.push((worker, members.len() as u32));
            members.push(lp);
        }
        Self { lps: table.len() as u32, block: 1, idle: 0, table, members }
    }

    /// Plain blocks, which need no table, if that is what `owner` describes.
    pub fn from_owners(lps: u32, workers: usize, owner: impl Fn(u32) -> u32) -> Self {
        let blocks = Self::blocks(lps, workers);
        if (0..lps).all(|lp| owner(lp) == lp / blocks.block) {
            blocks
        } else {
            Self::listed((0..lps).map(owner), workers)
        }
    }

    /// Follows the model's hints.
    pub fn of<M: Model>(model: &M, lps: u32, workers: usize) -> Self {
        let blocks = Self::blocks(lps, workers);
        let hint = |lp: u32| model.placement(lp, workers).map(|worker| (worker % workers) as u32);
        let has_choice = 1 < workers && workers < lps as usize;
        let is_open = has_choice && (0..lps).any(|lp| model.placement(lp, workers).is_none());
        let links = if is_open { links(model, lps) } else { Vec::new() };
        let parts = partition::improve_on_blocks(lps, &links, blocks.block, workers as u32);
        if let Some(parts) = parts {
            return Self::listed((0..lps).map(|lp| hint(lp).unwrap_or(parts[lp as usize])), workers);
        }
        Self::from_owners(lps, workers, |lp| hint(lp).unwrap_or(lp / blocks.block))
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
fn links<M: Model>(model: &M, lps: u32) -> Vec<(u32, u32)> {
    let (mut links, most) = (Vec::new(), partition::most_links(lps));
    for lp in 0..lps {
        model.neighbours(lp, &mut |to| {
            if to < lps && to != lp && links.len() <= most {
                links.push((lp, to));
            }
        });
        if links.len() > most {
            return Vec::new();
        }
    }
    links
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
