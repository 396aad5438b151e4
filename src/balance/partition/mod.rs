//! Splits a communication graph into even parts with few edges between them.
//!
//! The method is multilevel: merge neighbours until the graph is small, grow the parts there, and move vertices
//! across the boundary at each level on the way back.

mod graph;
#[cfg(test)]
mod tests;

use std::collections::BinaryHeap;

use graph::{Graph, Ties};

/// A part may miss its share by one in this many LPs, which is also the size of the largest cluster.
const TOLERANCE: u32 = 32;
/// How often parts are grown on the smallest graph, from different seeds.
const TRIES: usize = 4;
/// The most passes of refinement at one level.
const PASSES: usize = 4;

/// The most links that are worth splitting. A denser graph has no good cut, and would fill the memory.
pub(crate) fn most_links(lps: u32) -> usize {
    (32 * u64::from(lps) + (1 << 16)).min(1 << 28) as usize
}

/// Each LP's worker, or `None` if blocks of `block` consecutive LPs cut about as few of the `links`.
///
/// Each link joins two different LPs below `lps`.
pub(crate) fn improve_on_blocks(
    lps: u32,
    links: &[(u32, u32)],
    block: u32,
    workers: u32,
) -> Option<Vec<u32>> {
    if links.is_empty() {
        return None;
    }
    let graph = Graph::new(lps, links);
    let by_blocks = graph.cut(&(0..lps).map(|lp| lp / block).collect::<Vec<_>>());
    // Anything but blocks costs every event a look-up, which a small saving does not repay.
    let to_beat = by_blocks.saturating_sub((by_blocks / 10).max(graph.edge_count() as u32 / 100));
    if to_beat == 0 {
        return None;
    }
    Some(Shares { lps, parts: workers }.split(&graph)).filter(|parts| graph.cut(parts) < to_beat)
}

/// `lps` LPs are to be shared evenly among `parts` parts.
#[derive(Clone, Copy)]
struct Shares {
    lps: u32,
    parts: u32,
}

impl Shares {
    fn slack(self) -> u32 {
        self.lps / self.parts / TOLERANCE
    }

    /// Each vertex's part.
    fn split(self, graph: &Graph) -> Vec<u32> {
        let (coarse, clusters) = graph.coarsen(self.slack());
        // Each level must be smaller by a fixed share, or the time would not be linear.
        if coarse.len() > graph.len() - graph.len().div_ceil(5) {
            let attempt = |nth| self.refine(graph, self.grow(graph, nth * graph.len() / TRIES));
            return (0..TRIES).map(attempt).min_by_key(|parts| graph.cut(parts)).expect("there is a try");
        }
        let parts = self.split(&coarse);
        self.refine(graph, clusters.iter().map(|&cluster| parts[cluster as usize]).collect())
    }

    /// Grows one part after another, always by the vertex that adds least to the cut. The last takes the rest.
    fn grow(self, graph: &Graph, mut seed: usize) -> Vec<u32> {
        let last = self.parts - 1;
        let mut parts = vec![last; graph.len()];
        // The weight of a vertex's edges into the growing part, less that of its edges to free vertices.
        let loss = |vertex| graph.edges(vertex).iter().map(|edge| -i64::from(edge.1)).sum();
        let mut gains: Vec<i64> = (0..graph.len()).map(loss).collect();
        let (mut frontier, mut members) = (BinaryHeap::new(), Vec::new());
        let (mut unreached, mut placed) = (0..graph.len(), 0);
        for part in 0..last {
            let goal = u64::from(self.lps) * u64::from(part + 1) / u64::from(self.parts);
            while placed + u64::from(graph.sizes[seed] / 2) < goal {
                parts[seed] = part;
                placed += u64::from(graph.sizes[seed]);
                members.push(seed);
                for &(to, weight) in graph.edges(seed).iter().filter(|edge| parts[edge.0 as usize] == last) {
                    gains[to as usize] += 2 * i64::from(weight);
                    frontier.push((gains[to as usize], to as usize));
                }
                // Gains only rise, so a vertex's newest entry comes out first.
                let reached = std::iter::from_fn(|| frontier.pop()).map(|(_, vertex)| vertex);
                let Some(next) = reached.chain(&mut unreached).find(|&vertex| parts[vertex] == last) else {
                    return parts;
                };
                seed = next;
            }
            frontier.clear();
            for &(to, weight) in members.drain(..).flat_map(|vertex| graph.edges(vertex)) {
                gains[to as usize] -= i64::from(weight);
            }
        }
        parts
    }

    /// Moves vertices to the part that they are most tied to, as far as the balance allows.
    ///
    /// Moves that leave the cut as it is are made too: they let a boundary slide until a step in it vanishes.
    fn refine(self, graph: &Graph, mut parts: Vec<u32>) -> Vec<u32> {
        let (least, most) =
            (self.lps / self.parts - self.slack(), self.lps.div_ceil(self.parts) + self.slack());
        let mut loads = vec![0; self.parts as usize];
        parts.iter().zip(&graph.sizes).for_each(|(&part, size)| loads[part as usize] += size);
        let (mut ties, mut unsettled) = (Ties::new(loads.len()), vec![true; graph.len()]);
        for _ in 0..PASSES {
            for vertex in 0..graph.len() {
                if !std::mem::take(&mut unsettled[vertex]) {
                    continue;
                }
                let (home, size, edges) = (parts[vertex], graph.sizes[vertex], graph.edges(vertex));
                if edges.iter().all(|&(to, _)| parts[to as usize] == home) {
                    continue;
                }
                let (mut best, mut strongest) = ((0, false, home), 0);
                ties.add(edges, &parts);
                ties.drain(|part, weight| {
                    strongest = strongest.max(weight);
                    let fits = loads[home as usize] >= least + size && loads[part as usize] + size <= most;
                    if part == home || fits {
                        best = best.max((weight, part != home, part));
                    }
                });
                let (weight, moves, part) = best;
                // A vertex that only the balance holds back may have its chance in the next pass.
                unsettled[vertex] = weight < strongest;
                if moves {
                    loads[home as usize] -= size;
                    loads[part as usize] += size;
                    parts[vertex] = part;
                    edges.iter().for_each(|&(to, _)| unsettled[to as usize] = true);
                }
            }
        }
        parts
    }
}
