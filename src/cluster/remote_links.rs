//! A worker's links to other ranks, where packets turn into bytes.

use std::mem;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::codec::{decode, encode};
use super::live_relay::{LiveMessage, LiveRelay};
use super::sync_relay::SyncRelay;
use crate::comm::SyncRequest;
use crate::comm::mpi::{Patience, Rounds, SpanningLanes, SpanningRouter, World, lock};
use crate::executor::{Arrival, Deliver, LiveHost, Network, Signal, SyncSummary, WritePayload};
use crate::gvt::speedes::Count;
use crate::kernel::{Error, Placement};
use crate::live::requests::LiveRequests;
use crate::queue::Header;
use crate::run::core::Core;

/// The first byte of each item in a lane.
const MESSAGE: u8 = 0;
const SIGNAL: u8 = 1;
const LIVE: u8 = 2;

/// What the endpoints of one rank share.
pub(super) struct Gateway<'a> {
    pub world: &'a Arc<World>,
    pub core: &'a dyn Core,
    /// For the error if its events do not survive the journey.
    pub event_type: &'static str,
    /// On the other ranks of a live run, the copy of rank 0's requests.
    pub requests: Option<&'a LiveRequests>,
    pub threads: usize,
    /// How much of a send count is in use.
    pub count_bytes: usize,
    /// The two collectives of SPEEDES GVT.
    pub barrier: Rounds<Option<()>>,
    pub count: Rounds<Option<Count>>,
    pub sync_relay: Mutex<SyncRelay>,
}

impl Gateway<'_> {
    /// How many barriers and counts SPEEDES has started on this rank.
    pub fn gvt_calls(&self) -> [u64; 2] {
        [self.barrier.started(), self.count.started()]
    }

    pub fn catch_up(&self, [barriers, counts]: [u64; 2]) -> bool {
        self.barrier.catch_up(barriers) & self.count.catch_up(counts)
    }

    #[inline(always)]
    fn pack(&self, header: Header<u128>, payload: WritePayload, bytes: &mut Vec<u8>) -> Result<(), Error> {
        header.write(self.count_bytes, bytes);
        payload(bytes)
    }

    /// The message at the front of `bytes`, in a model of so many `lps`.
    #[inline(always)]
    fn unpack<'r, 'b>(&self, bytes: &'r mut &'b [u8], lps: u32) -> Result<Arrival<'r, 'b>, Error> {
        match Header::read(self.count_bytes, bytes).filter(|header| header.receiver < lps) {
            Some(header) => Ok(Arrival::Message(header, bytes)),
            None => Err(Error::Cluster(format!("{} reads other bytes than it writes", self.event_type))),
        }
    }
}

pub(super) struct Endpoint<'a> {
    /// Within its rank. Only worker 0 calls MPI, and waits for the network.
    id: usize,
    gateway: &'a Gateway<'a>,
    placement: &'a Placement,
    lanes: SpanningLanes,
    router: SpanningRouter,
    is_routing: bool,
    unpublished: usize,
    /// Packets and live messages sent minus those received.
    in_flight: i64,
    live: LiveRelay,
    /// The first value that could not be written or read. The worker fails before it next heeds GVT.
    error: Option<Error>,
    patience: Patience,
}

/// Writes one item, or nothing at all.
#[inline(always)]
fn write(
    error: &mut Option<Error>,
    bytes: &mut Vec<u8>,
    item: impl FnOnce(&mut Vec<u8>) -> Result<(), Error>,
) {
    let len = bytes.len();
    if let Err(cause) = item(bytes) {
        bytes.truncate(len);
        error.get_or_insert(cause);
    }
}

impl<'a> Endpoint<'a> {
    pub fn new(
        id: usize,
        gateway: &'a Gateway<'a>,
        placement: &'a Placement,
        lanes: SpanningLanes,
        router: SpanningRouter,
    ) -> Self {
        let (live, patience) = (LiveRelay::default(), Patience::default());
        Self {
            id,
            gateway,
            placement,
            lanes,
            router,
            is_routing: false,
            unpublished: 0,
            in_flight: 0,
            live,
            error: None,
            patience,
        }
    }

    /// The GVT algorithm does not count these, so that no stream of them can keep it from finding none in transit.
    fn send_live(&mut self, to: usize, message: &LiveMessage) {
        self.in_flight += 1;
        write(&mut self.error, self.lanes.bag.to(to), |bytes| encode(&(LIVE, message), bytes));
    }
}

