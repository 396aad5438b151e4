//! How a worker reaches the others, within its rank and beyond, and how it waits for them.

use std::thread;
use std::time::Duration;

use super::{Failure, Phase, Shard};
use crate::comm::{Reduce, SyncRequest, Waiter};
#[cfg(feature = "mpi")]
use crate::executor::Arrival;
use crate::executor::ranks::Network;
use crate::executor::signal::{IgnoreSignals, Listener, Reception};
use crate::executor::summary::SyncSummary;
use crate::kernel::Error;

/// The messages themselves are in the [`Shard`]'s lanes and multirouter. This part joins those with the network between
/// ranks, so that no executor needs to know whether there is one.
///
/// Invariant: over all workers, the balances add up to the packets in the lanes.
pub(crate) struct Links<'a> {
    syncs: Box<dyn Reduce<SyncSummary>>,
    network: Option<Box<dyn Network + 'a>>,
    sync_request: &'a SyncRequest,
    waiter: Waiter,
    /// Packets published minus packets received.
    balance: i64,
    /// How often this worker has called the multirouter.
    routes: u64,
    /// Whether the last of those calls is still open.
    is_routing: bool,
}

impl<'a> Links<'a> {
    /// One for each worker.
    pub fn for_team(phase: &'a Phase<'a>) -> Vec<Self> {
        let mut networks = phase.ranks.networks(&phase.team, phase.placement).into_iter();
        let links = |(id, syncs)| Self {
            syncs,
            network: networks.next(),
            sync_request: &phase.sync_request,
            waiter: phase.team.waiter(id),
            balance: 0,
            routes: 0,
            is_routing: false,
        };
        phase.ranks.syncs(&phase.team).into_iter().enumerate().map(links).collect()
    }

    pub fn balance(&self) -> i64 {
        self.balance
    }

    /// For a new GVT algorithm, when nothing is in transit.
    pub fn reset_balance(&mut self) {
        self.balance = 0;
    }

    pub fn routes(&self) -> u64 {
        self.routes
    }

    pub fn is_routing(&self) -> bool {
        self.is_routing
    }

    /// The way to the other ranks, if there are any.
    pub fn network(&mut self) -> Option<&mut (dyn Network + 'a)> {
        self.network.as_deref_mut()
    }

    /// Makes all that has been sent through the lanes visible. Returns whether there was any packet.
    pub fn publish(&mut self, shard: &mut dyn Shard) -> bool {
        let published = shard.publish() + self.publish_to_other_ranks(shard);
        self.balance += published as i64;
        published > 0
    }

    /// Queues the messages that have come through the lanes, and tells `listener` of the rest. Returns how many messages
    /// there were, unless there was no packet at all.
    pub fn receive(&mut self, shard: &mut dyn Shard, listener: &mut dyn Listener) -> Option<usize> {
        let mut reception = Reception::new(listener);
        let received = shard.receive(&mut reception) + self.receive_from_other_ranks(shard, &mut reception);
        self.balance -= received as i64;
        (received > 0).then_some(reception.messages())
    }

    /// Like `receive`, while no GVT algorithm is running. Returns whether there was any packet.
    pub fn receive_messages(&mut self, shard: &mut dyn Shard) -> bool {
        self.receive(shard, &mut IgnoreSignals).is_some()
    }

    /// Begins a round of the multirouter. Returns how many messages it hands over.
    pub fn nb_route(&mut self, shard: &mut dyn Shard) -> usize {
        (self.routes, self.is_routing) = (self.routes + 1, true);
        shard.nb_route() + self.route_to_other_ranks(shard)
    }

    /// Returns whether no round of the multirouter is open any more. The messages of one that ends become pending.
    pub fn finish_routing(&mut self, shard: &mut dyn Shard) -> bool {
        if self.is_routing && self.finish_routing_across_ranks(shard) && shard.nb_check() {
            shard.take_routed();
            self.is_routing = false;
        }
        !self.is_routing
    }

    /// Leaves no round of the multirouter open, when the most that any worker has begun is `routes`.
    pub fn complete_routing(&mut self, routes: u64, shard: &mut dyn Shard) -> Result<(), Failure> {
        if self.routes < routes {
            self.nb_route(shard);
        }
        self.wait_for(|links| links.finish_routing(shard).then_some(()))
    }

