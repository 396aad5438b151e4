//! Sorts a bucket by a distribution pass. Items stay where they are; only their handles move.

use super::Item;

/// Up to here, comparisons are cheaper than a distribution pass.
const FEW: usize = 8;
/// More handles than this in one cell would make the insertion pass quadratic.
const CROWDED: u32 = 24;

/// A handle has an item's slot in its low half. While sorting, the high half is its place in the bucket's range.
#[inline(always)]
fn place(handle: u64) -> u32 {
    (handle >> 32) as u32
}

#[derive(Default)]
pub(super) struct Sorter {
    unsorted: Vec<u64>,
    cells: Vec<u32>,
}

impl Sorter {
    /// Sorts handles by the items that `item` finds for their slots.
    pub fn sort<'a, T: Item + 'a>(&mut self, handles: &mut [u64], item: impl Fn(u32) -> &'a T + Copy) {
        if handles.len() <= FEW {
            handles.sort_unstable_by(|&a, &b| item(a as u32).cmp(item(b as u32)));
        } else if let Some(tied) = self.distribute(handles, |slot| item(slot).time()) {
            if tied {
                self.break_ties(handles, item);
            }
        } else if let Some(tied) = self.distribute(handles, |slot| item(slot).rank()) {
            if tied {
                self.break_ties(handles, item);
            }
        } else {
            handles.sort_unstable_by(|&a, &b| item(a as u32).cmp(item(b as u32)));
        }
    }

    /// Each level narrows a 64-bit range by 31 bits or more, so the recursion is shallow.
    fn break_ties<'a, T: Item + 'a>(&mut self, handles: &mut [u64], item: impl Fn(u32) -> &'a T + Copy) {
        for tied in handles.chunk_by_mut(|&a, &b| place(a) == place(b)).filter(|tied| tied.len() > 1) {
            self.sort(tied, item);
        }
    }

    /// Sorts by the leading 32 bits of each word's distance from the least. Returns whether any two tie there,
    /// or `None` if all words are equal.
    #[inline]
    fn distribute(&mut self, handles: &mut [u64], word: impl Fn(u32) -> u64) -> Option<bool> {
        let (least, greatest) = handles.iter().fold((u64::MAX, 0), |(least, greatest), &handle| {
            let word = word(handle as u32);
            (least.min(word), greatest.max(word))
        });
        if least == greatest {
            return None;
        }
        let stretch = (greatest - least).leading_zeros();
        // Between one and four cells an item.
        let shift = 64 - (handles.len().ilog2() + 2).min(24);
        self.cells.clear();
        self.cells.resize((((greatest - least) << stretch) >> shift) as usize + 1, 0);
        let cells = &mut self.cells[..];

        self.unsorted.clear();
        self.unsorted.extend(handles.iter().map(|&handle| {
            let offset = (word(handle as u32) - least) << stretch;
            cells[(offset >> shift) as usize] += 1;
            offset & !0xFFFF_FFFF | handle & 0xFFFF_FFFF
        }));
        let (mut start, mut fullest) = (0, 0);
        for cell in cells.iter_mut() {
            fullest |= *cell;
            start += std::mem::replace(cell, start);
        }
        for &handle in &self.unsorted {
            let cell = &mut cells[(handle >> shift) as usize];
            handles[*cell as usize] = handle;
            *cell += 1;
        }
        if fullest > CROWDED {
            let mut start = 0;
            for &end in cells.iter() {
                if end - start > CROWDED {
                    handles[start as usize..end as usize].sort_unstable();
                }
                start = end;
            }
        }
        insertion_pass(handles);
        Some(handles.windows(2).fold(false, |tied, pair| tied | (place(pair[0]) == place(pair[1]))))
    }
}

/// Insertion sort for input that is nearly sorted. A move of up to two places takes no branch.
fn insertion_pass(handles: &mut [u64]) {
    let (mut second, mut first) = (handles[0].min(handles[1]), handles[0].max(handles[1]));
    let mut third = 0;
    for next in 2..handles.len() {
        let handle = handles[next];
        let lower = first.min(handle);
        first = first.max(handle);
        let settled = second.min(lower);
        second = second.max(lower);
        let mut at = next - 2;
        if settled < third {
            while at > 0 && handles[at - 1] > settled {
                handles[at] = handles[at - 1];
                at -= 1;
            }
        } else {
            third = settled;
        }
        handles[at] = settled;
    }
    let len = handles.len();
    (handles[len - 2], handles[len - 1]) = (second, first);
}
