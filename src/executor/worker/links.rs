//! A worker's ends of the communication primitives, within its rank and beyond.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::{Failure, Shared};
use crate::comm::{Lanes, Multirouter, Reduce, SyncRequest, Waiter};
use crate::executor::packet::Packet;
use crate::executor::ranks::RemoteLinks;
use crate::executor::summary::SyncSummary;
use crate::kernel::{Error, Lps, Pending, SendCount};
use crate::model::Model;
use crate::queue::Message;

/// LPs by the number of their worker, while it waits in a sync, and the numbers of those that have run ahead.
type Lent<S, N> = Arc<Mutex<BTreeMap<usize, (Lps<S, N>, BTreeSet<u32>)>>>;

/// Invariant: over all workers, the balances add up to the packets in the lanes, and the bytes to the events in
/// transit within this rank.
pub(crate) struct Links<'a, M: Model, N> {
    model: &'a M,
    /// The workers that share this one's memory.
    local: Range<usize>,
    lanes: Lanes<Packet<M, N>>,
    router: Multirouter<Message<M, N>>,
    syncs: Box<dyn Reduce<SyncSummary>>,
    remote: Option<Box<dyn RemoteLinks<M> + 'a>>,
    sync_request: &'a SyncRequest,
    waiter: Waiter,
    lent: Lent<M::State, N>,
    /// Packets published minus packets received.
    balance: i64,
    /// Bytes of events sent minus those received.
    bytes_in_transit: isize,
    /// How often this worker has called the multirouter, and whether the last call is still open.
    routes: u64,
    is_routing: bool,
}

impl<'a, M: Model, N: SendCount> Links<'a, M, N> {
    /// One for each worker.
    pub fn for_team(shared: &'a Shared<'a, M>) -> Vec<Self> {
        let Shared { plan, team, first_worker, .. } = shared;
        let (syncs, remotes) = match plan.ranks {
            Some(ranks) => (ranks.syncs(team), ranks.links(team, shared.placement)),
            None => (
                team.reduction(SyncSummary::merge).into_iter().map(|end| Box::new(end) as _).collect(),
                Vec::new(),
            ),
        };
        let (ends, mut remotes) =
            (team.lanes().into_iter().zip(team.multirouter()).zip(syncs), remotes.into_iter());
        let lent = Lent::default();
        let links = ends.enumerate().map(|(id, ((lanes, router), syncs))| Self {
            model: plan.model,
            local: *first_worker..first_worker + team.workers(),
            lanes,
            router,
            syncs,
            remote: remotes.next(),
            sync_request: &shared.sync_request,
            waiter: team.waiter(id),
            lent: lent.clone(),
            balance: 0,
            bytes_in_transit: 0,
            routes: 0,
            is_routing: false,
        });
        links.collect()
    }

    pub fn lent_lps(&self) -> Lent<M::State, N> {
        self.lent.clone()
    }

    pub fn balance(&self) -> i64 {
        self.balance
    }

    /// For a new GVT algorithm, when nothing is in transit.
    pub fn reset_balance(&mut self) {
        self.balance = 0;
    }

    pub fn bytes_in_transit(&self) -> isize {
        self.bytes_in_transit
    }

    pub fn routes(&self) -> u64 {
        self.routes
    }

    pub fn is_routing(&self) -> bool {
        self.is_routing
    }

    pub fn is_local(&self, worker: usize) -> bool {
        self.local.contains(&worker)
    }

    pub fn remote(&mut self) -> Option<&mut (dyn RemoteLinks<M> + 'a)> {
        self.remote.as_deref_mut()
    }

    /// Adds a packet to the next batch in the lanes.
    #[inline(always)]
    pub fn send(&mut self, to: usize, packet: Packet<M, N>) {
        if let Some(remote) =
            self.remote.as_mut().filter(|_| cfg!(feature = "mpi") && !self.local.contains(&to))
        {
            return remote.send(to, packet.map_count(N::into));
        }
        if let Packet::Message(message) = &packet {
            self.bytes_in_transit += message.bytes(self.model);
        }
        self.lanes.send(to - self.local.start, packet);
    }

    /// Makes the batch visible. Returns whether it had any packet.
    pub fn publish(&mut self) -> bool {
        let published = self.lanes.publish() + self.remote.as_mut().map_or(0, |remote| remote.publish());
        self.balance += published as i64;
        published > 0
    }

