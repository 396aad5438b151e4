//! Counts every operation on the words that threads share, for Warpline's own tests.
//!
//! With the `census` feature, `sync` hands out these wrappers in place of the types of `std`. A thread counts by
//! itself and hands in its counts when it ends, so counting adds no sharing.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::Location;
use std::sync::atomic::{self, Ordering};
use std::sync::{LockResult, MutexGuard, PoisonError};
use std::{mem, ptr};

/// What some threads have done to shared memory.
#[derive(Debug, Default)]
pub struct Census {
    /// Every word that was written, by its address.
    pub words: BTreeMap<usize, Word>,
    /// Fences.
    pub fences: u64,
    /// The passes of polling loops that found work.
    pub working: Passes,
    /// Those that found none. Their number only measures waiting.
    pub waiting: Passes,
}

/// An atomic or a mutex.
#[derive(Clone, Copy, Debug)]
pub struct Word {
    /// A source file that writes it.
    pub file: &'static str,
    /// How many threads do.
    pub writers: u64,
    /// Stores, read-modify-writes and locks.
    pub writes: u64,
}

/// Passes of a polling loop.
#[derive(Clone, Copy, Debug, Default)]
pub struct Passes {
    /// How many there were.
    pub count: u64,
    /// The atomic loads in all of them.
    pub loads: u64,
}

static HANDED_IN: std::sync::Mutex<Vec<Census>> = std::sync::Mutex::new(Vec::new());

impl Census {
    /// The counts of all threads of the process that have ended since the last call.
    pub fn take() -> Self {
        let mut all = Self::default();
        for own in HANDED_IN.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
            for (address, word) in own.words {
                let sum = all.words.entry(address).or_insert(Word { writers: 0, writes: 0, ..word });
                (sum.writers, sum.writes) = (sum.writers + word.writers, sum.writes + word.writes);
            }
            all.fences += own.fences;
            all.working.add(own.working);
            all.waiting.add(own.waiting);
        }
        all
    }
}

impl Passes {
    fn add(&mut self, other: Self) {
        (self.count, self.loads) = (self.count + other.count, self.loads + other.loads);
    }
}

/// One thread's counts.
#[derive(Default)]
struct Tally {
    census: Census,
    /// In the pass that has yet to end.
    loads: u64,
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.census.working.loads += self.loads;
        HANDED_IN.lock().unwrap_or_else(PoisonError::into_inner).push(mem::take(&mut self.census));
    }
}

fn count(change: impl FnOnce(&mut Tally)) {
    thread_local!(static TALLY: RefCell<Tally> = RefCell::default());
    // It is gone only while its thread ends.
    let _ = TALLY.try_with(|tally| change(&mut tally.borrow_mut()));
}

#[track_caller]
fn count_write<T>(word: &T) {
    let (address, blank) =
        (ptr::from_ref(word).addr(), Word { file: Location::caller().file(), writers: 1, writes: 0 });
    count(|tally| tally.census.words.entry(address).or_insert(blank).writes += 1);
}

pub(super) fn end_pass(found_work: bool) {
    count(|Tally { census, loads }| {
        let passes = if found_work { &mut census.working } else { &mut census.waiting };
        passes.add(Passes { count: 1, loads: mem::take(loads) });
    });
}

pub(crate) fn fence(order: Ordering) {
    count(|tally| tally.census.fences += 1);
    atomic::fence(order);
}

/// Wraps an atomic type, with the writing methods that Warpline uses. Any other fails to compile, so none goes uncounted.
macro_rules! counted {
    ($name:ident $(<$t:ident>)?, $value:ty, $($write:ident -> $result:ty),*) => {
        #[derive(Debug, Default)]
        pub(crate) struct $name $(<$t>)? (atomic::$name $(<$t>)?);

        impl $(<$t>)? $name $(<$t>)? {
            pub fn load(&self, order: Ordering) -> $value {
                count(|tally| tally.loads += 1);
                self.0.load(order)
            }

            $(#[track_caller]
            pub fn $write(&self, value: $value, order: Ordering) -> $result {
                count_write(self);
                self.0.$write(value, order)
            })*
        }
    };
}

counted!(AtomicBool, bool, store -> (), swap -> bool);
counted!(AtomicIsize, isize, fetch_add -> isize);
counted!(AtomicUsize, usize, fetch_add -> usize, fetch_sub -> usize);
counted!(AtomicU64, u64, store -> (), swap -> u64, fetch_add -> u64, fetch_sub -> u64, fetch_min -> u64, fetch_max -> u64);
counted!(AtomicPtr<T>, *mut T, store -> (), swap -> *mut T);

impl AtomicBool {
    pub fn new(value: bool) -> Self {
        Self(value.into())
    }
}

impl AtomicU64 {
    pub fn new(value: u64) -> Self {
        Self(value.into())
    }
}

impl<T> AtomicPtr<T> {
    pub fn new(value: *mut T) -> Self {
        Self(value.into())
    }

    #[track_caller]
    pub fn compare_exchange(
        &self,
        current: *mut T,
        new: *mut T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<*mut T, *mut T> {
        count_write(self);
        self.0.compare_exchange(current, new, success, failure)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(std::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(value.into())
    }

    #[track_caller]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        count_write(self);
        self.0.lock()
    }
}
