//! What the engine needs of the other ranks of an MPI job. Workers are numbered through all ranks.
//!
//! The model's values cross here as bytes, so nothing in these traits has its types.

use std::time::Duration;

use super::signal::Signal;
use super::summary::{SyncSummary, WindowReport};
use super::{LiveHost, OutputQueues, OutputValues};
use crate::comm::{Reduce, SyncRequest, Team};
use crate::gvt::{Algorithm, speedes};
use crate::kernel::{Error, Notice, Placement};
use crate::model::order::Key;
use crate::queue::Header;

/// What the threads of one rank share. The defaults are those of a run in [one process](OneProcess).
pub(crate) trait Ranks: Sync {
    /// This rank's number.
    fn rank(&self) -> usize {
        0
    }

    fn ranks(&self) -> usize {
        1
    }

    /// The way to the other ranks, for each worker of `team`. It is empty if there are none.
    fn networks<'a>(&'a self, _team: &Team, _placement: &'a Placement) -> Vec<Box<dyn Network + 'a>> {
        Vec::new()
    }

    /// Each worker's end of a reduction among those of all ranks.
    fn syncs(&self, team: &Team) -> Vec<Box<dyn Reduce<SyncSummary>>> {
        team.reduction(SyncSummary::merge).into_iter().map(|end| Box::new(end) as _).collect()
    }

    /// Likewise for the exchanges of the window executor.
    fn window_reports(&self, team: &Team) -> Vec<Box<dyn Reduce<WindowReport>>> {
        team.reduction(WindowReport::merge).into_iter().map(|end| Box::new(end) as _).collect()
    }

    /// Each worker's part of SPEEDES GVT.
    fn speedes(&self, team: &Team) -> Vec<Box<dyn Algorithm>> {
        speedes::team(team).into_iter().map(|part| Box::new(part) as _).collect()
    }

    /// On a rank other than 0, this takes the place of the sink. The notice is the next of `queue`.
    fn forward(&self, _queue: usize, _notice: Notice, _values: &mut dyn OutputValues) -> Result<(), Error> {
        unreachable!("one process is rank 0")
    }

    /// The collector has delivered or forwarded all before `watermark`. Returns how long it may sleep.
    fn relay_output(
        &self,
        _queues: &OutputQueues,
        _values: &mut dyn OutputValues,
        _sync_request: &SyncRequest,
        _watermark: Key,
        _committed: u64,
    ) -> Result<Duration, Error> {
        Ok(Duration::MAX)
    }

    /// The error for a run whose workers have given up, although neither they nor the collector have one.
    fn give_up(&self) -> Error {
        unreachable!("a worker gave up, and none knows why")
    }
}

/// A run that is not across ranks.
pub(crate) struct OneProcess;

impl Ranks for OneProcess {}

/// Appends a message's payload, if it has one.
pub(crate) type WritePayload<'a> = &'a dyn Fn(&mut Vec<u8>) -> Result<(), Error>;

/// What has come from another rank.
#[cfg_attr(not(feature = "mpi"), expect(dead_code))]
pub(crate) enum Arrival<'a, 'b> {
    /// If it is an event, its payload is to be taken off the front of the bytes.
    Message(Header<u128>, &'a mut &'b [u8]),
    Signal(Signal),
}

/// Takes what has come from the worker with this number.
pub(crate) type Deliver<'a> = &'a mut dyn FnMut(usize, Arrival) -> Result<(), Error>;

/// One worker's way to the workers of other ranks. The methods are those of the lanes and of the multirouter.
///
/// A value that cannot be written or read is the error of the next [`relay`](Self::relay).
#[cfg_attr(not(feature = "mpi"), expect(dead_code))]
pub(crate) trait Network: Send {
    fn send(&mut self, to: usize, header: Header<u128>, payload: WritePayload);
    fn send_signal(&mut self, to: usize, signal: &Signal);
    fn publish(&mut self) -> usize;
    fn receive(&mut self, deliver: Deliver) -> usize;

    fn route(&mut self, to: usize, header: Header<u128>, payload: WritePayload);
    fn nb_route(&mut self);
    fn finish_routing(&mut self, deliver: Deliver) -> bool;

    /// Moves what the network has waiting, as a worker must whatever else it waits for. Returns whether anything moved.
    fn relay(&mut self, sync_request: &SyncRequest) -> Result<bool, Error>;
    /// The longest that the worker may sleep, since the network wakes nobody; zero if it may only yield.
    fn nap(&mut self) -> Option<Duration>;
    fn stop_waiting(&mut self);

    /// What it has on the network, for a sync that drains it.
    fn traffic(&self) -> SyncSummary;
    /// Ends the calls that a discarded SPEEDES left open on some rank. Returns whether all are over.
    fn catch_up(&mut self, gvt_calls: [u64; 2]) -> bool;

    /// Keeps this rank's `host` in step with that of rank 0. Returns whether there was anything to do.
    ///
    /// `owes_round` says whether requests wait for a GVT round; `is_backed_up`, whether this worker waits for the sink.
    fn relay_live(&mut self, host: &dyn LiveHost, owes_round: &mut bool, is_backed_up: bool) -> bool;
    /// Tells rank 0 of a barrier that an event on `lp` has raised.
    fn send_barrier(&mut self, time: u64, lp: u32);
}
