//! A queue of messages, put away where dropping it asks no more than dropping its events does.
//!
//! The compiler lets no type with a destructor outlive what its parameters borrow. An outcome that held a queue would
//! therefore keep all that its events borrow alive to the end of its scope, even if dropping them does nothing.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::{Message, Queue};
use crate::model::Encoding;

/// Invariant: `erased` owns a `Box<Queue<Message<T, E, N>>>`.
pub(crate) struct Stash<T, E, N> {
    erased: Erased,
    /// What the events borrow must still outlive it, and it opens only as what it was made from.
    owns: PhantomData<E>,
    made_from: Invariant<(T, E, N)>,
}

type Invariant<T> = PhantomData<fn() -> *mut T>;

struct Erased {
    queue: *mut (),
    drop: unsafe fn(*mut ()),
}

impl<T: Encoding, E, N: Ord + Copy + Into<u128> + 'static> Stash<T, E, N> {
    pub fn new(queue: Queue<Message<T, E, N>>) -> Self {
        // SAFETY: `Erased` calls it once, with the pointer to this box. A queue's destructor touches no value but its
        // own. It moves events only as the uninitialised memory of messages, and drops them in place, for which `owns`
        // keeps alive what they need.
        let drop = |queue: *mut ()| drop(unsafe { Box::from_raw(queue.cast::<Queue<Message<T, E, N>>>()) });
        let erased = Erased { queue: Box::into_raw(Box::new(queue)).cast(), drop };
        Self { erased, owns: PhantomData, made_from: PhantomData }
    }

    /// It takes `&mut self`, so that a stash can be shared between threads whatever its events are.
    pub fn get(&mut self) -> &Queue<Message<T, E, N>> {
        // SAFETY: the invariant; the borrow keeps the box from being opened or dropped.
        unsafe { &*self.erased.queue.cast() }
    }

    pub fn open(self) -> Queue<Message<T, E, N>> {
        // SAFETY: the invariant; the box changes hands, since `erased` is never dropped.
        *unsafe { Box::from_raw(ManuallyDrop::new(self).erased.queue.cast()) }
    }
}

impl Drop for Erased {
    fn drop(&mut self) {
        // SAFETY: the two fields were made together.
        unsafe { (self.drop)(self.queue) };
    }
}

// SAFETY: it owns events, which are `Send`, and counts.
unsafe impl<T, E: Send, N: Send> Send for Stash<T, E, N> {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl<T, E, N> Sync for Stash<T, E, N> {}
impl<T, E, N> Unpin for Stash<T, E, N> {}
impl<T, E, N> UnwindSafe for Stash<T, E, N> {}
impl<T, E, N> RefUnwindSafe for Stash<T, E, N> {}
