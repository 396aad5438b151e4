//! The undo-logged double-ended queue.

use std::collections::{VecDeque, vec_deque};
use std::mem::replace;
use std::ops::{Deref, Index, IndexMut, Range};

use super::logged::{Logged, by_contents};
use super::save;
use super::store::{Edit, Slotted, Store};

/// A [`VecDeque`] of which only the changed elements are saved. It reads as one.
///
/// ```
/// let mut waiting = warpline::undo::UndoDeque::from(["first"]);
/// waiting.push_back("second");
/// assert_eq!(waiting.pop_front(), Some("first"));
/// assert_eq!(waiting.len(), 1);
/// ```
pub struct UndoDeque<T> {
    logged: Logged<Numbered<T>>,
}

impl<T> UndoDeque<T> {
    /// An empty queue.
    pub fn new() -> Self {
        VecDeque::new().into()
    }
}

impl<T: Clone> UndoDeque<T> {
    /// The element at `index` from the front, if there is one.
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.logged.change(|queue| queue.slot(index)).items.get_mut(index)
    }

    /// The first element, if there is one.
    pub fn front_mut(&mut self) -> Option<&mut T> {
        self.get_mut(0)
    }

    /// The last element, if there is one.
    pub fn back_mut(&mut self) -> Option<&mut T> {
        self.get_mut(self.len().checked_sub(1)?)
    }

    /// Puts `value` before the first element.
    pub fn push_front(&mut self, value: T) {
        self.logged.change(|queue| [queue.front - 1]).push_front(value);
    }

    /// Puts `value` after the last element.
    pub fn push_back(&mut self, value: T) {
        self.logged.change(|queue| [queue.slots().end]).items.push_back(value);
    }

    /// Removes the first element, if there is one.
    pub fn pop_front(&mut self) -> Option<T> {
        self.logged.change(|queue| queue.slots().next()).pop_front()
    }

    /// Removes the last element, if there is one.
    pub fn pop_back(&mut self) -> Option<T> {
        self.logged.change(|queue| queue.slots().next_back()).items.pop_back()
    }

    /// Puts `value` at `index`, which changes the elements from there to the nearer end.
    ///
    /// Panics if `index` is above the length.
    #[track_caller]
    pub fn insert(&mut self, index: usize, value: T) {
        if index < self.len() / 2 {
            let queue = self.logged.change(|queue| (queue.front - 1..).take(index + 1));
            queue.items.insert(index, value);
            queue.front -= 1;
        } else {
            let shifted = |queue: &Numbered<T>| (queue.front..queue.slots().end + 1).skip(index);
            self.logged.change(shifted).items.insert(index, value);
        }
    }

    /// Removes the element at `index`, if there is one, which changes those from there to the nearer end.
    pub fn remove(&mut self, index: usize) -> Option<T> {
        if index < self.len() / 2 {
            let queue = self.logged.change(|queue| queue.slots().take(index + 1));
            queue.front += 1;
            queue.items.remove(index)
        } else {
            self.logged.change(|queue| queue.slots().skip(index)).items.remove(index)
        }
    }

    /// Exchanges two elements. Panics if either is out of bounds.
    #[track_caller]
    pub fn swap(&mut self, a: usize, b: usize) {
        self.logged.change(|queue| queue.slot(a).into_iter().chain(queue.slot(b))).items.swap(a, b);
    }

    /// Keeps no more than the first `len` elements.
    pub fn truncate(&mut self, len: usize) {
        self.logged.change(|queue| queue.slots().skip(len)).items.truncate(len);
    }

    /// Removes all elements.
    pub fn clear(&mut self) {
        self.logged.change_all().items.clear();
    }

    /// Keeps the elements that `keep` accepts. Counts as changing everything.
    pub fn retain(&mut self, keep: impl FnMut(&T) -> bool) {
        self.logged.change_all().items.retain(keep);
    }

    /// Borrows each element mutably, front first. Counts as changing everything.
    pub fn iter_mut(&mut self) -> vec_deque::IterMut<'_, T> {
        self.logged.change_all().items.iter_mut()
    }
}

by_contents!(UndoDeque<T>);