impl Network for Endpoint<'_> {
    fn send(&mut self, to: usize, header: Header<u128>, payload: WritePayload) {
        (self.unpublished, self.in_flight) = (self.unpublished + 1, self.in_flight + 1);
        write(&mut self.error, self.lanes.bag.to(to), |bytes| {
            bytes.push(MESSAGE);
            self.gateway.pack(header, payload, bytes)
        });
    }

    fn send_signal(&mut self, to: usize, signal: &Signal) {
        (self.unpublished, self.in_flight) = (self.unpublished + 1, self.in_flight + 1);
        write(&mut self.error, self.lanes.bag.to(to), |bytes| encode(&(SIGNAL, signal), bytes));
    }

    fn publish(&mut self) -> usize {
        self.lanes.publish();
        mem::take(&mut self.unpublished)
    }

    fn receive(&mut self, deliver: Deliver) -> usize {
        let (lps, mut packets) = (self.placement.lps(), 0);
        self.lanes.receive(|parcel| {
            let mut bytes = &parcel.bytes[..];
            while let Some(&kind) = bytes.split_off_first() {
                let received = match kind {
                    MESSAGE => {
                        self.gateway.unpack(&mut bytes, lps).and_then(|message| deliver(parcel.from, message))
                    }
                    SIGNAL => {
                        decode(&mut bytes).and_then(|signal| deliver(parcel.from, Arrival::Signal(signal)))
                    }
                    _ => decode(&mut bytes).map(|message| self.live.arrived.push(message)),
                };
                self.in_flight -= 1;
                if let Err(error) = received {
                    self.error.get_or_insert(error);
                    return;
                }
                packets += usize::from(kind != LIVE);
            }
        });
        packets
    }

    fn route(&mut self, to: usize, header: Header<u128>, payload: WritePayload) {
        write(&mut self.error, self.router.bag.to(to), |bytes| self.gateway.pack(header, payload, bytes));
    }

    fn nb_route(&mut self) {
        self.router.nb_route();
        self.is_routing = true;
    }

    fn finish_routing(&mut self, deliver: Deliver) -> bool {
        self.is_routing = self.is_routing
            && !self.router.nb_check(|parcel| {
                let mut bytes = &parcel.bytes[..];
                while !bytes.is_empty() && self.error.is_none() {
                    let message = self.gateway.unpack(&mut bytes, self.placement.lps());
                    self.error = message.and_then(|message| deliver(parcel.from, message)).err();
                }
            });
        !self.is_routing
    }

    fn relay(&mut self, sync_request: &SyncRequest) -> Result<bool, Error> {
        if self.id == 0 {
            lock(&self.gateway.sync_relay).relay_request(sync_request);
        }
        self.error.take().map_or_else(|| Ok(self.lanes.relay()), Err)
    }

    fn nap(&mut self) -> Option<Duration> {
        (self.id == 0).then(|| self.patience.nap().unwrap_or_default())
    }

    fn stop_waiting(&mut self) {
        self.patience = Patience::default();
    }

    fn traffic(&self) -> SyncSummary {
        SyncSummary { in_flight: self.in_flight, gvt_calls: self.gateway.gvt_calls(), ..SyncSummary::NOTHING }
    }

    fn catch_up(&mut self, gvt_calls: [u64; 2]) -> bool {
        self.id > 0 || self.gateway.catch_up(gvt_calls)
    }

    fn relay_live(&mut self, host: &dyn LiveHost, owes_round: &mut bool, is_backed_up: bool) -> bool {
        let (Gateway { core, threads, .. }, has_arrived) = (self.gateway, !self.live.arrived.is_empty());
        let relayed = match self.gateway.requests {
            Some(copy) => {
                if is_backed_up && mem::take(owes_round) {
                    self.live.outgoing.push((0, LiveMessage::BackedUp));
                }
                self.live.follow(copy, *core)
            }
            None if self.id == 0 => self.live.lead(host, *core, self.placement, *threads, owes_round),
            None => Ok(()),
        };
        self.error = self.error.take().or(relayed.err());
        let outgoing = mem::take(&mut self.live.outgoing);
        for (to, message) in &outgoing {
            self.send_live(*to, message);
        }
        has_arrived || !outgoing.is_empty()
    }

    fn send_barrier(&mut self, time: u64, lp: u32) {
        self.send_live(0, &LiveMessage::Barrier { time, lp });
    }
}
