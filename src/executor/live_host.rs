//! What the engine needs of a live run's handle.

use std::sync::mpsc::SyncSender;
use std::time::Duration;

use crate::comm::Team;
use crate::kernel::Injection;
use crate::model::Model;

pub(crate) struct Query<M: Model> {
    pub lp: u32,
    /// Takes a time and the state then.
    pub reply: SyncSender<(u64, M::State)>,
}

/// The host wakes the attached workers whenever one of its answers changes.
pub(crate) trait LiveHost<M: Model>: Sync {
    /// Names the workers to wake, before any of them starts.
    fn attach(&self, team: &Team);
    /// No worker will answer any more.
    fn close(&self);

    /// GVT stops at this time, and no event at or after it runs. It may rise at any moment, and falls only in
    /// [`grant`](Self::grant) and [`raise_barrier`](Self::raise_barrier).
    fn limit(&self) -> u64;
    /// Whether a run that has no events left is to end, rather than wait for injections.
    fn ends_when_idle(&self) -> bool;
    fn is_interrupted(&self) -> bool;

    fn has_requests(&self) -> bool;
    /// Serves the requests while all workers stand still, and returns what they inject. Nothing is final from
    /// `first_open_time` on. `is_idle` says that no event is left, and `is_full` that no more fit in memory.
    fn grant(&self, first_open_time: u64, is_idle: bool, is_full: bool) -> Vec<Injection<M>>;
    /// An event on `lp` has raised a barrier that no worker can have passed.
    fn raise_barrier(&self, time: u64, lp: u32);

    /// The queries about the LPs that are `mine`.
    fn take_queries(&self, mine: &dyn Fn(u32) -> bool) -> Vec<Query<M>>;

    /// Hears the time below which all output has been delivered, and the events committed. It answers how long the
    /// collector may sleep.
    fn on_progress(&self, time: u64, committed: u64) -> Duration;
}