impl<T: Clone> Deref for UndoDeque<T> {
    type Target = VecDeque<T>;

    fn deref(&self) -> &VecDeque<T> {
        &self.logged.get().items
    }
}

impl<T: Clone> Index<usize> for UndoDeque<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.logged.get().items[index]
    }
}

impl<T: Clone> IndexMut<usize> for UndoDeque<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.logged.change(|queue| queue.slot(index)).items[index]
    }
}

impl<T> Default for UndoDeque<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> From<VecDeque<T>> for UndoDeque<T> {
    fn from(items: VecDeque<T>) -> Self {
        Self { logged: Logged::new(Numbered { front: 0, items }) }
    }
}

impl<T, const N: usize> From<[T; N]> for UndoDeque<T> {
    fn from(items: [T; N]) -> Self {
        VecDeque::from(items).into()
    }
}

impl<T: Clone> From<UndoDeque<T>> for VecDeque<T> {
    fn from(queue: UndoDeque<T>) -> Self {
        queue.logged.into_inner().items
    }
}

impl<T> FromIterator<T> for UndoDeque<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        VecDeque::from_iter(items).into()
    }
}

impl<T: Clone> Extend<T> for UndoDeque<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push_back(item));
    }
}

impl<T: Clone> IntoIterator for UndoDeque<T> {
    type Item = T;
    type IntoIter = vec_deque::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        VecDeque::from(self).into_iter()
    }
}

impl<'a, T: Clone> IntoIterator for &'a UndoDeque<T> {
    type Item = &'a T;
    type IntoIter = vec_deque::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T: Clone> IntoIterator for &'a mut UndoDeque<T> {
    type Item = &'a mut T;
    type IntoIter = vec_deque::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

/// A queue whose elements keep their slots when the front moves.
#[derive(Clone)]
struct Numbered<T> {
    /// The first element's slot. It moves by one per call, so it would take centuries to overflow.
    front: i64,
    items: VecDeque<T>,
}

impl<T> Numbered<T> {
    fn slots(&self) -> Range<i64> {
        self.front..self.front + self.items.len() as i64
    }

    fn slot(&self, index: usize) -> Option<i64> {
        self.slots().nth(index)
    }

    fn index(&self, slot: i64) -> usize {
        (slot - self.front) as usize
    }

    fn push_front(&mut self, value: T) {
        self.items.push_front(value);
        self.front -= 1;
    }

    fn pop_front(&mut self) -> Option<T> {
        self.items.pop_front().inspect(|_| self.front += 1)
    }
}

impl<T> Slotted for Numbered<T> {
    type Slot = i64;
    type Value = T;
}

impl<T: Clone> Store for Numbered<T> {
    fn filled(&self) -> usize {
        self.items.len()
    }

    fn apply(&mut self, (slot, value): Edit<Self>) -> Edit<Self> {
        if self.items.is_empty() {
            self.front = slot;
        }
        let old = match value {
            None if slot == self.front => self.pop_front(),
            None => self.items.pop_back(),
            Some(value) if slot < self.front => {
                self.push_front(value);
                None
            }
            Some(value) if slot == self.slots().end => {
                self.items.push_back(value);
                None
            }
            Some(value) => {
                let index = self.index(slot);
                Some(replace(&mut self.items[index], value))
            }
        };
        (slot, old)
    }

    fn follow(&mut self, source: &Self, changed: &[i64], mut log: impl FnMut(Edit<Self>)) {
        let wanted = source.slots();
        let unwanted = |slot: &i64| !wanted.contains(slot);
        for slot in self.slots().take_while(unwanted) {
            log(self.apply((slot, None)));
        }
        for slot in self.slots().rev().take_while(unwanted) {
            log(self.apply((slot, None)));
        }
        let kept = if self.items.is_empty() { wanted.start..wanted.start } else { self.slots() };
        let within = changed.iter().copied().filter(|slot| kept.contains(slot));
        for slot in within.chain((wanted.start..kept.start).rev()).chain(kept.end..wanted.end) {
            log(self.apply((slot, Some(save(&source.items[source.index(slot)])))));
        }
    }
}
