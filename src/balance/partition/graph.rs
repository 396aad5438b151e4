//! A weighted, undirected graph in compressed sparse rows, and its coarsening.

/// Every edge is listed at both ends, once.
pub(crate) struct Graph {
    /// How many LPs each vertex stands for.
    pub sizes: Vec<u32>,
    /// Where each vertex's part of `edges` starts, and where the last one ends.
    starts: Vec<u32>,
    /// The other end, and how many edges between LPs this one stands for.
    edges: Vec<(u32, u32)>,
}

impl Graph {
    /// One vertex an LP. Repeated links count once, and those of a hub not at all: any placement cuts them.
    pub fn new(lps: u32, links: &[(u32, u32)]) -> Self {
        let both_ways = links.iter().flat_map(|&(from, to)| [(from, to), (to, from)]);
        let (mut starts, ends) = group(lps as usize, both_ways);
        let hub_degree = (lps as usize / 8).max(16 * ends.len().div_ceil(lps as usize));
        // For each vertex, one more than the last LP that was linked to it.
        let mut seen: Vec<u32> = vec![0; lps as usize];
        let mut edges = Vec::with_capacity(ends.len());
        let mut hubs = Vec::new();
        for lp in 0..lps as usize {
            let (first, stamp) = (edges.len(), lp as u32 + 1);
            for &to in &ends[starts[lp] as usize..starts[lp + 1] as usize] {
                if std::mem::replace(&mut seen[to as usize], stamp) != stamp {
                    edges.push((to, 1));
                }
            }
            starts[lp] = first as u32;
            hubs.push(edges.len() - first > hub_degree);
        }
        starts[lps as usize] = edges.len() as u32;
        if hubs.contains(&true) {
            let plain = |&(from, to): &(u32, u32)| !hubs[from as usize] && !hubs[to as usize];
            let links: Vec<_> = links.iter().copied().filter(plain).collect();
            return Self::new(lps, &links);
        }
        Self { sizes: vec![1; lps as usize], starts, edges }
    }

    pub fn len(&self) -> usize {
        self.sizes.len()
    }

    pub fn edge_count(&self) -> usize {
        self.edges.len() / 2
    }

    #[inline]
    pub fn edges(&self, vertex: usize) -> &[(u32, u32)] {
        &self.edges[self.starts[vertex] as usize..self.starts[vertex + 1] as usize]
    }

    /// The weight of the edges between different parts.
    pub fn cut(&self, parts: &[u32]) -> u32 {
        let leaving = |(vertex, &part): (usize, &u32)| -> u32 {
            let edges = self.edges(vertex).iter();
            edges.map(|&(to, weight)| weight * u32::from(parts[to as usize] != part)).sum()
        };
        parts.iter().enumerate().map(leaving).sum::<u32>() / 2
    }

    /// Merges neighbours into clusters of up to `largest` LPs. Returns their graph, and each vertex's cluster.
    pub fn coarsen(&self, largest: u32) -> (Self, Vec<u32>) {
        const ALONE: u32 = u32::MAX;
        let (mut clusters, mut sizes) = (vec![ALONE; self.len()], Vec::<u32>::new());
        for vertex in 0..self.len() {
            if clusters[vertex] != ALONE {
                continue;
            }
            // Weight for size favours small partners, which keeps the clusters even.
            let (mut partner, mut best) = (vertex, (0, 1));
            for &(to, weight) in self.edges(vertex) {
                let size = *sizes.get(clusters[to as usize] as usize).unwrap_or(&self.sizes[to as usize]);
                let rating = (u64::from(weight), u64::from(size));
                if size + self.sizes[vertex] <= largest && rating.0 * best.1 > best.0 * rating.1 {
                    (partner, best) = (to as usize, rating);
                }
            }
            if clusters[partner] == ALONE {
                clusters[partner] = sizes.len() as u32;
                sizes.push(self.sizes[partner]);
            }
            if partner != vertex {
                clusters[vertex] = clusters[partner];
                sizes[clusters[vertex] as usize] += self.sizes[vertex];
            }
        }
        (self.contract(&clusters, sizes), clusters)
    }

    fn contract(&self, clusters: &[u32], sizes: Vec<u32>) -> Self {
        let (firsts, members) = group(sizes.len(), clusters.iter().copied().zip(0..));
        let (mut starts, mut edges) = (vec![0], Vec::with_capacity(self.edges.len()));
        let mut ties = Ties::new(sizes.len());
        for (range, cluster) in firsts.windows(2).zip(0..) {
            for &vertex in &members[range[0] as usize..range[1] as usize] {
                ties.add(self.edges(vertex as usize), clusters);
            }
            ties.drain(|to, weight| {
                if to != cluster {
                    edges.push((to, weight));
                }
            });
            starts.push(edges.len() as u32);
        }
        Self { sizes, starts, edges }
    }
}

/// Sums the weights of edges by the label of their other end.
pub(crate) struct Ties {
    weights: Vec<u32>,
    /// The first `len` are the labels with a weight. There is one spare slot, so that `add` needs no branch.
    labels: Vec<u32>,
    len: usize,
}

impl Ties {
    pub fn new(labels: usize) -> Self {
        Self { weights: vec![0; labels], labels: vec![0; labels + 1], len: 0 }
    }

    #[inline]
    pub fn add(&mut self, edges: &[(u32, u32)], labels: &[u32]) {
        for &(to, weight) in edges {
            let label = labels[to as usize];
            self.labels[self.len] = label;
            self.len += usize::from(self.weights[label as usize] == 0);
            self.weights[label as usize] += weight;
        }
    }

    #[inline]
    pub fn drain(&mut self, mut visit: impl FnMut(u32, u32)) {
        for &label in &self.labels[..std::mem::take(&mut self.len)] {
            visit(label, std::mem::take(&mut self.weights[label as usize]));
        }
    }
}

/// A counting sort of (key, value) pairs. Returns where each key's values start, and the values.
fn group(keys: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> (Vec<u32>, Vec<u32>) {
    let mut starts = vec![0u32; keys + 2];
    pairs.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
    for key in 2..starts.len() {
        starts[key] += starts[key - 1];
    }
    let mut values = vec![0; starts[keys + 1] as usize];
    pairs.for_each(|(key, value)| {
        let next = &mut starts[key as usize + 1];
        values[*next as usize] = value;
        *next += 1;
    });
    starts.pop();
    (starts, values)
}
