//! The core of every container: live contents that note which slots change, or a marker of saved ones.

use std::mem::take;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::saving::is_saving;
use super::store::{Slotted, Store};
use super::version::{Spare, Version};

/// Changes to this many slots are noted one by one, however small the container.
const ALWAYS_NOTED: usize = 8;

pub(super) struct Logged<D: Slotted> {
    /// Empty in a marker, whose first use opens its base.
    live: OnceLock<D>,
    /// Locked only to save and to open, which have to work through `&self`.
    trail: Mutex<Trail<D>>,
}

/// How the live contents relate to the last save.
struct Trail<D: Slotted> {
    /// `None` when changes are not being noted, so that the next save is a full copy.
    base: Option<Arc<Version<D>>>,
    /// The slots that may differ from `base`, with repeats.
    changed: Vec<D::Slot>,
}

impl<D: Slotted> Trail<D> {
    const fn at(base: Option<Arc<Version<D>>>) -> Self {
        Self { base, changed: Vec::new() }
    }
}

impl<D: Store> Trail<D> {
    /// Notes `slots` as changed, or gives up once a full copy is about as cheap.
    #[inline]
    fn note(&mut self, slots: impl IntoIterator<Item = D::Slot>, filled: usize) {
        let worthwhile = filled / 4 + ALWAYS_NOTED;
        self.changed.extend(slots);
        if self.changed.len() > 2 * worthwhile {
            self.shorten(worthwhile);
        }
    }

    #[cold]
    fn shorten(&mut self, worthwhile: usize) {
        self.drop_repeats();
        let has_markers = self.base.as_ref().is_some_and(|base| Arc::strong_count(base) > 1);
        if !has_markers || self.changed.len() > worthwhile {
            *self = Self::at(None);
        }
    }

    fn drop_repeats(&mut self) {
        self.changed.sort_unstable();
        self.changed.dedup();
    }
}

impl<D: Slotted> Logged<D> {
    pub fn new(contents: D) -> Self {
        Self { live: contents.into(), trail: Mutex::new(Trail::at(None)) }
    }

    fn trail(&self) -> MutexGuard<'_, Trail<D>> {
        self.trail.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<D: Store> Logged<D> {
    #[inline]
    pub fn get(&self) -> &D {
        self.live.get_or_init(|| self.trail().base.as_ref().expect("a marker has a base").open())
    }

    /// The contents, for a change to no more than the slots that `slots` names.
    ///
    /// They are noted first, so the change may panic midway. Naming a slot that stays empty is harmless.
    #[inline]
    pub fn change<I: IntoIterator<Item = D::Slot>>(&mut self, slots: impl FnOnce(&D) -> I) -> &mut D {
        let (live, trail) = self.parts();
        if trail.base.is_some() {
            trail.note(slots(live), live.filled());
        }
        live
    }

    /// The contents, for any change.
    #[inline]
    pub fn change_all(&mut self) -> &mut D {
        let (live, trail) = self.parts();
        *trail = Trail::at(None);
        live
    }

    pub fn into_inner(mut self) -> D {
        self.get();
        self.live.take().expect("opened above")
    }

    #[inline]
    fn parts(&mut self) -> (&mut D, &mut Trail<D>) {
        self.get();
        let trail = self.trail.get_mut().unwrap_or_else(PoisonError::into_inner);
        (self.live.get_mut().expect("opened above"), trail)
    }

    /// The version of the present contents. A marker stays unopened.
    fn version(&self) -> Arc<Version<D>> {
        let mut trail = self.trail();
        let version = match trail.base.take() {
            Some(base) if trail.changed.is_empty() => base,
            Some(base) => {
                trail.drop_repeats();
                base.advance(self.get(), &trail.changed)
            }
            None => Version::first(self.get()),
        };
        trail.changed.clear();
        Arc::clone(trail.base.insert(version))
    }

    #[cfg(test)]
    pub fn noted(&self) -> usize {
        self.trail().changed.len()
    }
}

impl<D: Store> Clone for Logged<D> {
    fn clone(&self) -> Self {
        if is_saving() {
            Self { live: OnceLock::new(), trail: Mutex::new(Trail::at(Some(self.version()))) }
        } else {
            Self::new(self.get().clone())
        }
    }
}

impl<D: Slotted> Drop for Logged<D> {
    /// A rollback drops the live container and then opens a marker, which can reuse its contents.
    fn drop(&mut self) {
        let Trail { base, changed } = self.trail.get_mut().unwrap_or_else(PoisonError::into_inner);
        if let (Some(base), Some(contents)) = (base, self.live.take()) {
            base.bequeath(Spare { contents, changed: take(changed) });
        }
    }
}

/// Implements what every container does by its contents, given its `Deref` and its field `logged`.
macro_rules! by_contents {
    ($name:ident<$($param:ident $(: $bound:ident)?),+>) => {
        impl<$($param: Clone + Sync $(+ $bound)?),+> Clone for $name<$($param),+> {
            fn clone(&self) -> Self {
                Self { logged: self.logged.clone() }
            }
        }

        impl<$($param: Clone + std::fmt::Debug $(+ $bound)?),+> std::fmt::Debug for $name<$($param),+> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<$($param: Clone + PartialEq $(+ $bound)?),+> PartialEq for $name<$($param),+> {
            fn eq(&self, other: &Self) -> bool {
                **self == **other
            }
        }

        impl<$($param: Clone + Eq $(+ $bound)?),+> Eq for $name<$($param),+> {}

        impl<$($param: Clone + std::hash::Hash $(+ $bound)?),+> std::hash::Hash for $name<$($param),+> {
            fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
                (**self).hash(hasher);
            }
        }
    };
}
pub(super) use by_contents;
