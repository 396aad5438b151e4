//! A sorting pass for any processor and any number of slots: they are dealt into cells, about one to each.

use super::pass::{Ties, spread};

/// More handles than this in one cell would make the insertion pass quadratic.
const CROWDED: u32 = 24;

/// A handle has a slot in its low half, and its place in the high half.
#[inline(always)]
fn place(handle: u64) -> u32 {
    (handle >> 32) as u32
}

#[derive(Default)]
pub(super) struct Distribution {
    unsorted: Vec<u64>,
    cells: Vec<u32>,
    handles: Vec<u64>,
}

impl Distribution {
    /// Returns false if all words are equal.
    pub fn pass(&mut self, slots: &[u32], words: &[u64], sorted: &mut [u32], ties: &mut Ties) -> bool {
        let Some((least, range, scale)) = spread(words.iter().copied()) else { return false };
        // Between half a cell and two cells an item.
        let shift = 64 - (slots.len().ilog2() + 1).min(24);
        self.cells.clear();
        self.cells.resize(((range << scale) >> shift) as usize + 1, 0);
        let cells = &mut self.cells[..];
        self.unsorted.clear();
        self.unsorted.extend(slots.iter().zip(words).map(|(&slot, word)| {
            let offset = (word - least) << scale;
            cells[(offset >> shift) as usize] += 1;
            offset & !0xFFFF_FFFF | u64::from(slot)
        }));
        self.handles.resize(slots.len(), 0);
        self.order_by_place(shift);
        sorted.iter_mut().zip(&self.handles).for_each(|(slot, &handle)| *slot = handle as u32);
        let tied = self.handles.windows(2).map(|pair| place(pair[0]) == place(pair[1]));
        if tied.clone().fold(false, |any, is_tied| any | is_tied) {
            tied.enumerate().filter(|&(_, is_tied)| is_tied).for_each(|(at, _)| ties.note(at));
        }
        true
    }

    fn order_by_place(&mut self, shift: u32) {
        let (cells, handles) = (&mut self.cells[..], &mut self.handles[..]);
        let (mut start, mut fullest) = (0, 0);
        for cell in cells.iter_mut() {
            fullest |= *cell;
            start += std::mem::replace(cell, start);
        }
        assert!(start as usize == handles.len() && self.unsorted.len() == handles.len());
        for &handle in &self.unsorted {
            // SAFETY: `pass` counted each of these handles in this cell, so the cell exists, and it stays below the
            // next cell's start. The last start is the number of handles.
            unsafe {
                let cell = cells.get_unchecked_mut((handle >> shift) as usize);
                *handles.get_unchecked_mut(*cell as usize) = handle;
                *cell += 1;
            }
        }
        if fullest > CROWDED {
            let mut start = 0;
            for &end in cells.iter() {
                if end - start > CROWDED {
                    // They tie, and get a pass of their own.
                    let below_cell = (1 << shift) - (1 << 32);
                    handles[start as usize..end as usize]
                        .iter_mut()
                        .for_each(|handle| *handle &= !below_cell);
                }
                start = end;
            }
        }
        insertion_pass(handles);
    }
}

/// Insertion sort for input that is nearly sorted. A move of up to two places takes no branch.
fn insertion_pass(handles: &mut [u64]) {
    let (mut second, mut first) = (handles[0].min(handles[1]), handles[0].max(handles[1]));
    let mut third = 0;
    for at in 0..handles.len() - 2 {
        let handle = handles[at + 2];
        let lower = first.min(handle);
        first = first.max(handle);
        let settled = second.min(lower);
        second = second.max(lower);
        handles[at] = settled;
        if settled < third {
            sink_last(&mut handles[..=at]);
        } else {
            third = settled;
        }
    }
    let len = handles.len();
    (handles[len - 2], handles[len - 1]) = (second, first);
}

/// It looks at places alone, so a long run of ties costs nothing.
#[cold]
fn sink_last(handles: &mut [u64]) {
    let mut at = handles.len() - 1;
    while at > 0 && place(handles[at - 1]) > place(handles[at]) {
        handles.swap(at - 1, at);
        at -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::super::pass::tests::check;
    use super::*;

    #[test]
    fn a_distribution_pass_sorts_but_for_its_ties() {
        let mut distribution = Distribution::default();
        check(&mut |slots, words, sorted, ties| distribution.pass(slots, words, sorted, ties));
    }
}
