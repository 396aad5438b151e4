//! Which worker holds which LP, and at which index.

use std::ops::Range;

/// The table has at most this many pages, or 64 for each worker, so that it stays in a core's first cache.
const PAGES: usize = 1024;
/// In place of a worker: the page's LPs each have an entry of their own.
const MIXED: u32 = u32::MAX;

/// Each LP's worker, as runs of consecutive LPs from LP 0 on.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Assignment {
    workers: usize,
    /// Where each run ends, and its worker. Neighbours differ in their worker.
    runs: Vec<(u32, u32)>,
}

impl Assignment {
    /// It has no LPs yet.
    pub fn new(workers: usize) -> Self {
        Self { workers, runs: Vec::new() }
    }

    /// Deals runs of `len` LPs to the workers in turn.
    pub fn dealt(lps: u32, workers: usize, len: u32) -> Self {
        let mut assignment = Self::new(workers);
        for (first, worker) in (0..lps).step_by(len as usize).zip((0..workers as u32).cycle()) {
            assignment.extend_to(first.saturating_add(len).min(lps), worker);
        }
        assignment
    }

    /// One run for each worker.
    pub fn blocks(lps: u32, workers: usize) -> Self {
        Self::dealt(lps, workers, lps.div_ceil(workers as u32).max(1))
    }

    pub fn from_owners(workers: usize, owners: impl IntoIterator<Item = u32>) -> Self {
        let mut assignment = Self::new(workers);
        (1..).zip(owners).for_each(|(end, worker)| assignment.extend_to(end, worker));
        assignment
    }

    /// Gives `worker` the LPs that come next, up to `end`.
    #[inline]
    pub fn extend_to(&mut self, end: u32, worker: u32) {
        match self.runs.last_mut() {
            Some(last) if last.1 == worker => last.0 = end,
            _ => self.runs.push((end, worker)),
        }
    }

    /// The same, after so many more workers that hold nothing.
    #[cfg(feature = "mpi")]
    pub fn after(mut self, idle: usize) -> Self {
        self.runs.iter_mut().for_each(|(_, worker)| *worker += idle as u32);
        Self { workers: self.workers + idle, ..self }
    }

    pub fn workers(&self) -> usize {
        self.workers
    }

    pub fn lps(&self) -> u32 {
        self.runs.last().map_or(0, |&(end, _)| end)
    }

    pub fn runs(&self) -> impl Iterator<Item = (Range<u32>, u32)> {
        self.runs.iter().scan(0, |first, &(end, worker)| Some((std::mem::replace(first, end)..end, worker)))
    }
}

/// Consecutive LPs at consecutive indices of one worker.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub first: u32,
    pub len: u32,
    pub worker: u32,
    pub index: u32,
}

#[derive(Clone, Copy, Hash, PartialEq)]
struct Entry {
    worker: u32,
    /// Added to an LP's number, with wrapping, it gives the index.
    offset: u32,
}

/// A page table: one entry serves a page of consecutive LPs that lie together.
#[derive(Clone, Hash)]
pub(crate) struct Placement {
    lps: u32,
    /// How many LPs each worker holds.
    sizes: Vec<u32>,
    /// The logarithm of a page's length.
    shift: u32,
    /// Empty if worker 0 holds every LP, at the index of its number.
    pages: Vec<Entry>,
    /// The entries of the LPs of mixed pages.
    singles: Vec<Entry>,
}

/// One worker's view, small enough to stay in registers.
#[derive(Clone, Copy)]
pub(crate) struct Home<'a> {
    worker: u32,
    shift: u32,
    pages: &'a [Entry],
    singles: &'a [Entry],
}

impl Placement {
    /// Each worker holds its LPs in ascending order.
    pub fn new(assignment: &Assignment) -> Self {
        let mut sizes = vec![0; assignment.workers];
        let runs = assignment.runs().map(|(lps, worker)| {
            let (len, index) = (lps.len() as u32, sizes[worker as usize]);
            sizes[worker as usize] += len;
            Run { first: lps.start, len, worker, index }
        });
        Self::of_runs(assignment.lps(), assignment.workers, runs)
    }

    /// The length of a page. Runs that begin and end with pages are the quickest to look up.
    pub fn page_len(lps: u32, workers: usize) -> u32 {
        lps.div_ceil(PAGES.max(64 * workers) as u32).next_power_of_two()
    }

