//! What the engine needs of the other ranks of an MPI job. Workers are numbered through all ranks.

use std::ops::Range;
use std::time::Duration;

use super::packet::Packet;
use super::summary::{SyncSummary, WindowReport};
use super::{LiveHost, OutputQueues};
use crate::comm::{Reduce, SyncRequest, Team};
use crate::gvt::Algorithm;
use crate::kernel::{Error, Notice, Placement};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::Message;

/// What the threads of one rank share.
pub(crate) trait Ranks<M: Model>: Sync {
    fn ranks(&self) -> usize;
    /// This rank's workers.
    fn workers(&self) -> Range<usize>;

    /// The links of each worker of `team`.
    fn links<'a>(&'a self, team: &Team, placement: &'a Placement) -> Vec<Box<dyn RemoteLinks<M> + 'a>>;
    /// Each worker's end of a reduction among those of all ranks.
    fn syncs(&self, team: &Team) -> Vec<Box<dyn Reduce<SyncSummary>>>;
    /// Likewise for the exchanges of the window executor.
    fn window_reports(&self, team: &Team) -> Vec<Box<dyn Reduce<WindowReport>>>;
    /// Each worker's part of SPEEDES GVT.
    fn speedes(&self, team: &Team) -> Vec<Box<dyn Algorithm>>;

    /// On a rank other than 0, this takes the place of the sink.
    fn forward(&self, notice: Notice<M>) -> Result<(), Error>;
    /// The collector has delivered or forwarded all before `watermark`. Returns how long it may sleep.
    fn relay_output(
        &self,
        queues: &OutputQueues<M>,
        sync_request: &SyncRequest,
        watermark: Key,
        committed: u64,
    ) -> Result<Duration, Error>;
    /// The error for a rank that has been told to give up.
    fn give_up(&self) -> Error;
}

/// One worker's links to the workers of other ranks. The methods are those of the lanes and of the multirouter.
pub(crate) trait RemoteLinks<M: Model>: Send {
    fn send(&mut self, to: usize, packet: Packet<M, u128>);
    fn publish(&mut self) -> usize;
    fn receive(&mut self, deliver: &mut dyn FnMut(usize, Packet<M, u128>)) -> usize;

    fn route(&mut self, to: usize, message: Message<M, u128>);
    fn nb_route(&mut self);
    fn finish_routing(&mut self, deliver: &mut dyn FnMut(Message<M, u128>)) -> bool;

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
    fn relay_live(&mut self, host: &dyn LiveHost<M>, owes_round: &mut bool, is_backed_up: bool) -> bool;
    /// Tells rank 0 of a barrier that an event on `lp` has raised.
    fn send_barrier(&mut self, time: u64, lp: u32);
}
