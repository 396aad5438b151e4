//! Where LPs start, by the model's hints.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Layout, partition};
use crate::comm::ThreadPool;
use crate::kernel::{Assignment, Error, ModelInfo, Placement, fork_join, lock};

/// LPs are dealt in runs of at least this many, if there are enough, so that most neighbours stay together.
const SHORTEST_RUN: u32 = 16;
/// But each worker gets at least this many runs, so that hot LPs are spread.
const LEAST_RUNS: u32 = 4;
/// Asking the model about fewer LPs than this does not repay waking a thread.
const LEAST_SHARE: u32 = 1 << 17;
/// A thread adds to the total of links after finding so many.
const LINKS_PER_UPDATE: usize = 1 << 14;

/// Follows `Model::placement`, then `Model::neighbours`, and otherwise the `layout`. The `pool` helps to ask the model.
pub(crate) fn assign(
    model: &dyn ModelInfo,
    lps: u32,
    workers: usize,
    layout: Layout,
    pool: &mut ThreadPool,
) -> Result<Assignment, Error> {
    if workers == 1 {
        return Ok(Assignment::blocks(lps, 1));
    }
    let block = lps.div_ceil(workers as u32).max(1);
    let shares = shares(lps, ((lps / LEAST_SHARE) as usize).clamp(1, pool.threads() + 1));
    let hinted = count_hinted(model, workers, &shares, pool)?;
    let has_choice = workers < lps as usize && hinted < lps as usize;
    let links = if has_choice { links(model, lps, &shares, pool)? } else { Vec::new() };
    let run = match layout {
        // A model that names its neighbours has a graph, which blocks cut well if the partitioner does no better.
        Layout::Dealt if links.is_empty() => {
            Placement::page_len(lps, workers).max(SHORTEST_RUN).min(block.div_ceil(LEAST_RUNS))
        }
        _ => block,
    };
    let hint = |lp| if hinted > 0 { model.hinted_worker(lp, workers) } else { None };
    Ok(match partition::improve_on_blocks(lps, &links, block, workers as u32) {
        Some(parts) => {
            Assignment::from_owners(workers, (0..).zip(parts).map(|(lp, part)| hint(lp).unwrap_or(part)))
        }
        None if hinted == 0 => Assignment::dealt(lps, workers, run),
        None => {
            Assignment::from_owners(workers, (0..lps).map(|lp| hint(lp).unwrap_or(lp / run % workers as u32)))
        }
    })
}

/// The LPs, cut into at most so many runs of consecutive ones.
fn shares(lps: u32, most: usize) -> Vec<Range<u32>> {
    let len = lps.div_ceil(most as u32).max(1);
    (0..lps).step_by(len as usize).map(|first| first..first.saturating_add(len).min(lps)).collect()
}

/// How many LPs the model wants a worker for.
fn count_hinted(
    model: &dyn ModelInfo,
    workers: usize,
    shares: &[Range<u32>],
    pool: &mut ThreadPool,
) -> Result<usize, Error> {
    // Relaxed: it is read once the pool has finished.
    let hinted = AtomicUsize::new(0);
    fork_join(pool, shares.len(), &|share| {
        hinted.fetch_add(model.count_hinted(shares[share].clone(), workers), Relaxed);
        Ok(())
    })?;
    Ok(hinted.into_inner())
}

/// The pairs of different LPs that the model declares, or none if they are too many to be of use.
fn links(
    model: &dyn ModelInfo,
    lps: u32,
    shares: &[Range<u32>],
    pool: &mut ThreadPool,
) -> Result<Vec<(u32, u32)>, Error> {
    // Relaxed: it only stops the threads early, and is exact once the pool has finished.
    let (most, total) = (partition::most_links(lps), AtomicUsize::new(0));
    let found = Mutex::new(vec![Vec::new(); shares.len()]);
    fork_join(pool, shares.len(), &|share| {
        let mut links = Vec::new();
        model.visit_links(shares[share].clone(), &mut |from, to| {
            if to >= lps || to == from {
                return true;
            }
            links.push((from, to));
            !links.len().is_multiple_of(LINKS_PER_UPDATE)
                || total.fetch_add(LINKS_PER_UPDATE, Relaxed) + LINKS_PER_UPDATE <= most
        });
        total.fetch_add(links.len() % LINKS_PER_UPDATE, Relaxed);
        lock(&found)[share] = links;
        Ok(())
    })?;
    let join = |mut all: Vec<_>, share| {
        all.extend(share);
        all
    };
    let links = lock(&found).drain(..).filter(|_| total.load(Relaxed) <= most).reduce(join);
    Ok(links.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Context, Model};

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
    fn any_number_of_threads_finds_the_same_links_or_finds_them_too_many() {
        let widest = (partition::most_links(1000) / 1000) as u32;
        let band = (0..1000).flat_map(|lp| (1..=widest).map(move |step| (lp, (lp + step) % 1000)));
        let mut pool = ThreadPool::default();
        pool.start(6, 1 << 20, &|number| number.to_string()).unwrap();
        for threads in [1, 2, 7] {
            let mut links = |width| links(&Band(width), 1000, &shares(1000, threads), &mut pool).unwrap();
            assert!(links(widest).into_iter().eq(band.clone()));
            assert!(links(widest + 1).is_empty() && links(999).is_empty());
        }
    }
}