    /// Waits for all workers, and returns the merge of their summaries.
    pub fn reduce(&mut self, own: SyncSummary) -> Result<SyncSummary, Failure> {
        self.syncs.nb_start(own);
        self.wait_for(|links| links.syncs.nb_check())
    }

    /// Leaves nothing on the network between ranks, and no open call of SPEEDES, which must not go on.
    ///
    /// All workers call it together. Once each has sent its last, a sum of zero means that all have arrived.
    pub fn drain_network(&mut self, shard: &mut dyn Shard) -> Result<(), Failure> {
        while self.network.is_some() {
            self.publish(shard);
            self.receive_messages(shard);
            let own = self.network.as_ref().map_or(SyncSummary::NOTHING, |network| network.traffic());
            let all = self.reduce(own)?;
            if all.in_flight == 0 {
                return self.wait_for(|links| links.network()?.catch_up(all.gvt_calls).then_some(()));
            }
        }
        Ok(())
    }

    /// Keeps the network between ranks moving. Returns whether anything did.
    pub fn relay(&mut self) -> Result<bool, Error> {
        self.network.as_mut().map_or(Ok(false), |network| network.relay(self.sync_request))
    }

    /// Waits until `ready` answers, or the run is given up.
    fn wait_for<T>(&mut self, mut ready: impl FnMut(&mut Self) -> Option<T>) -> Result<T, Failure> {
        while !self.sync_request.is_aborted() {
            if self.relay()? {
                self.stop_waiting();
            }
            if let Some(value) = ready(self) {
                self.stop_waiting();
                return Ok(value);
            }
            self.wait(None);
        }
        Err(Failure::Elsewhere)
    }

    /// Waits a little, for at most `timeout`. Successive calls spin, then yield, then park.
    pub fn wait(&mut self, timeout: Option<Duration>) {
        match self.network.as_mut().and_then(|network| network.nap()) {
            Some(Duration::ZERO) => thread::yield_now(),
            nap => self.waiter.idle(timeout.into_iter().chain(nap).min()),
        }
    }

    /// This worker has found something to do, so its next wait starts by spinning.
    pub fn stop_waiting(&mut self) {
        if let Some(network) = &mut self.network {
            network.stop_waiting();
        }
        self.waiter.reset();
    }
}

/// The halves of the methods above that go through the network.
#[cfg(feature = "mpi")]
impl Links<'_> {
    fn publish_to_other_ranks(&mut self, shard: &mut dyn Shard) -> usize {
        let Some(network) = self.network() else { return 0 };
        shard.encode_sent(network);
        network.publish()
    }

    fn receive_from_other_ranks(&mut self, shard: &mut dyn Shard, reception: &mut Reception) -> usize {
        let Some(network) = self.network() else { return 0 };
        network.receive(&mut |from, arrival| {
            match arrival {
                Arrival::Message(header, bytes) => {
                    shard.decode(header, bytes, false)?;
                    reception.on_message(from, header.key());
                }
                Arrival::Signal(signal) => reception.on_signal(from, signal),
            }
            Ok(())
        })
    }

    fn route_to_other_ranks(&mut self, shard: &mut dyn Shard) -> usize {
        let Some(network) = self.network() else { return 0 };
        let routed = shard.encode_routed(network);
        network.nb_route();
        routed
    }

    fn finish_routing_across_ranks(&mut self, shard: &mut dyn Shard) -> bool {
        let Some(network) = self.network() else { return true };
        network.finish_routing(&mut |_, arrival| match arrival {
            Arrival::Message(header, bytes) => shard.decode(header, bytes, true),
            Arrival::Signal(_) => unreachable!("the multirouter carries only messages"),
        })
    }
}

#[cfg(not(feature = "mpi"))]
impl Links<'_> {
    fn publish_to_other_ranks(&mut self, _: &mut dyn Shard) -> usize {
        0
    }

    fn receive_from_other_ranks(&mut self, _: &mut dyn Shard, _: &mut Reception) -> usize {
        0
    }

    fn route_to_other_ranks(&mut self, _: &mut dyn Shard) -> usize {
        0
    }

    fn finish_routing_across_ranks(&mut self, _: &mut dyn Shard) -> bool {
        true
    }
}
