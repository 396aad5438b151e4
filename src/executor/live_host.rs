//! What the engine needs of a live run's handle. States and injected events go through the
//! [`Handover`](crate::kernel::Handover), so nothing here has the model's types.

use std::sync::mpsc::SyncSender;
use std::time::Duration;

use crate::comm::Team;

/// A request for the state of `lp`.
pub(crate) struct Query {
    pub lp: u32,
    /// The state is handed over under this number.
    pub serial: u64,
    /// Takes the time that the state holds for, once it has been handed over.
    pub reply: SyncSender<u64>,
}

/// The host wakes the attached workers whenever one of its answers changes.
pub(crate) trait LiveHost: Sync {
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
    /// Serves the requests while all workers stand still. Nothing is final from `first_open_time` on. `is_idle` says that no
    /// event is left, and `is_full` that no more fit in memory.
    ///
    /// It tells `number_injection` the time of each injection, and hands that over with the serial number which it gets.
    fn grant(
        &self,
        first_open_time: u64,
        is_idle: bool,
        is_full: bool,
        number_injection: &mut dyn FnMut(u64) -> u64,
    );
    /// An event on `lp` has raised a barrier that no worker can have passed.
    fn raise_barrier(&self, time: u64, lp: u32);

    /// The queries about the LPs that are `mine`.
    fn take_queries(&self, mine: &dyn Fn(u32) -> bool) -> Vec<Query>;

    /// Hears the time below which all output has been delivered, and the events committed. It answers how long the
    /// collector may sleep.
    fn on_progress(&self, time: u64, committed: u64) -> Duration;
}
