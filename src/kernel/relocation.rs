//! Plans how LPs move from one placement to another.
//!
//! States that stay with their worker are not touched, until so many have come or gone that its array is worth laying out
//! afresh.

use super::placement::Run;
use super::{Assignment, Placement};

pub(crate) struct Relocation {
    /// Where the LPs are afterwards.
    pub placement: Placement,
    /// For each worker of the new placement.
    pub arrivals: Vec<Arrivals>,
    /// For each worker of the old placement, whether any of its LPs go to another.
    pub has_lost: Vec<bool>,
    /// How many LPs change worker.
    pub moved: u32,
}

/// The LPs that are copied to one worker.
#[derive(Default)]
pub(crate) struct Arrivals {
    /// Whether they make a new array, with the worker's own LPs among them. Otherwise they go at the end of its array.
    pub is_fresh: bool,
    pub lps: usize,
    /// Those from one worker follow each other.
    pub moves: Vec<Move>,
}

/// Consecutive LPs that are copied together.
#[derive(Clone, Copy)]
pub(crate) struct Move {
    pub from_worker: usize,
    /// The first one's index there.
    pub from_index: usize,
    /// Its place among the arrivals.
    pub to_index: usize,
    pub len: usize,
}

impl Relocation {
    /// `slots` is the length of each old worker's array, vacant slots included.
    pub fn plan(old: &Placement, slots: &[usize], wanted: &Assignment) -> Self {
        let (workers, runs) = (wanted.workers(), runs_by_destination(old, wanted));
        let (mut kept, mut gained, mut has_lost) =
            (vec![0; workers], vec![0; workers], vec![false; old.workers()]);
        for &(run, to) in &runs {
            let counts = if run.worker == to { &mut kept } else { &mut gained };
            counts[to as usize] += run.len as usize;
            has_lost[run.worker as usize] |= run.worker != to;
        }

        let slots = |worker: usize| slots.get(worker).copied().unwrap_or(0);
        // The sequential executor finds an LP at the index of its number, so a lone worker's array is always fresh.
        let is_fresh = |worker: usize| 2 * kept[worker] <= slots(worker) + gained[worker] || workers == 1;
        let mut arrivals: Vec<_> = (0..workers)
            .map(|worker| Arrivals { is_fresh: is_fresh(worker), ..Arrivals::default() })
            .collect();
        let new_runs = runs.into_iter().map(|(run, to)| {
            let arriving = &mut arrivals[to as usize];
            if run.worker == to && !arriving.is_fresh {
                return run;
            }
            let (to_index, len) = (arriving.lps, run.len as usize);
            arriving.moves.push(Move {
                from_worker: run.worker as usize,
                from_index: run.index as usize,
                to_index,
                len,
            });
            arriving.lps += len;
            let first_index = if arriving.is_fresh { 0 } else { slots(to as usize) };
            Run { worker: to, index: (first_index + to_index) as u32, ..run }
        });
        let placement = Placement::of_runs(wanted.lps(), workers, new_runs);

        for (worker, arriving) in arrivals.iter_mut().enumerate() {
            // Each worker begins with another source, so that they seldom wait for the same one.
            arriving.moves.sort_by_key(|lps| lps.from_worker.wrapping_sub(worker));
        }
        Self { placement, arrivals, has_lost, moved: gained.iter().sum::<usize>() as u32 }
    }
}

/// Every LP in order, in runs that lie together in `old` and go to one worker. Each comes with that worker.
fn runs_by_destination(old: &Placement, wanted: &Assignment) -> Vec<(Run, u32)> {
    let (mut runs, mut wanted) = (Vec::new(), wanted.runs().peekable());
    for mut rest in old.runs() {
        while rest.len > 0
            && let Some((lps, worker)) = wanted.peek().cloned()
        {
            let len = rest.len.min(lps.end - rest.first);
            runs.push((Run { len, ..rest }, worker));
            rest = Run { first: rest.first + len, len: rest.len - len, index: rest.index + len, ..rest };
            wanted.next_if(|_| rest.first == lps.end);
        }
    }
    runs
}
