//! Where LPs start, by the model's hints.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Layout, partition};
use crate::kernel::{Assignment, ForkJoin, Placement};
use crate::model::Model;

/// LPs are dealt in runs of at least this many, if there are enough.
const RUN: u32 = 16;

/// Follows `Model::placement`, then `Model::neighbours`, and otherwise the `layout`.
pub(crate) fn assign<M: Model>(model: &M, lps: u32, workers: usize, layout: Layout) -> Assignment {
    let (threads, block) = (ForkJoin::new(lps, workers), lps.div_ceil(workers as u32).max(1));
    let hint = |lp: u32| model.placement(lp, workers).map(|worker| (worker % workers) as u32);
    let has_choice = 1 < workers && workers < lps as usize;
    let is_open = has_choice && !threads.all(|lp| hint(lp).is_some());
    let links = if is_open { links(model, threads) } else { Vec::new() };
    let run = match layout {
        // A model that names its neighbours has a graph, which blocks cut well if the partitioner does no better.
        Layout::Dealt if links.is_empty() && workers > 1 => {
            Placement::page_len(lps, workers).max(RUN).min(block.div_ceil(4))
        }
        _ => block,
    };
    match partition::improve_on_blocks(lps, &links, block, workers as u32) {
        Some(parts) => {
            Assignment::from_owners(workers, (0..).zip(parts).map(|(lp, part)| hint(lp).unwrap_or(part)))
        }
        None if threads.all(|lp| hint(lp).is_none()) => Assignment::dealt(lps, workers, run),
        None => {
            Assignment::from_owners(workers, (0..lps).map(|lp| hint(lp).unwrap_or(lp / run % workers as u32)))
        }
    }
}

/// The pairs of different LPs that the model declares, or none if they are too many to be of use.
fn links<M: Model>(model: &M, threads: ForkJoin) -> Vec<(u32, u32)> {
    /// A thread adds to the total after so many links.
    const LOT: usize = 1 << 14;
    // Relaxed: it only stops the threads early, and is exact once they have ended.
    let (lps, most, total) = (threads.lps(), partition::most_links(threads.lps()), AtomicUsize::new(0));
    let shares = threads.map(threads.shares(), |share| {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Context;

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
        for threads in [1, 2, 7].map(|threads| ForkJoin::exactly(1000, threads)) {
            assert!(links(&Band(widest), threads).into_iter().eq(band.clone()));
            assert!(links(&Band(widest + 1), threads).is_empty() && links(&Band(999), threads).is_empty());
        }
    }
}
