//! The engine's hook: a clone that the containers can tell from an ordinary one.

use std::cell::Cell;
use std::mem::needs_drop;

thread_local! {
    static SAVING: Cell<bool> = const { Cell::new(false) };
}

/// Saves `state` for a later rollback: a clone in which each undo container is only a marker.
///
/// Restore by assignment, `*state = saved` or `*state = save(&saved)`. A saved state is a true copy, whatever is
/// done with it. But the first use of one costs a full copy unless the live state and all later saves are gone.
#[inline(always)]
pub(crate) fn save<S: Clone>(state: &S) -> S {
    // Every container has a destructor, so a state without one holds none.
    if !needs_drop::<S>() {
        return state.clone();
    }
    let _flag = Flag::set(true);
    state.clone()
}

/// Whether this thread is inside [`save`].
#[inline]
pub(super) fn is_saving() -> bool {
    SAVING.get()
}

/// Puts the flag back when dropped, also if `Clone` panics.
struct Flag {
    before: bool,
}

impl Flag {
    #[inline]
    fn set(saving: bool) -> Self {
        Self { before: SAVING.replace(saving) }
    }
}

impl Drop for Flag {
    #[inline]
    fn drop(&mut self) {
        SAVING.set(self.before);
    }
}
