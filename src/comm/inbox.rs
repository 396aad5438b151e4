//! A list that outside threads add to, and that workers can poll with one load.

use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::sync::{AtomicBool, Mutex};

pub(crate) struct Inbox<T> {
    /// `None` once it is closed.
    items: Mutex<Option<Vec<T>>>,
    /// Relaxed throughout: it changes only under the lock, and only says whether to take that. Whoever puts an
    /// item must then wake the taker, which has the fence that keeps a sleeper from missing it.
    has_items: CachePadded<AtomicBool>,
}

impl<T> Inbox<T> {
    pub fn new(items: Vec<T>) -> Self {
        Self {
            has_items: CachePadded::new(AtomicBool::new(!items.is_empty())),
            items: Mutex::new(Some(items)),
        }
    }

    /// Hands the item back if the inbox is closed.
    pub fn put(&self, item: T) -> Result<(), T> {
        let mut items = self.items.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(items) = &mut *items else { return Err(item) };
        items.push(item);
        self.has_items.store(true, Relaxed);
        Ok(())
    }

    #[inline]
    pub fn has_items(&self) -> bool {
        self.has_items.load(Relaxed)
    }

    /// Takes the items that are `mine`, in order.
    pub fn take(&self, mut mine: impl FnMut(&T) -> bool) -> Vec<T> {
        if !self.has_items() {
            return Vec::new();
        }
        let mut items = self.items.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(items) = &mut *items else { return Vec::new() };
        let taken = items.extract_if(.., |item| mine(item)).collect();
        self.has_items.store(!items.is_empty(), Relaxed);
        taken
    }

    /// Takes what is left, and refuses all later items.
    pub fn close(&self) -> Vec<T> {
        let mut items = self.items.lock().unwrap_or_else(PoisonError::into_inner);
        self.has_items.store(false, Relaxed);
        items.take().unwrap_or_default()
    }
}
