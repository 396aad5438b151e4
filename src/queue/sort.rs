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
    /// From a handle to its cell.
    shift: u32,
}

impl Sorter {
    /// Fills `handles` with the slots of `items`, in order. There are as many of either, and `item` finds the
    /// item in a slot.
    pub fn sort_into<'a, T: Item + 'a, I: Iterator<Item = (u32, &'a T)>>(
        &mut self,
        handles: &mut [u64],
        items: impl Fn() -> I,
        item: impl Fn(u32) -> &'a T + Copy,
    ) {
        if handles.len() > FEW
            && self.count(handles.len(), || items().map(|(slot, item)| (slot, item.time())))
        {
            self.distribute(handles, item);
        } else {
            handles.iter_mut().zip(items()).for_each(|(handle, (slot, _))| *handle = slot.into());
            self.sort(handles, item);
        }
    }

    fn sort<'a, T: Item + 'a>(&mut self, handles: &mut [u64], item: impl Fn(u32) -> &'a T + Copy) {
        let by = |word: fn(&T) -> u64| {
            handles.iter().map(move |&handle| (handle as u32, word(item(handle as u32))))
        };
        let len = handles.len();
        if len > FEW && (self.count(len, || by(T::time)) || self.count(len, || by(T::rank))) {
            self.distribute(handles, item);
        } else {
            handles.sort_unstable_by(|&a, &b| item(a as u32).cmp(item(b as u32)));
        }
    }

    /// Makes a handle for each of `len` slots, whose place is the leading 32 bits of its word's distance from the
    /// least, and counts the handles for each cell. Returns false if all words are equal.
    #[inline(always)]
    fn count<I: Iterator<Item = (u32, u64)>>(&mut self, len: usize, words: impl Fn() -> I) -> bool {
        let range =
            |(least, greatest): (u64, u64), (_, word): (u32, u64)| (least.min(word), greatest.max(word));
        let (least, greatest) = words().fold((u64::MAX, 0), range);
        if least == greatest {
            return false;
        }
        let stretch = (greatest - least).leading_zeros();
        // Between half a cell and two cells an item.
        self.shift = 64 - (len.ilog2() + 1).min(24);
        self.cells.clear();
        self.cells.resize((((greatest - least) << stretch) >> self.shift) as usize + 1, 0);
        self.unsorted.resize(len, 0);
        let (cells, shift, mut unsorted) = (&mut self.cells[..], self.shift, self.unsorted.iter_mut());
        words().for_each(|(slot, word)| {
            let offset = (word - least) << stretch;
            cells[(offset >> shift) as usize] += 1;
            *unsorted.next().expect("there are `len` words") = offset & !0xFFFF_FFFF | u64::from(slot);
        });
        true
    }

    /// Finishes what `count` began.
    fn distribute<'a, T: Item + 'a>(&mut self, handles: &mut [u64], item: impl Fn(u32) -> &'a T + Copy) {
        if self.order_by_place(handles) {
            // Each level narrows a 64-bit range by 31 bits or more, so the recursion is shallow.
            for tied in handles.chunk_by_mut(|&a, &b| place(a) == place(b)).filter(|tied| tied.len() > 1) {
                self.sort(tied, item);
            }
        }
    }

    /// Returns whether any two handles share a place.
    fn order_by_place(&mut self, handles: &mut [u64]) -> bool {
        let (cells, shift) = (&mut self.cells[..], self.shift);
        let (mut start, mut fullest) = (0, 0);
        for cell in cells.iter_mut() {
            fullest |= *cell;
            start += std::mem::replace(cell, start);
        }
        assert!(start as usize == handles.len() && self.unsorted.len() == handles.len());
        for &handle in &self.unsorted {
            // SAFETY: `count` counted each of these handles in this cell, so the cell exists, and it stays below the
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
                    handles[start as usize..end as usize].sort_unstable_by_key(|&handle| place(handle));
                }
                start = end;
            }
        }
        insertion_pass(handles);
        handles.windows(2).fold(false, |tied, pair| tied | (place(pair[0]) == place(pair[1])))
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
