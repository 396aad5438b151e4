//! The undo-logged ordered map.

use std::borrow::Borrow;
use std::collections::{BTreeMap, btree_map};
use std::ops::Deref;

use super::logged::{Logged, by_contents};
use super::save;
use super::store::{Edit, Slotted, Store};

/// A [`BTreeMap`] of which only the changed entries are saved. It reads as one, and iterates in key order.
///
/// ```
/// let mut stock = warpline::undo::UndoMap::from([("nuts", 2)]);
/// *stock.entry("bolts").or_default() += 5;
/// assert_eq!(stock["bolts"], 5);
/// assert!(stock.keys().eq(&["bolts", "nuts"]));
/// ```
pub struct UndoMap<K, V> {
    logged: Logged<BTreeMap<K, V>>,
}

impl<K, V> UndoMap<K, V> {
    /// An empty map.
    pub fn new() -> Self {
        BTreeMap::new().into()
    }
}

impl<K: Clone + Ord, V: Clone> UndoMap<K, V> {
    /// The value under `key`, if there is one.
    pub fn get_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        self.change_existing(key).get_mut(key)
    }

    /// The place of `key`, filled or not.
    pub fn entry(&mut self, key: K) -> btree_map::Entry<'_, K, V> {
        self.logged.change(|_| [key.clone()]).entry(key)
    }

    /// Puts `value` under `key`, and returns what was there.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        self.logged.change(|_| [key.clone()]).insert(key, value)
    }

    /// Removes the value under `key`, if there is one.
    pub fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.change_existing(key).remove(key)
    }

    /// Removes the entry with the least key, if there is one.
    pub fn pop_first(&mut self) -> Option<(K, V)> {
        self.logged.change(|map| map.keys().next().cloned()).pop_first()
    }

    /// Removes the entry with the greatest key, if there is one.
    pub fn pop_last(&mut self) -> Option<(K, V)> {
        self.logged.change(|map| map.keys().next_back().cloned()).pop_last()
    }

    /// Removes all entries.
    pub fn clear(&mut self) {
        self.logged.change_all().clear();
    }

    /// Keeps the entries that `keep` accepts. Counts as changing everything.
    pub fn retain(&mut self, keep: impl FnMut(&K, &mut V) -> bool) {
        self.logged.change_all().retain(keep);
    }

    /// Each key with its value borrowed mutably, in key order. Counts as changing everything.
    pub fn iter_mut(&mut self) -> btree_map::IterMut<'_, K, V> {
        self.logged.change_all().iter_mut()
    }

    /// Borrows each value mutably, in key order. Counts as changing everything.
    pub fn values_mut(&mut self) -> btree_map::ValuesMut<'_, K, V> {
        self.logged.change_all().values_mut()
    }

    fn change_existing<Q: Ord + ?Sized>(&mut self, key: &Q) -> &mut BTreeMap<K, V>
    where
        K: Borrow<Q>,
    {
        self.logged.change(|map| map.get_key_value(key).map(|(key, _)| key.clone()))
    }
}

by_contents!(UndoMap<K: Ord, V>);

impl<K: Clone + Ord, V: Clone> Deref for UndoMap<K, V> {
    type Target = BTreeMap<K, V>;

    fn deref(&self) -> &BTreeMap<K, V> {
        self.logged.get()
    }
}

impl<K, V> Default for UndoMap<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> From<BTreeMap<K, V>> for UndoMap<K, V> {
    fn from(map: BTreeMap<K, V>) -> Self {
        Self { logged: Logged::new(map) }
    }
}

impl<K: Ord, V, const N: usize> From<[(K, V); N]> for UndoMap<K, V> {
    fn from(entries: [(K, V); N]) -> Self {
        BTreeMap::from(entries).into()
    }
}

impl<K: Clone + Ord, V: Clone> From<UndoMap<K, V>> for BTreeMap<K, V> {
    fn from(map: UndoMap<K, V>) -> Self {
        map.logged.into_inner()
    }
}

impl<K: Ord, V> FromIterator<(K, V)> for UndoMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        BTreeMap::from_iter(entries).into()
    }
}

impl<K: Clone + Ord, V: Clone> Extend<(K, V)> for UndoMap<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K: Clone + Ord, V: Clone> IntoIterator for UndoMap<K, V> {
    type Item = (K, V);
    type IntoIter = btree_map::IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        BTreeMap::from(self).into_iter()
    }
}

impl<'a, K: Clone + Ord, V: Clone> IntoIterator for &'a UndoMap<K, V> {
    type Item = (&'a K, &'a V);
    type IntoIter = btree_map::Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K: Clone + Ord, V: Clone> IntoIterator for &'a mut UndoMap<K, V> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = btree_map::IterMut<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<K, V> Slotted for BTreeMap<K, V> {
    type Slot = K;
    type Value = V;
}

impl<K: Clone + Ord, V: Clone> Store for BTreeMap<K, V> {
    fn filled(&self) -> usize {
        self.len()
    }

    fn apply(&mut self, (key, value): Edit<Self>) -> Edit<Self> {
        // The key is replaced too: keys that compare equal may still differ.
        let undo = self.remove_entry(&key).map_or_else(|| (key.clone(), None), |(key, old)| (key, Some(old)));
        if let Some(value) = value {
            self.insert(key, value);
        }
        undo
    }

    fn follow(&mut self, source: &Self, changed: &[K], mut log: impl FnMut(Edit<Self>)) {
        for key in changed {
            let (key, value) =
                source.get_key_value(key).map_or((key, None), |(key, value)| (key, Some(value)));
            log(self.apply((key.clone(), value.map(save))));
        }
    }
}
