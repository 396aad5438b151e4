//! A queue of messages, put away where dropping it asks nothing of the model.
//!
//! The compiler lets no type with a destructor outlive what its parameters borrow. An outcome that held a queue would
//! therefore keep all that its model borrows alive to the end of its scope, although only the events are dropped.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::{Message, Queue};
use crate::model::Model;

/// Invariant: `erased` owns a `Box<Queue<Message<M, N>>>`.
pub(crate) struct Stash<M: Model, N> {
    erased: Erased,
    /// What the events borrow must still outlive it, and it opens only as what it was made from.
    owns: PhantomData<M::Event>,
    made_from: PhantomData<fn() -> *mut (M, N)>,
}

struct Erased {
    queue: *mut (),
    drop: unsafe fn(*mut ()),
}

impl<M: Model, N: Ord + Copy + Into<u128> + 'static> Stash<M, N> {
    pub fn new(queue: Queue<Message<M, N>>) -> Self {
        // SAFETY: `Erased` calls it once, with the pointer to this box. A queue's destructor touches no value but its
        // own. It moves events only as the uninitialised memory of messages, and drops them in place, for which `owns`
        // keeps alive what they need.
        let drop = |queue: *mut ()| drop(unsafe { Box::from_raw(queue.cast::<Queue<Message<M, N>>>()) });
        let erased = Erased { queue: Box::into_raw(Box::new(queue)).cast(), drop };
        Self { erased, owns: PhantomData, made_from: PhantomData }
    }

    pub fn open(self) -> Queue<Message<M, N>> {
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
unsafe impl<M: Model, N: Send> Send for Stash<M, N> {}
// SAFETY: a shared reference gives access to nothing.
unsafe impl<M: Model, N> Sync for Stash<M, N> {}
impl<M: Model, N> Unpin for Stash<M, N> {}
impl<M: Model, N> UnwindSafe for Stash<M, N> {}
impl<M: Model, N> RefUnwindSafe for Stash<M, N> {}
