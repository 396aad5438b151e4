//! All that the protocols take from `std` to synchronize. `loom-tests` puts loom's versions in its place, and the
//! `census` feature puts versions that count.

use std::cell::UnsafeCell;
pub(crate) use std::sync::Condvar;
#[cfg(not(feature = "census"))]
pub(crate) use std::sync::{
    Mutex,
    atomic::{AtomicBool, AtomicIsize, AtomicPtr, AtomicU64, AtomicUsize, fence},
};
pub(crate) use std::thread;

#[cfg(feature = "census")]
pub(crate) use super::census::{AtomicBool, AtomicIsize, AtomicPtr, AtomicU64, AtomicUsize, Mutex, fence};

/// Under loom, capacities shrink so that growth and reuse are explored, and nothing spins.
pub(crate) const LOOM: bool = false;

/// Plain memory that a protocol hands from thread to thread. Loom checks each access for a race.
#[repr(transparent)]
pub(crate) struct Slot<T>(UnsafeCell<T>);

impl<T> Slot<T> {
    #[inline(always)]
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// Copies the value out, bit for bit.
    ///
    /// # Safety
    /// Every write is ordered with this call. Unless `T` is `Copy`, each value is read at most once.
    #[inline(always)]
    pub unsafe fn read(&self) -> T {
        // SAFETY: the caller rules out a race and a second owner.
        unsafe { self.0.get().read() }
    }

    /// Overwrites the value without dropping it.
    ///
    /// # Safety
    /// Every other access is ordered with this call.
    #[inline(always)]
    pub unsafe fn write(&self, value: T) {
        // SAFETY: the caller rules out a race.
        unsafe { self.0.get().write(value) }
    }
}
