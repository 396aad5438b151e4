//! Neurons on a grid, each wired to all within a radius, with spikes relayed between tiles by proxies.

use super::Synapse;
use crate::models::Fold;

/// A neuron reaches all others at this distance or less: 48 of them, away from the edges.
const RADIUS: u32 = 4;
/// How far a neuron reaches along a row, by how many rows away that is.
const HALF_WIDTH: [u32; RADIUS as usize + 1] = [4, 3, 3, 2, 0];
/// The side of a tile. Tiles do not depend on the workers, so neither do the events.
const TILE: u32 = 32;
/// The range of the synapses' delays.
const DELAYS: (f64, f64) = (1.0, 5.0);
/// The range of their weights when τs = 2τm. Inhibition prevails, so that activity stays bounded.
const WEIGHTS: (f64, f64) = (-0.06, 0.04);
/// How long a spike takes to reach a proxy. The rest of each synapse's delay is at least as long.
pub(super) const RELAY_DELAY: f64 = DELAYS.0 / 2.0;

/// Neurons are numbered row by row. Synapses are computed when needed, and take no memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    pub width: u32,
    pub height: u32,
    /// Scales the weights.
    pub gain: f64,
}

impl Grid {
    #[inline]
    fn position(&self, neuron: u32) -> (u32, u32) {
        (neuron % self.width, neuron / self.width)
    }

    /// Visits the synapses from `from` into the tile that holds `member`.
    #[inline]
    pub fn synapses_into_tile(&self, from: u32, member: u32, mut visit: impl FnMut(Synapse)) {
        let ((x, y), (tile_x, tile_y)) = (self.position(from), self.position(member));
        for row in span(y, RADIUS, tile_y, self.height) {
            for column in span(x, HALF_WIDTH[row.abs_diff(y) as usize], tile_x, self.width) {
                let to = row * self.width + column;
                if to != from {
                    visit(self.synapse(from, to));
                }
            }
        }
    }

    /// For each other tile that `from` reaches, the proxy: the tile's nearest neuron.
    #[inline]
    pub fn proxies(&self, from: u32) -> impl Iterator<Item = u32> {
        let (x, y) = self.position(from);
        let (across, down) = (over_border(x, self.width), over_border(y, self.height));
        [across.zip(Some(y)), Some(x).zip(down), across.zip(down)]
            .into_iter()
            .flatten()
            .filter(move |&(column, row)| column.abs_diff(x) <= HALF_WIDTH[row.abs_diff(y) as usize])
            .map(|(column, row)| row * self.width + column)
    }

    /// The weight and the delay are uniform in their ranges, and depend on the two neurons alone.
    #[inline]
    fn synapse(&self, from: u32, to: u32) -> Synapse {
        let mut hash = Fold::new();
        for word in [from, to, from] {
            hash.push(word.into());
        }
        let between =
            |(low, high): (f64, f64), bits: u32| low + (high - low) * f64::from(bits) / 4_294_967_296.0;
        let (weight, delay) = ((hash.value() >> 32) as u32, hash.value() as u32);
        Synapse { from, to, weight: self.gain * between(WEIGHTS, weight), delay: between(DELAYS, delay) }
    }

    /// Strips of whole tiles, so that only relays cross between workers. `None` if that would be uneven.
    #[inline]
    pub fn strip(&self, neuron: u32, workers: usize) -> Option<usize> {
        let (bands, workers) = (u64::from(self.height.div_ceil(TILE)), workers as u64);
        let even = bands >= 4 * workers || u64::from(self.height) % (workers * u64::from(TILE)) == 0;
        let middle = u64::from(neuron / self.width / TILE * TILE + TILE / 2);
        even.then(|| (middle * workers / u64::from(self.height)).min(workers - 1) as usize)
    }
}

/// Along one axis of `size` neurons: those within `reach` of `centre` that share a tile with `member`.
#[inline]
fn span(centre: u32, reach: u32, member: u32, size: u32) -> std::ops::Range<u32> {
    let first = member / TILE * TILE;
    let end = centre.saturating_add(reach + 1).min(first.saturating_add(TILE)).min(size);
    centre.saturating_sub(reach).max(first)..end
}

/// Along one axis: the nearest neuron of another tile, if it is within the radius.
#[inline]
fn over_border(at: u32, size: u32) -> Option<u32> {
    let first = at / TILE * TILE;
    let nearest = if at - first < RADIUS { first.checked_sub(1) } else { first.checked_add(TILE) };
    nearest.filter(|&nearest| nearest < size && nearest.abs_diff(at) <= RADIUS)
}

#[cfg(test)]
mod tests {
    use super::super::{IntFire2, Neurons, Wiring};
    use super::*;
    use crate::Simulation;

    /// Straight from the definition, with no tiles.
    fn synapses_within_radius(grid: Grid, from: u32) -> Vec<Synapse> {
        let (x, y) = grid.position(from);
        let near = |&to: &u32| {
            let (column, row) = grid.position(to);
            (1..=16).contains(&(column.abs_diff(x).pow(2) + row.abs_diff(y).pow(2)))
        };
        (0..grid.width * grid.height).filter(near).map(|to| grid.synapse(from, to)).collect()
    }

    #[test]
    fn a_neuron_and_its_proxies_reach_each_neuron_within_the_radius_once() {
        for (width, height) in [(1, 1), (3, 70), (32, 32), (33, 34), (67, 41)] {
            let grid = Grid { width, height, gain: 1.0 };
            for from in 0..width * height {
                let mut reached = Vec::new();
                grid.synapses_into_tile(from, from, |synapse| reached.push(synapse));
                for proxy in grid.proxies(from) {
                    let before = reached.len();
                    grid.synapses_into_tile(from, proxy, |synapse| reached.push(synapse));
                    assert!(reached.len() > before, "proxy {proxy} of {from} has nothing to do");
                }
                reached.sort_by_key(|synapse| synapse.to);
                assert_eq!(reached, synapses_within_radius(grid, from));
            }
        }
    }

    #[test]
    fn proxies_give_the_spikes_of_direct_fan_out() {
        let tiled = Neurons::grid(40, 38, IntFire2::new(10.0, 20.0, 1.5).unwrap()).unwrap();
        let Wiring::Grid(grid) = tiled.wiring else { unreachable!() };
        let synapses = (0..40 * 38).flat_map(|from| synapses_within_radius(grid, from)).collect();
        let direct = Neurons::network(40 * 38, tiled.cell, synapses, Vec::new()).unwrap();
        let [tiled, direct] = [tiled, Neurons { scattered: true, ..direct }].map(|model| {
            let mut spikes = Vec::new();
            Simulation::new(model)
                .until(60.0)
                .threads(1)
                .run_with(|at, lp, _| spikes.push((lp, at)))
                .unwrap();
            spikes
        });
        assert!(direct.len() > 3000 && tiled.len() == direct.len());
        assert!(tiled.iter().zip(&direct).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() < 1e-9));
    }

    #[test]
    fn strips_keep_tiles_whole_and_shares_nearly_even() {
        for (height, workers) in [(64, 2), (317, 2), (512, 16), (1000, 7)] {
            let grid = Grid { width: 1, height, gain: 1.0 };
            let strips: Vec<_> = (0..height).map(|row| grid.strip(row, workers).unwrap()).collect();
            assert!(strips.chunks(TILE as usize).all(|tile| tile.iter().all(|&worker| worker == tile[0])));
            for worker in 0..workers {
                let rows = strips.iter().filter(|&&holder| holder == worker).count();
                assert!(rows.abs_diff(height as usize / workers) <= TILE as usize);
            }
        }
    }
}
