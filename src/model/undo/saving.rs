//! The engine's hook: a clone that the containers can tell from an ordinary one.

use std::cell::Cell;
use std::mem::needs_drop;

thread_local! {
    static SAVING: Cell<bool> = const { Cell::new(false) };
}

/// Saves `state` for a later rollback: a clone in which each undo container is only a marker.
///
/// Restore by assignment, `*state = saved` or `*state = save(&saved)`. Do not look into a saved state before
/// that. Restoring it spoils every state saved after it.
#[inline(always)]
pub(crate) fn save<S: Clone>(state: &S) -> S {
    // Every container has a destructor, so a state without one holds none.
    if !needs_drop::<S>() {
        return state.clone();
    }
    let _flag = Flag::set(true);
    state.clone()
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
