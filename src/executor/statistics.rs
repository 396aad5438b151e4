//! What a run cost.

use std::time::Duration;

use super::Mode;
use crate::gvt::Gvt;
use crate::kernel::Totals;
use crate::kernel::profile::Profile;

/// Counts from a run. Only `committed` and `outputs` are the same in every mode.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Statistics {
    /// The events that the sequential run executes.
    pub committed: u64,
    /// Those of them that came before the outcome or checkpoint from which this run went on.
    pub resumed: u64,
    /// The outputs that were delivered, likewise from the very start.
    pub outputs: u64,
    /// Committed events and rolled-back ones.
    pub executed: u64,
    /// Events that ran and were undone.
    pub rolled_back: u64,
    /// Events that needed no history because they were within the lookahead.
    pub safe: u64,
    /// Speculative events before which periodic saving made no copy of the state.
    #[doc(hidden)]
    pub unsaved: u64,
    /// Events that ran again only to rebuild a state from an older copy.
    pub coasted: u64,
    /// Antimessages sent from one worker to another.
    pub antimessages: u64,
    /// Messages that went through the multirouter.
    #[doc(hidden)]
    pub routed: u64,
    /// GVT computations. Each window has one.
    pub gvt_rounds: u64,
    /// Why workers asked for them.
    pub gvt_requests: GvtRequests,
    /// Messages of the GVT algorithm, acknowledgements included.
    pub control_messages: u64,
    /// The sum of each worker's peak of history and messages, in bytes, as the memory bound counts them.
    pub peak_memory: u64,
    /// LPs that moved from one worker to another.
    pub migrated: u64,
    /// Events that ran while `auto` had chosen one worker, its short trials of that included.
    pub folded: u64,
    /// The least delay of any event that a handler sent to another LP, if one did. It may come from an event that was
    /// undone. A model can declare up to this much as its [lookahead](crate::Model::lookahead).
    pub least_delay: Option<f64>,
    /// Series and distributions, if the run was [profiled](crate::Simulation::profile).
    pub profile: Option<Profile>,
    /// The most workers that the run could use, on each rank.
    pub threads: usize,
    /// The processes that it ran in: one, unless it ran across the ranks of an MPI job.
    pub ranks: usize,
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

/// What one worker, rank or phase adds to the statistics.
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Counts {
    /// All workers share them.
    gvt_rounds: u64,
    /// It adds up over workers, but not over phases.
    peak_memory: u64,
    least_delay: Option<f64>,
    /// Those that always add up, in the order of `sums_mut`.
    sums: [u64; 17],
}

impl Statistics {
    /// Adds the counts of a later phase.
    pub(crate) fn append(&mut self, phase: Counts) {
        self.gvt_rounds += phase.gvt_rounds;
        self.peak_memory = self.peak_memory.max(phase.peak_memory);
        self.add_sums(&phase);
    }

    /// Adds another worker's counts, or another rank's.
    pub(crate) fn add(&mut self, other: Counts) {
        self.gvt_rounds = self.gvt_rounds.max(other.gvt_rounds);
        self.peak_memory += other.peak_memory;
        self.add_sums(&other);
    }

    fn add_sums(&mut self, counts: &Counts) {
        self.least_delay = self.least_delay.into_iter().chain(counts.least_delay).reduce(f64::min);
        for (own, other) in self.sums_mut().into_iter().zip(counts.sums) {
            *own += other;
        }
    }

    /// The totals of a simulation that had those `before` this run, and has had so many `injections` in all.
    pub(crate) fn added_to(&self, before: Totals, injections: u64) -> Totals {
        let committed = before.committed + self.executed - self.rolled_back;
        Totals { committed, outputs: before.outputs + self.outputs, injections }
    }

    pub(crate) fn counts(mut self) -> Counts {
        let Self { gvt_rounds, peak_memory, least_delay, .. } = self;
        Counts { gvt_rounds, peak_memory, least_delay, sums: self.sums_mut().map(|count| *count) }
    }

    fn sums_mut(&mut self) -> [&mut u64; 17] {
        let GvtRequests { elapsed, events, messages, horizon, broadcast_horizon, end, blocked } =
            &mut self.gvt_requests;
        [
            &mut self.executed,
            &mut self.rolled_back,
            &mut self.safe,
            &mut self.unsaved,
            &mut self.coasted,
            &mut self.antimessages,
            &mut self.routed,
            &mut self.control_messages,
            &mut self.folded,
            &mut self.outputs,
            elapsed,
            events,
            messages,
            horizon,
            broadcast_horizon,
            end,
            blocked,
        ]
    }
}
