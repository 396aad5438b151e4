//! A queue whose items keep their numbers. It is on the path of every speculative event, where `VecDeque` is slower.

use std::mem::{self, MaybeUninit};

use crate::comm::out_of_memory;

/// The items numbered `first..end` are filled, each in the slot of its number modulo the capacity, which is zero
/// or a power of two.
pub(crate) struct Ring<T> {
    slots: Box<[MaybeUninit<T>]>,
    first: u64,
    end: u64,
}

impl<T> Ring<T> {
    pub fn starting_at(first: u64) -> Self {
        Self { slots: Box::new([]), first, end: first }
    }

    /// The number of the oldest item.
    #[inline(always)]
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The number that the next item will get.
    #[inline(always)]
    pub fn end(&self) -> u64 {
        self.end
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        (self.end - self.first) as usize
    }

    /// Inside `slots`, unless that is empty.
    #[inline(always)]
    fn slot(&self, number: u64) -> usize {
        number as usize & self.slots.len().wrapping_sub(1)
    }

    #[inline(always)]
    pub fn get(&self, number: u64) -> Option<&T> {
        // SAFETY: the numbers in this range are filled.
        (self.first..self.end)
            .contains(&number)
            .then(|| unsafe { self.slots.get_unchecked(self.slot(number)).assume_init_ref() })
    }

    #[inline(always)]
    pub fn get_mut(&mut self, number: u64) -> Option<&mut T> {
        let slot = self.slot(number);
        // SAFETY: the numbers in this range are filled.
        (self.first..self.end)
            .contains(&number)
            .then(|| unsafe { self.slots.get_unchecked_mut(slot).assume_init_mut() })
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        (self.first..self.end).filter_map(|number| self.get(number))
    }

    /// The number of the first item that fails `is_before`. All that pass it must come first.
    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> u64 {
        let (mut low, mut high) = (self.first, self.end);
        while low < high {
            let middle = low.midpoint(high);
            if self.get(middle).is_some_and(&is_before) { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// `make` runs once there is room, so that the item can be built in place.
    #[inline(always)]
    pub fn push(&mut self, make: impl FnOnce() -> T) -> &mut T {
        if self.len() == self.slots.len() {
            self.grow();
        }
        let slot = self.slot(self.end);
        // SAFETY: there is a free slot, so `slots` is not empty.
        let item = unsafe { self.slots.get_unchecked_mut(slot) }.write(make());
        self.end += 1;
        item
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self) {
        let (mut larger, len) = (Vec::new(), (2 * self.slots.len()).max(4));
        larger.try_reserve_exact(len).unwrap_or_else(|_| out_of_memory(len * size_of::<T>()));
        larger.resize_with(len, MaybeUninit::uninit);
        let mut old = mem::replace(&mut self.slots, larger.into_boxed_slice());
        for number in self.first..self.end {
            mem::swap(&mut old[number as usize & (old.len() - 1)], &mut self.slots[self.slot(number)]);
        }
    }

    /// Drops the items before `number`.
    #[inline]
    pub fn drop_before(&mut self, number: u64) {
        let number = number.clamp(self.first, self.end);
        while mem::needs_drop::<T>() && self.first < number {
            let slot = self.slot(self.first);
            self.first += 1;
            // SAFETY: the slot was filled, and no longer counts as such, even if its drop panics.
            unsafe { self.slots.get_unchecked_mut(slot).assume_init_drop() };
        }
        self.first = number;
    }
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        self.drop_before(self.end);
    }
}
