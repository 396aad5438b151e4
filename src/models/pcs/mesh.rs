//! The wrapped hexagonal mesh.

/// A hexagon of cells with `n` on each side, wrapped so that it has no edge.
///
/// Counting the cells eastward, and on through each wrap, visits all 3n² − 3n + 1 of them. In that numbering a
/// step in any direction adds a constant, modulo the number of cells.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mesh {
    pub cells: u32,
    /// East, north-east, north-west, west, south-west, south-east.
    steps: [u32; 6],
}

impl Mesh {
    /// Below 2 a cell is its own neighbour; above the limit the cells outnumber `u32`.
    pub const DIMENSIONS: std::ops::RangeInclusive<u32> = 2..=37_837;
    pub const DIRECTIONS: u8 = 6;

    pub fn new(n: u32) -> Self {
        let cells = 3 * n * (n - 1) + 1;
        let (east, north_east, north_west) = (1, 3 * n - 1, 3 * n - 2);
        let steps = [east, north_east, north_west, cells - east, cells - north_east, cells - north_west];
        Self { cells, steps }
    }

    #[inline]
    pub fn neighbour(&self, cell: u32, direction: u8) -> u32 {
        let step = self.steps[usize::from(direction)];
        let room = self.cells - step;
        if cell < room { cell + step } else { cell - room }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::Mesh;

    fn neighbours(mesh: &Mesh, cell: u32) -> BTreeSet<u32> {
        (0..Mesh::DIRECTIONS).map(|direction| mesh.neighbour(cell, direction)).collect()
    }

    #[test]
    fn every_cell_has_six_distinct_mutual_neighbours() {
        for mesh in (2..=12).chain([60, *Mesh::DIMENSIONS.end()]).map(Mesh::new) {
            for cell in (0..mesh.cells).take(11_000).chain([mesh.cells - 1]) {
                let around = neighbours(&mesh, cell);
                assert!(around.len() == 6 && !around.contains(&cell), "{mesh:?}: {cell} has {around:?}");
                assert!(around.iter().all(|&other| other < mesh.cells));
                assert!(around.iter().all(|&other| neighbours(&mesh, other).contains(&cell)));
            }
        }
    }

    #[test]
    fn cells_lie_in_hexagonal_rings_that_fill_the_mesh() {
        for n in 2..=20 {
            let mesh = Mesh::new(n);
            let mut reached = BTreeSet::from([3]);
            for ring in 1..n as usize {
                let inside = reached.len();
                reached.extend(reached.clone().iter().flat_map(|&cell| neighbours(&mesh, cell)));
                assert_eq!(reached.len() - inside, 6 * ring);
            }
            assert_eq!(reached.len(), mesh.cells as usize);
        }
    }
}
