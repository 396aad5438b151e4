//! The digest and the figures of a run's final states.

use serde_json::Value;
use warpline::Outcome;

use crate::builtin::Builtin;
use crate::digest::Digest;

/// What comes of the final states.
pub struct StateSummary {
    pub digest: Digest,
    pub results: Value,
}

impl StateSummary {
    /// From every LP and its state, in order.
    pub fn of<M: Builtin>(outcome: &Outcome<M>, states: impl Iterator<Item = (u32, M::State)>) -> Self {
        let mut digest = Digest::default();
        let mut states = states.inspect(|(lp, state)| digest.add_state(*lp, state)).map(|(_, state)| state);
        let results = M::results(outcome, &mut states);
        states.for_each(drop);
        Self { digest, results }
    }

    pub fn of_own<M: Builtin>(outcome: &Outcome<M>) -> Self {
        Self::of(outcome, outcome.states().map(|(lp, state)| (lp, state.clone())))
    }
}
