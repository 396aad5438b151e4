//! A worker's links to other ranks, where packets turn into bytes.

use std::mem;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::codec::{Codec, decode, encode};
use super::live_relay::{LiveMessage, LiveRelay};
use super::sync_relay::SyncRelay;
use crate::comm::SyncRequest;
use crate::comm::mpi::{Patience, Rounds, SpanningLanes, SpanningRouter, World, lock};
use crate::executor::{LiveHost, Packet, RemoteLinks, Signal, SyncSummary};
use crate::gvt::speedes::Count;
use crate::kernel::{Error, Placement};
use crate::live::requests::LiveRequests;
use crate::model::Model;
use crate::queue::{Header, Message};

/// The first byte of each item in a lane.
const MESSAGE: u8 = 0;
const SIGNAL: u8 = 1;
const LIVE: u8 = 2;

/// What the endpoints of one rank share.
pub(super) struct Gateway<'a, M: Model> {
    pub world: &'a Arc<World>,
    pub codec: &'a Codec<M>,
    /// On the other ranks of a live run, the copy of rank 0's requests.
    pub requests: Option<&'a LiveRequests<M>>,
    pub threads: usize,
    /// How much of a send count is in use.
    pub count_bytes: usize,
    /// The two collectives of SPEEDES GVT.
    pub barrier: Rounds<Option<()>>,
    pub count: Rounds<Option<Count>>,
    pub sync_relay: Mutex<SyncRelay>,
}

impl<M: Model> Gateway<'_, M> {
    /// How many barriers and counts SPEEDES has started on this rank.
    pub fn gvt_calls(&self) -> [u64; 2] {
        [self.barrier.started(), self.count.started()]
    }

    pub fn catch_up(&self, [barriers, counts]: [u64; 2]) -> bool {
        self.barrier.catch_up(barriers) & self.count.catch_up(counts)
    }

    #[inline(always)]
    fn pack(&self, message: &Message<M, u128>, bytes: &mut Vec<u8>) -> Result<(), Error> {
        message.write(self.count_bytes, bytes);
        message.payload().map_or(Ok(()), |event| (self.codec.event.encode)(event, bytes))
    }

    #[inline(always)]
    fn unpack(&self, bytes: &mut &[u8], lps: u32) -> Result<Message<M, u128>, Error> {
        match Header::read(self.count_bytes, bytes).filter(|header| header.receiver < lps) {
            Some(header) if header.is_event() => {
                Ok(Message::event(header, (self.codec.event.decode)(bytes)?))
            }
            Some(header) => Ok(Message::empty(header)),
            None => Err(Error::Cluster(format!(
                "{} reads other bytes than it writes",
                std::any::type_name::<M::Event>()
            ))),
        }
    }
}

pub(super) struct Endpoint<'a, M: Model> {
    /// Within its rank. Only worker 0 calls MPI, and waits for the network.
    id: usize,
    gateway: &'a Gateway<'a, M>,
    placement: &'a Placement,
    lanes: SpanningLanes,
    router: SpanningRouter,
    is_routing: bool,
    unpublished: usize,
    /// Packets and live messages sent minus those received.
    in_flight: i64,
    live: LiveRelay<M>,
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

impl<'a, M: Model> Endpoint<'a, M> {
    pub fn new(
        id: usize,
        gateway: &'a Gateway<'a, M>,
        placement: &'a Placement,
        lanes: SpanningLanes,
        router: SpanningRouter,
    ) -> Self {
        let (live, patience) = (LiveRelay::new(), Patience::default());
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

impl<M: Model> RemoteLinks<M> for Endpoint<'_, M> {
    fn send(&mut self, to: usize, packet: Packet<M, u128>) {
        (self.unpublished, self.in_flight) = (self.unpublished + 1, self.in_flight + 1);
        write(&mut self.error, self.lanes.bag.to(to), |bytes| match &packet {
            Packet::Message(message) => {
                bytes.push(MESSAGE);
                self.gateway.pack(message, bytes)
            }
            Packet::Signal(signal) => encode(&(SIGNAL, signal), bytes),
        });
    }

    fn publish(&mut self) -> usize {
        self.lanes.publish();
        mem::take(&mut self.unpublished)
    }

    fn receive(&mut self, deliver: &mut dyn FnMut(usize, Packet<M, u128>)) -> usize {
        let mut packets = 0;
        self.lanes.receive(|parcel| {
            let mut bytes = &parcel.bytes[..];
            while let Some(&kind) = bytes.split_off_first() {
                let packet = match kind {
                    MESSAGE => self
                        .gateway
                        .unpack(&mut bytes, self.placement.lps())
                        .map(|message| Some(Packet::Message(message))),
                    SIGNAL => decode::<Signal>(&mut bytes).map(|signal| Some(Packet::Signal(signal))),
                    _ => decode(&mut bytes).map(|message| self.live.arrived.push(message)).map(|()| None),
                };
                self.in_flight -= 1;
                match packet {
                    Ok(Some(packet)) => {
                        packets += 1;
                        deliver(parcel.from, packet);
                    }
                    Ok(None) => {}
                    Err(error) => {
                        self.error.get_or_insert(error);
                        return;
                    }
                }
            }
        });
        packets
    }

    fn route(&mut self, to: usize, message: Message<M, u128>) {
        write(&mut self.error, self.router.bag.to(to), |bytes| self.gateway.pack(&message, bytes));
    }

    fn nb_route(&mut self) {
        self.router.nb_route();
        self.is_routing = true;
    }

    fn finish_routing(&mut self, deliver: &mut dyn FnMut(Message<M, u128>)) -> bool {
        self.is_routing = self.is_routing
            && !self.router.nb_check(|parcel| {
                let mut bytes = &parcel.bytes[..];
                while !bytes.is_empty() && self.error.is_none() {
                    match self.gateway.unpack(&mut bytes, self.placement.lps()) {
                        Ok(message) => deliver(message),
                        Err(error) => self.error = Some(error),
                    }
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

    fn relay_live(&mut self, host: &dyn LiveHost<M>, owes_round: &mut bool, is_backed_up: bool) -> bool {
        let (Gateway { codec, threads, .. }, has_arrived) = (self.gateway, !self.live.arrived.is_empty());
        let relayed = match self.gateway.requests {
            Some(copy) => {
                if is_backed_up && mem::take(owes_round) {
                    self.live.outgoing.push((0, LiveMessage::BackedUp));
                }
                self.live.follow(copy, codec)
            }
            None if self.id == 0 => self.live.lead(host, codec, self.placement, *threads, owes_round),
            None => Ok(()),
        };
        self.error = self.error.take().or(relayed.err());
        let outgoing = mem::take(&mut self.live.outgoing);
        outgoing.iter().for_each(|(to, message)| self.send_live(*to, message));
        has_arrived || !outgoing.is_empty()
    }

    fn send_barrier(&mut self, time: u64, lp: u32) {
        self.send_live(0, &LiveMessage::Barrier { time, lp });
    }
}
