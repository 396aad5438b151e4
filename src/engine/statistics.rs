//! What a run cost.

use std::time::Duration;

use super::Mode;
use super::profile::Profile;
use crate::gvt::Gvt;

/// Counts from a run. Only `committed` is the same in every mode.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Statistics {
    /// The events that the sequential run executes.
    pub committed: u64,
    /// Committed events and rolled-back ones.
    pub executed: u64,
    /// Events that ran and were undone.
    pub rolled_back: u64,
    /// Events that ran in parallel and needed no history.
    pub safe: u64,
    /// Speculative events before which periodic saving made no copy of the state.
    #[doc(hidden)]
    pub unsaved: u64,
    /// Events that ran again only to rebuild a state from an older copy.
    pub coasted: u64,
    /// Antimessages sent from one worker to another.
    pub antimessages: u64,
    /// Messages that were held back and went through the multirouter.
    #[doc(hidden)]
    pub routed: u64,
    /// GVT computations.
    pub gvt_rounds: u64,
    /// Why workers asked for them.
    pub gvt_requests: GvtRequests,
    /// Messages of the GVT algorithm, acknowledgements included.
    pub control_messages: u64,
    /// The sum of each worker's peak of history and messages, in bytes, as the memory bound counts them.
    pub peak_memory: u64,
    /// LPs that moved from one worker to another.
    pub migrated: u64,
    /// Events that ran while `auto` had folded onto one worker.
    pub folded: u64,
    /// Series and distributions, if the run was [profiled](crate::Simulation::profile).
    pub profile: Option<Profile>,
    /// The most workers that the run could use.
    pub threads: usize,
    /// The mode that was asked for; `Sequential` in a checked run.
    pub mode: Mode,
    /// The GVT algorithm; none in a sequential run.
    pub gvt: Option<Gvt>,
    /// Wall-clock time, `init` included.
    pub elapsed: Duration,
}

/// How often each trigger was the first to fire in one of a worker's GVT cycles.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GvtRequests {
    /// Tgvt had elapsed.
    pub elapsed: u64,
    /// Ngvt events had been processed.
    pub events: u64,
    /// Ngvt messages had been received.
    pub messages: u64,
    /// The worker had crossed its own event horizon.
    pub horizon: u64,
    /// It had crossed one that another worker broadcast.
    pub broadcast_horizon: u64,
    /// It had no event before the end time.
    pub end: u64,
    /// Nopt or the memory bound had stopped it.
    pub blocked: u64,
}

impl Statistics {
    /// Adds the counts of a later leg.
    pub(super) fn append(&mut self, leg: &Self) {
        let whole = (self.gvt_rounds + leg.gvt_rounds, self.peak_memory.max(leg.peak_memory));
        self.add(leg);
        (self.gvt_rounds, self.peak_memory) = whole;
        self.folded += leg.folded;
    }

    /// Adds another worker's counts.
    pub(super) fn add(&mut self, other: &Self) {
        self.executed += other.executed;
        self.rolled_back += other.rolled_back;
        self.safe += other.safe;
        self.unsaved += other.unsaved;
        self.coasted += other.coasted;
        self.antimessages += other.antimessages;
        self.routed += other.routed;
        self.gvt_rounds = self.gvt_rounds.max(other.gvt_rounds);
        self.control_messages += other.control_messages;
        self.peak_memory += other.peak_memory;
        let (mine, theirs) = (&mut self.gvt_requests, &other.gvt_requests);
        mine.elapsed += theirs.elapsed;
        mine.events += theirs.events;
        mine.messages += theirs.messages;
        mine.horizon += theirs.horizon;
        mine.broadcast_horizon += theirs.broadcast_horizon;
        mine.end += theirs.end;
        mine.blocked += theirs.blocked;
    }
}