    /// Returns whether any packet had arrived.
    #[inline(always)]
    pub fn receive(&mut self, mut deliver: impl FnMut(usize, Packet<M, N>)) -> bool {
        let mut received = self.lanes.receive(
            #[inline(always)]
            |from, packet| {
                if let Packet::Message(message) = &packet {
                    self.bytes_in_transit -= message.bytes(self.model);
                }
                deliver(self.local.start + from, packet);
            },
        );
        if let Some(remote) = self.remote.as_mut().filter(|_| cfg!(feature = "mpi")) {
            received += remote.receive(&mut |from, packet| deliver(from, packet.map_count(N::from_bits)));
        }
        self.balance -= received as i64;
        received > 0
    }

    /// Like `receive`, while no GVT algorithm is running: all but messages are dropped.
    pub fn receive_into(&mut self, pending: &mut Pending<M, N>) -> bool {
        let model = self.model;
        self.receive(|_, packet| {
            if let Packet::Message(message) = packet {
                pending.push(message, model);
            }
        })
    }

    /// Adds a message to the multirouter's next round.
    pub fn route(&mut self, to: usize, message: Message<M, N>) {
        if let Some(remote) =
            self.remote.as_mut().filter(|_| cfg!(feature = "mpi") && !self.local.contains(&to))
        {
            return remote.route(to, message.map_count(N::into));
        }
        self.bytes_in_transit += message.bytes(self.model);
        self.router.send(to - self.local.start, message);
    }

    pub fn nb_route(&mut self) {
        self.router.nb_route();
        self.remote.iter_mut().for_each(|remote| remote.nb_route());
        (self.routes, self.is_routing) = (self.routes + 1, true);
    }

    /// Returns whether no round of the multirouter is open any more. Some messages may arrive before that.
    pub fn finish_routing(&mut self, mut deliver: impl FnMut(Message<M, N>)) -> bool {
        let model = self.model;
        let mut from_remote = |message: Message<M, u128>| deliver(message.map_count(N::from_bits));
        if self.is_routing
            && self.remote.as_mut().is_none_or(|remote| remote.finish_routing(&mut from_remote))
        {
            self.is_routing = !self.router.nb_check(|_, message| {
                self.bytes_in_transit -= message.bytes(model);
                deliver(message);
            });
        }
        !self.is_routing
    }

    /// Leaves no round of the multirouter open, when the most that any worker has begun is `routes`.
    pub fn complete_routing(&mut self, routes: u64, pending: &mut Pending<M, N>) -> Result<(), Failure> {
        if self.routes < routes {
            self.nb_route();
        }
        let model = self.model;
        self.wait_for(|links| links.finish_routing(|message| pending.push(message, model)).then_some(()))
    }

    /// Waits for all workers, and returns the merge of their summaries.
    pub fn reduce(&mut self, own: SyncSummary) -> Result<SyncSummary, Failure> {
        self.syncs.nb_start(own);
        self.wait_for(|links| links.syncs.nb_check())
    }

    /// Leaves nothing on the network between ranks, and no open call of SPEEDES, which must not go on.
    ///
    /// All workers call it together. Once each has sent its last, a sum of zero means that all have arrived.
    pub fn drain_network(&mut self, pending: &mut Pending<M, N>) -> Result<(), Failure> {
        while self.remote.is_some() {
            self.publish();
            self.receive_into(pending);
            let all =
                self.reduce(self.remote.as_ref().map_or(SyncSummary::NOTHING, |remote| remote.traffic()))?;
            if all.in_flight == 0 {
                return self.wait_for(|links| links.remote()?.catch_up(all.gvt_calls).then_some(()));
            }
        }
        Ok(())
    }

    /// Keeps the network between ranks moving. Returns whether anything did.
    pub fn relay(&mut self) -> Result<bool, Error> {
        self.remote.as_mut().map_or(Ok(false), |remote| remote.relay(self.sync_request))
    }

    /// Waits until `ready` answers, or the run is given up.
    #[inline]
    pub fn wait_for<T>(&mut self, mut ready: impl FnMut(&mut Self) -> Option<T>) -> Result<T, Failure> {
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
        match self.remote.as_mut().and_then(|remote| remote.nap()) {
            Some(Duration::ZERO) => thread::yield_now(),
            nap => self.waiter.idle(timeout.into_iter().chain(nap).min()),
        }
    }

    pub fn stop_waiting(&mut self) {
        self.remote.iter_mut().for_each(|remote| remote.stop_waiting());
        self.waiter.reset();
    }
}
