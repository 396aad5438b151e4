//! A worker's links to other ranks, where packets turn into bytes.

use std::mem;

use super::errands::{Errand, Errands};
use super::links::Packet;
use super::meeting::Minutes;
use super::{Failure, Worker};
use crate::comm::mpi::{Patience, SpanningLanes, SpanningReduction, SpanningRouter};
use crate::comm::{Reduce, Team};
use crate::engine::Error;
use crate::engine::cancellation::Cancellation;
use crate::engine::cluster::{Network, decode, encode};
use crate::engine::envelope::{Envelope, Header};
use crate::model::Model;

/// The first byte of each item in a lane.
const MESSAGE: u8 = 0;
const SIGNAL: u8 = 1;
const ERRAND: u8 = 2;

pub(super) struct Far<'a, M: Model> {
    pub network: &'a Network<'a, M>,
    model: &'a M,
    lanes: SpanningLanes,
    router: SpanningRouter,
    is_routing: bool,
    unpublished: usize,
    /// Packets and errands sent minus those received.
    pub in_flight: i64,
    pub exported: isize,
    pub errands: Errands<M>,
    /// The first value that could not be written or read. The worker fails before it next heeds GVT.
    error: Option<Error>,
    /// Only the gateway waits for the network.
    pub patience: Option<Patience>,
}

impl<'a, M: Model> Far<'a, M> {
    pub fn for_team(
        network: &'a Network<'a, M>,
        model: &'a M,
        team: &Team,
    ) -> impl Iterator<Item = (Box<Self>, Box<dyn Reduce<Minutes>>)> {
        let lanes = SpanningLanes::team(team, network.world, &network.mail);
        let routers = SpanningRouter::team(team, network.world, &network.router);
        let meetings = SpanningReduction::team(team, Minutes::merge, &network.meetings);
        lanes.into_iter().zip(routers).zip(meetings).enumerate().map(
            move |(id, ((lanes, router), meetings))| {
                let far = Self {
                    network,
                    model,
                    lanes,
                    router,
                    is_routing: false,
                    unpublished: 0,
                    in_flight: 0,
                    exported: 0,
                    errands: Errands::new(),
                    error: None,
                    patience: (id == 0).then(Patience::default),
                };
                (Box::new(far), Box::new(meetings) as _)
            },
        )
    }

    /// Writes one item for `to`, or nothing at all.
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

    #[inline(never)]
    pub fn send<C: Cancellation<M>>(&mut self, to: usize, packet: Packet<M, C>) {
        (self.unpublished, self.in_flight) = (self.unpublished + 1, self.in_flight + 1);
        Self::write(&mut self.error, self.lanes.bag.to(to), |bytes| match &packet {
            Packet::Message(message) => {
                self.exported += message.bytes(self.model);
                bytes.push(MESSAGE);
                pack(message, self.network, bytes)
            }
            Packet::Signal(signal) => encode(&(SIGNAL, signal), bytes),
        });
    }

    /// The GVT algorithm does not count errands, so that no stream of them can keep it from finding none in transit.
    pub fn send_errand(&mut self, to: usize, errand: &Errand) {
        self.in_flight += 1;
        Self::write(&mut self.error, self.lanes.bag.to(to), |bytes| encode(&(ERRAND, errand), bytes));
    }

    pub fn publish(&mut self) -> usize {
        self.lanes.publish();
        mem::take(&mut self.unpublished)
    }

    #[inline(never)]
    pub fn receive<C: Cancellation<M>>(&mut self, mut deliver: impl FnMut(usize, Packet<M, C>)) -> usize {
        let mut packets = 0;
        self.lanes.receive(|parcel| {
            let mut bytes = &parcel.bytes[..];
            while let Some(&kind) = bytes.split_off_first() {
                let packet = match kind {
                    MESSAGE => unpack(&mut bytes, self.network).map(|message| {
                        self.exported -= message.bytes(self.model);
                        Some(Packet::Message(message))
                    }),
                    SIGNAL => decode(&mut bytes).map(|signal| Some(Packet::Signal(signal))),
                    _ => decode(&mut bytes).map(|errand| self.errands.arrived.push(errand)).map(|()| None),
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

    pub fn route<C: Cancellation<M>>(&mut self, to: usize, message: &Envelope<M, C>) {
        self.exported += message.bytes(self.model);
        Self::write(&mut self.error, self.router.bag.to(to), |bytes| pack(message, self.network, bytes));
    }

    pub fn nb_route(&mut self) {
        self.router.nb_route();
        self.is_routing = true;
    }

    /// Returns whether the round is over.
    pub fn finish_routing<C: Cancellation<M>>(&mut self, mut deliver: impl FnMut(Envelope<M, C>)) -> bool {
        self.is_routing = self.is_routing
            && !self.router.nb_check(|parcel| {
                let mut bytes = &parcel.bytes[..];
                while !bytes.is_empty() && self.error.is_none() {
                    match unpack(&mut bytes, self.network) {
                        Ok(message) => {
                            self.exported -= message.bytes(self.model);
                            deliver(message);
                        }
                        Err(error) => self.error = Some(error),
                    }
                }
            });
        !self.is_routing
    }

    pub fn fail(&mut self, error: Error) {
        self.error.get_or_insert(error);
    }
}

#[inline(always)]
fn pack<M: Model, C: Cancellation<M>>(
    message: &Envelope<M, C>,
    network: &Network<M>,
    bytes: &mut Vec<u8>,
) -> Result<(), Error> {
    message.write(bytes);
    message.payload().map_or(Ok(()), |event| (network.codec.event.encode)(event, bytes))
}

#[inline(always)]
fn unpack<M: Model, C: Cancellation<M>>(
    bytes: &mut &[u8],
    network: &Network<M>,
) -> Result<Envelope<M, C>, Error> {
    let header =
        Header::read(bytes, C::count_from).filter(|header| header.receiver < network.placement.lps());
    match header {
        Some(header) if header.is_event() => {
            Ok(Envelope::event(header, (network.codec.event.decode)(bytes)?))
        }
        Some(header) => Ok(Envelope::empty(header)),
        None => Err(Error::Cluster(format!(
            "{} reads other bytes than it writes",
            std::any::type_name::<M::Event>()
        ))),
    }
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// The gateway relays for its rank. Returns whether anything moved.
    pub(super) fn tend_network(&mut self) -> Result<bool, Failure> {
        let Some(far) = &mut self.links.far else { return Ok(false) };
        if self.id == 0 {
            far.network.relay_summons(&self.shared.summons);
        }
        far.error.take().map_or_else(|| Ok(far.lanes.relay()), |error| Err(error.into()))
    }

    /// Leaves nothing on the network: no packet, no errand, and no open call of SPEEDES, which must not go on.
    ///
    /// All workers call it together. Once each has sent its last, a sum of zero means that all have arrived.
    pub(super) fn drain_network(&mut self) -> Result<(), Failure> {
        let Some(network) = self.shared.plan.network else { return Ok(()) };
        self.publish();
        let calls = loop {
            self.receive(false);
            let (in_flight, gvt_calls) =
                (self.links.far.as_ref().map_or(0, |far| far.in_flight), network.gvt_calls());
            let minutes = self.meet(Minutes { in_flight, gvt_calls, ..self.minutes() })?;
            if minutes.in_flight == 0 {
                break minutes.gvt_calls;
            }
        };
        self.wait_for(|worker| (worker.id > 0 || network.catch_up(calls)).then_some(()))
    }
}
