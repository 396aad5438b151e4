//! Loom's side of `src/comm/sync.rs`, which states the contracts.

use loom::cell::UnsafeCell;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, fence};
pub(crate) use loom::sync::{Condvar, Mutex};
pub(crate) use loom::thread;

pub(crate) const LOOM: bool = true;

pub(crate) struct Slot<T>(UnsafeCell<T>);

impl<T> Slot<T> {
    /// Loom counts this as a write by the calling thread.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    #[track_caller]
    pub unsafe fn read(&self) -> T {
        // SAFETY: the caller rules out a second owner, and loom panics at a race.
        self.0.with(|value| unsafe { value.read() })
    }

    #[track_caller]
    pub unsafe fn write(&self, value: T) {
        // SAFETY: loom panics at a race.
        self.0.with_mut(|place| unsafe { place.write(value) });
    }
}
