//! The undo-logged vector.

use std::mem::replace;
use std::ops::{Deref, Index, IndexMut, Range};
use std::slice::{self, SliceIndex};

use super::logged::{Logged, by_contents};
use super::save;
use super::store::{Edit, Slotted, Store};

/// A [`Vec`] of which only the changed elements are saved. It reads as a slice.
///
/// ```
/// let mut counts = warpline::undo::UndoVec::from([1, 2]);
/// counts[0] += 10;
/// counts.push(3);
/// assert_eq!(*counts, [11, 2, 3]);
/// ```
pub struct UndoVec<T> {
    logged: Logged<Vec<T>>,
}

impl<T> UndoVec<T> {
    /// An empty vector.
    pub fn new() -> Self {
        Vec::new().into()
    }
}

impl<T: Clone> UndoVec<T> {
    /// The element at `index`, if there is one.
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.logged.change(|_| [index]).get_mut(index)
    }

    /// The last element, if there is one.
    pub fn last_mut(&mut self) -> Option<&mut T> {
        self.logged.change(|items| items.len().checked_sub(1)).last_mut()
    }

    /// Appends `value`.
    pub fn push(&mut self, value: T) {
        self.logged.change(|items| [items.len()]).push(value);
    }

    /// Removes the last element, if there is one.
    pub fn pop(&mut self) -> Option<T> {
        self.logged.change(|items| items.len().checked_sub(1)).pop()
    }

    /// Puts `value` at `index`, which changes all elements after it. Panics if `index` is above the length.
    #[track_caller]
    pub fn insert(&mut self, index: usize, value: T) {
        self.logged.change(|items| index..items.len() + 1).insert(index, value);
    }

    /// Removes the element at `index`, which changes all elements after it. Panics if there is none.
    #[track_caller]
    pub fn remove(&mut self, index: usize) -> T {
        self.logged.change(|items| index..items.len()).remove(index)
    }

    /// Removes the element at `index`, and puts the last one in its place. Panics if there is none.
    #[track_caller]
    pub fn swap_remove(&mut self, index: usize) -> T {
        self.logged.change(|items| [index, items.len().saturating_sub(1)]).swap_remove(index)
    }

    /// Exchanges two elements. Panics if either is out of bounds.
    #[track_caller]
    pub fn swap(&mut self, a: usize, b: usize) {
        self.logged.change(|_| [a, b]).swap(a, b);
    }

    /// Keeps no more than the first `len` elements.
    pub fn truncate(&mut self, len: usize) {
        self.logged.change(|items| len..items.len()).truncate(len);
    }

    /// Makes the length `len`, by cutting the end off or by appending clones of `value`.
    pub fn resize(&mut self, len: usize, value: T) {
        self.logged.change(|items| len.min(items.len())..len.max(items.len())).resize(len, value);
    }

    /// Removes all elements.
    pub fn clear(&mut self) {
        self.logged.change_all().clear();
    }

    /// Keeps the elements that `keep` accepts. Counts as changing everything.
    pub fn retain(&mut self, keep: impl FnMut(&T) -> bool) {
        self.logged.change_all().retain(keep);
    }

    /// Borrows each element mutably. Counts as changing everything.
    pub fn iter_mut(&mut self) -> slice::IterMut<'_, T> {
        self.as_mut_slice().iter_mut()
    }

    /// All elements, say to sort them. Counts as changing everything; `&mut vector[a..b]` does not.
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        self.logged.change_all()
    }

    #[cfg(test)]
    pub(super) fn noted(&self) -> usize {
        self.logged.noted()
    }
}

by_contents!(UndoVec<T>);

impl<T: Clone> Deref for UndoVec<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        self.logged.get()
    }
}

impl<T: Clone, I: SliceIndex<[T]>> Index<I> for UndoVec<T> {
    type Output = I::Output;

    fn index(&self, index: I) -> &I::Output {
        &self.logged.get()[index]
    }
}

impl<T: Clone> IndexMut<usize> for UndoVec<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.logged.change(|_| [index])[index]
    }
}

impl<T: Clone> IndexMut<Range<usize>> for UndoVec<T> {
    fn index_mut(&mut self, range: Range<usize>) -> &mut [T] {
        &mut self.logged.change(|items| range.start..range.end.min(items.len()))[range]
    }
}

impl<T> Default for UndoVec<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> From<Vec<T>> for UndoVec<T> {
    fn from(items: Vec<T>) -> Self {
        Self { logged: Logged::new(items) }
    }
}

impl<T, const N: usize> From<[T; N]> for UndoVec<T> {
    fn from(items: [T; N]) -> Self {
        Vec::from(items).into()
    }
}

impl<T: Clone> From<UndoVec<T>> for Vec<T> {
    fn from(items: UndoVec<T>) -> Self {
        items.logged.into_inner()
    }
}

impl<T> FromIterator<T> for UndoVec<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<T: Clone> Extend<T> for UndoVec<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push(item));
    }
}

impl<T: Clone> IntoIterator for UndoVec<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        Vec::from(self).into_iter()
    }
}

impl<'a, T: Clone> IntoIterator for &'a UndoVec<T> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T: Clone> IntoIterator for &'a mut UndoVec<T> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T> Slotted for Vec<T> {
    type Slot = usize;
    type Value = T;
}

impl<T: Clone> Store for Vec<T> {
    fn filled(&self) -> usize {
        self.len()
    }

    fn apply(&mut self, (index, value): Edit<Self>) -> Edit<Self> {
        let old = match (value, self.get_mut(index)) {
            (Some(value), Some(held)) => Some(replace(held, value)),
            (Some(value), None) => {
                self.push(value);
                None
            }
            (None, _) => self.pop(),
        };
        (index, old)
    }

    fn follow(&mut self, source: &Self, changed: &[usize], mut log: impl FnMut(Edit<Self>)) {
        for index in (source.len()..self.len()).rev() {
            log(self.apply((index, None)));
        }
        let kept = self.len();
        for index in changed.iter().copied().filter(|&index| index < kept).chain(kept..source.len()) {
            log(self.apply((index, Some(save(&source[index])))));
        }
    }
}
