//! The wiring of the shuffle stages, and shortest routes through them.

/// `columns` columns of `rows` switches. Output `b` of row `r` leads to row `(2r + b) mod rows` of the next column.
///
/// That is the perfect shuffle when `rows` is a power of two, and gives every switch two inputs for any `rows`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shuffle {
    pub rows: u32,
    pub columns: u32,
}

impl Shuffle {
    #[inline]
    pub fn next_row(self, row: u32, output: usize) -> u32 {
        let (doubled, rows) = (2 * row + output as u32, self.rows);
        if doubled < rows { doubled } else { doubled - rows }
    }

    /// The output that starts a shortest route to row `target` of the last column, from an earlier column.
    ///
    /// `None` when so many stages lie ahead that either will do.
    #[inline]
    pub fn route(self, row: u32, column: u32, target: u32) -> Option<usize> {
        let (rows, lap) = (u64::from(self.rows), u64::from(self.columns - 1));
        let enough = u64::from(rows.next_power_of_two().ilog2());
        let mut stages = lap - u64::from(column);
        // The rows in reach are the 2^stages that follow row × 2^stages, and the offset's bits are the outputs
        // to take. If the target is not among them, the packet must go round again.
        while stages <= enough {
            let offset = (u64::from(target) + rows - (u64::from(row) << stages) % rows) % rows;
            if offset < 1 << stages {
                return Some((offset >> (stages - 1)) as usize);
            }
            stages += lap;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::Shuffle;

    #[test]
    fn every_switch_has_two_inputs() {
        for rows in 1..40 {
            let (shuffle, mut inputs) = (Shuffle { rows, columns: 2 }, vec![0; rows as usize]);
            for (row, output) in (0..rows).flat_map(|row| [(row, 0), (row, 1)]) {
                inputs[shuffle.next_row(row, output) as usize] += 1;
            }
            assert_eq!(inputs, vec![2; rows as usize]);
        }
    }

    /// The fewest shuffle stages from a switch to the target, found by trying every route.
    fn fewest_stages(shuffle: Shuffle, row: u32, column: u32, target: u32) -> u32 {
        let (mut rows, mut stages) = (vec![row], 0);
        while !(column + stages).is_multiple_of(shuffle.columns - 1)
            || column + stages == 0
            || !rows.contains(&target)
        {
            rows = rows.iter().flat_map(|row| [2 * row, 2 * row + 1].map(|row| row % shuffle.rows)).collect();
            stages += 1;
        }
        stages
    }

    #[test]
    fn every_routing_step_lies_on_a_shortest_route() {
        for shuffle in (1..=17).flat_map(|rows| (2..=7).map(move |columns| Shuffle { rows, columns })) {
            let Shuffle { rows, columns } = shuffle;
            for (row, target) in (0..rows * rows).map(|pair| (pair / rows, pair % rows)) {
                for column in 0..columns - 1 {
                    let outputs = shuffle.route(row, column, target).map_or(0..=1, |only| only..=only);
                    for next in outputs.map(|output| shuffle.next_row(row, output)) {
                        let after = fewest_stages(shuffle, next, column + 1, target);
                        assert_eq!(after + 1, fewest_stages(shuffle, row, column, target), "{shuffle:?}");
                    }
                }
            }
        }
    }
}
