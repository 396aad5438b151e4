//! A value that one thread replaces and any other reads, without a lock.

use std::mem;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use crossbeam_epoch::{self as epoch, Atomic, Owned};

/// The pointer is never null.
pub(crate) struct Snapshot<T>(Atomic<T>);

impl<T: Copy + Send + Sync + 'static> Snapshot<T> {
    pub fn new(value: T) -> Self {
        Self(Atomic::new(value))
    }

    pub fn read(&self) -> T {
        // SAFETY: it is never null, and a value that has been replaced is freed only once our pin is gone.
        // Acquire: pairs with the swap in `publish`, to see the value.
        unsafe { *self.0.load(Acquire, &epoch::pin()).deref() }
    }

    pub fn publish(&self, value: T) {
        let guard = epoch::pin();
        // AcqRel: publishes the value. Pairs with the load in `read`.
        let old = self.0.swap(Owned::new(value), AcqRel, &guard);
        // SAFETY: the swap has made it unreachable for all who pin from now on.
        unsafe { guard.defer_destroy(old) };
    }
}

impl<T> Drop for Snapshot<T> {
    fn drop(&mut self) {
        // SAFETY: it is never null, and this is the last way to reach it.
        drop(unsafe { mem::replace(&mut self.0, Atomic::null()).into_owned() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readers_see_whole_values_that_never_go_back() {
        let snapshot = Snapshot::new([0u64; 8]);
        std::thread::scope(|scope| {
            scope.spawn(|| (1..=20_000).for_each(|value| snapshot.publish([value; 8])));
            let mut last = 0;
            for words in (0..20_000).map(|_| snapshot.read()) {
                assert!(words == [words[0]; 8] && words[0] >= last, "{words:?} after {last}");
                last = words[0];
            }
        });
        assert_eq!(snapshot.read(), [20_000; 8]);
    }
}
