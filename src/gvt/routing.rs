//! Bellenot's message routing graph: a binary tree that fans out from the first node, and its mirror image,
//! which fans in to the last.
//!
//! With an even number of nodes the trees are disjoint, and with an odd number they share the middle node. But
//! if their two bottom rows would fit in one, they share that whole row. A leaf that is not shared has an arc
//! to its mirror image.

use super::tree::Tree;

#[derive(Clone, Copy, Debug)]
pub(super) struct Graph {
    nodes: usize,
    /// The nodes in each tree, shared ones included.
    tree: usize,
}

impl Graph {
    pub fn new(nodes: usize) -> Self {
        let half = nodes.div_ceil(2);
        let bottom_row = 1 << half.ilog2();
        let upper_rows = bottom_row - 1;
        let shares_bottom_row = nodes - 2 * upper_rows <= bottom_row;
        Self { nodes, tree: if shares_bottom_row { nodes - upper_rows } else { half } }
    }

    fn mirror(self, node: usize) -> usize {
        self.nodes - 1 - node
    }

    pub fn successors(self, node: usize) -> Vec<usize> {
        if self.mirror(node) < self.tree {
            let parent = Tree::binary(self.mirror(node), self.tree).parent();
            return parent.map(|parent| self.mirror(parent)).into_iter().collect();
        }
        let children = Tree::binary(node, self.tree).children();
        if children.is_empty() { vec![self.mirror(node)] } else { children.collect() }
    }

    pub fn predecessors(self, node: usize) -> Vec<usize> {
        self.successors(self.mirror(node)).into_iter().map(|other| self.mirror(other)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arcs(nodes: usize) -> Vec<(usize, usize)> {
        let graph = Graph::new(nodes);
        (0..nodes).flat_map(|from| graph.successors(from).into_iter().map(move |to| (from, to))).collect()
    }

    fn sizes() -> impl Iterator<Item = usize> {
        (1..=1100).chain([12_286, 12_287, 16_383, 16_384])
    }

    #[test]
    fn each_case_has_the_arcs_of_the_papers_construction() {
        assert_eq!(arcs(1), []);
        assert_eq!(arcs(2), [(0, 1)]);
        assert_eq!(arcs(6), [(0, 1), (0, 2), (1, 4), (2, 3), (3, 5), (4, 5)]);
        assert_eq!(arcs(5), [(0, 1), (0, 2), (1, 3), (2, 4), (3, 4)]);
        assert_eq!(arcs(8), [(0, 1), (0, 2), (1, 3), (1, 4), (2, 5), (3, 6), (4, 6), (5, 7), (6, 7)]);
    }

    #[test]
    fn the_sizes_in_figure_1_fall_in_the_cases_that_the_paper_names() {
        let shared = |nodes| 2 * Graph::new(nodes).tree - nodes;
        assert_eq!([14, 12, 6].map(shared), [0; 3]);
        assert_eq!([15, 13, 11, 7, 5].map(shared), [1; 5]);
        assert_eq!([17, 16, 10, 9, 8].map(shared), [3, 2, 4, 3, 2]);
    }

    #[test]
    fn both_ends_of_every_arc_agree() {
        for nodes in sizes() {
            let graph = Graph::new(nodes);
            let into = |to| graph.predecessors(to).into_iter().map(move |from| (from, to));
            let mut backward: Vec<_> = (0..nodes).flat_map(into).collect();
            backward.sort_unstable();
            assert_eq!(arcs(nodes), backward, "{nodes} nodes");
        }
    }

    #[test]
    fn every_node_has_degree_at_most_three_and_lies_between_the_first_and_the_last() {
        for nodes in sizes() {
            let graph = Graph::new(nodes);
            for node in 0..nodes {
                let (from, to) = (graph.predecessors(node), graph.successors(node));
                assert!(from.len() + to.len() <= 3, "node {node} of {nodes}");
                assert!(to.iter().all(|&to| node < to && to < nodes), "node {node} of {nodes}");
                assert_eq!((from.is_empty(), to.is_empty()), (node == 0, node == nodes - 1));
            }
        }
    }

    #[test]
    fn the_longest_path_is_logarithmic() {
        for nodes in sizes() {
            let mut depth = vec![0; nodes];
            for (from, to) in arcs(nodes) {
                depth[to] = depth[to].max(depth[from] + 1);
            }
            assert!(depth[nodes - 1] <= 2 * nodes.ilog2(), "{nodes} nodes");
        }
    }
}
