//! One value that is saved only after it changes.

use std::convert::Infallible;
use std::mem::replace;
use std::ops::{Deref, DerefMut};

use super::logged::{Logged, by_contents};
use super::store::{Edit, Slotted, Store};

/// A value that is copied only for the events that borrow it mutably: for large parts that seldom change.
///
/// ```
/// let mut name = warpline::undo::UndoCell::new(String::from("gate"));
/// name.push_str("way");
/// assert_eq!(*name, "gateway");
/// ```
pub struct UndoCell<T> {
    logged: Logged<Whole<T>>,
}

impl<T> UndoCell<T> {
    /// A cell that holds `value`.
    pub fn new(value: T) -> Self {
        Self { logged: Logged::new(Whole(value)) }
    }
}

impl<T: Clone> UndoCell<T> {
    /// Puts `value` in the cell, and returns what it held.
    pub fn replace(&mut self, value: T) -> T {
        replace(&mut **self, value)
    }

    /// The value, out of its cell.
    pub fn into_inner(self) -> T {
        self.logged.into_inner().0
    }
}

by_contents!(UndoCell<T>);

impl<T: Clone> Deref for UndoCell<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.logged.get().0
    }
}

impl<T: Clone> DerefMut for UndoCell<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.logged.change_all().0
    }
}

impl<T: Default> Default for UndoCell<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for UndoCell<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// Contents without slots, which change all at once or not at all.
#[derive(Clone)]
struct Whole<T>(T);

impl<T> Slotted for Whole<T> {
    type Slot = Infallible;
    type Value = Infallible;
}

impl<T: Clone> Store for Whole<T> {
    fn filled(&self) -> usize {
        0
    }

    fn apply(&mut self, edit: Edit<Self>) -> Edit<Self> {
        edit
    }

    fn follow(&mut self, _: &Self, _: &[Infallible], _: impl FnMut(Edit<Self>)) {}
}
