//! The final states of a run, as [`Program::results`](super::Program::results) and the digest read them.

use crate::{Model, Outcome};

/// Each LP and its final state, in order.
pub(super) type States<'a, M> = &'a mut dyn Iterator<Item = (u32, <M as Model>::State)>;

/// Is given the final states.
pub(super) type ReadStates<'a, M> = &'a mut dyn FnMut(States<M>);

/// Hands `read` the final states that this process has.
pub(super) fn read_own_states<M: Model>(outcome: &Outcome<M>, read: ReadStates<M>) {
    read(&mut outcome.states().map(|(lp, state)| (lp, state.clone())));
}