    /// The runs cover all LPs, in order.
    pub fn of_runs(lps: u32, workers: usize, runs: impl Iterator<Item = Run>) -> Self {
        let shift = Self::page_len(lps, workers).ilog2();
        let (mut sizes, mut pages, mut singles) = (vec![0; workers], Vec::<Entry>::new(), Vec::new());
        for Run { first, len, worker, index } in runs {
            sizes[worker as usize] += len;
            let (entry, within) = (Entry { worker, offset: index.wrapping_sub(first) }, first % (1 << shift));
            if let Some(page) = pages.last_mut().filter(|page| within > 0 && **page != entry) {
                if page.worker != MIXED {
                    let offset = (singles.len() as u32).wrapping_sub(first - within);
                    singles.resize(singles.len() + within as usize, *page);
                    *page = Entry { worker: MIXED, offset };
                }
                singles.resize(singles.len() + len.min((1 << shift) - within) as usize, entry);
            }
            pages.resize((first + len).div_ceil(1 << shift) as usize, entry);
        }
        if pages.iter().all(|&page| page == Entry { worker: 0, offset: 0 }) {
            pages.clear();
        }
        Self { lps, sizes, shift, pages, singles }
    }

    pub fn lps(&self) -> u32 {
        self.lps
    }

    pub fn workers(&self) -> usize {
        self.sizes.len()
    }

    /// How many LPs `worker` holds.
    pub fn size(&self, worker: usize) -> usize {
        self.sizes[worker] as usize
    }

    /// The worker that holds `lp`, and its index there.
    #[inline(always)]
    pub fn locate(&self, lp: u32) -> (usize, usize) {
        self.home(0).locate(lp)
    }

    #[inline(always)]
    pub fn home(&self, worker: usize) -> Home<'_> {
        Home { worker: worker as u32, shift: self.shift, pages: &self.pages, singles: &self.singles }
    }

    /// All LPs in order, a page or a single LP at a time.
    pub fn runs(&self) -> impl Iterator<Item = Run> {
        let run_from = move |first: u32| {
            let is_mixed =
                self.pages.get((first >> self.shift) as usize).is_some_and(|page| page.worker == MIXED);
            let len = if is_mixed { 1 } else { (self.lps - first).min(1 << self.shift) };
            let (worker, index) = (first < self.lps).then(|| self.locate(first))?;
            Some(Run { first, len, worker: worker as u32, index: index as u32 })
        };
        std::iter::successors(run_from(0), move |run| run_from(run.first + run.len))
    }

    pub fn assignment(&self) -> Assignment {
        let mut assignment = Assignment::new(self.workers());
        self.runs().for_each(|run| assignment.extend_to(run.first + run.len, run.worker));
        assignment
    }

    /// A worker's LPs in ascending order, each with its index.
    pub fn indexed_members(&self, worker: usize) -> impl Iterator<Item = (u32, usize)> {
        let runs = self.runs().filter(move |run| run.worker as usize == worker);
        runs.flat_map(|run| (run.first..run.first + run.len).zip(run.index as usize..))
    }

    /// A worker's LPs, in ascending order.
    pub fn members(&self, worker: usize) -> impl Iterator<Item = u32> {
        self.indexed_members(worker).map(|(lp, _)| lp)
    }
}

impl Home<'_> {
    /// The worker that holds `lp`, and its index there.
    #[inline(always)]
    pub fn locate(&self, lp: u32) -> (usize, usize) {
        let entry = match self.pages.get((lp >> self.shift) as usize) {
            None => return (0, lp as usize),
            Some(page) if page.worker == MIXED => self.singles[lp.wrapping_add(page.offset) as usize],
            Some(&page) => page,
        };
        (entry.worker as usize, lp.wrapping_add(entry.offset) as usize)
    }

    /// The worker that holds `lp`, unless it is this one.
    #[inline(always)]
    pub fn elsewhere(&self, lp: u32) -> Option<usize> {
        Some(self.locate(lp).0).filter(|&worker| worker != self.worker as usize)
    }

    #[inline(always)]
    pub fn holds(&self, lp: u32) -> bool {
        self.elsewhere(lp).is_none()
    }

    /// The index of an LP that this worker holds.
    #[inline(always)]
    pub fn index(&self, lp: u32) -> usize {
        self.locate(lp).1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lp_is_found_with_its_owner_in_order() {
        // The last of five workers gets nothing.
        let owners: [fn(u32) -> u32; 4] =
            [|lp| lp * lp / 7 % 4, |lp| (lp / 200).min(3), |lp| lp / 64 % 3, |_| 0];
        for (lps, owner) in [0, 1, 1000, 40_001].into_iter().flat_map(|lps| owners.map(|owner| (lps, owner)))
        {
            let assignment = Assignment::from_owners(5, (0..lps).map(owner));
            let placement = Placement::new(&assignment);
            assert_eq!(placement.assignment(), assignment);
            for worker in 0..5 {
                let expected: Vec<_> = (0..lps).filter(|&lp| owner(lp) as usize == worker).collect();
                assert_eq!(
                    (placement.members(worker).collect::<Vec<_>>(), placement.size(worker)),
                    (expected.clone(), expected.len())
                );
                assert!(
                    expected.iter().enumerate().all(|(index, &lp)| placement.locate(lp) == (worker, index))
                );
            }
        }
    }
}
