//! One worker's ends of the lanes and of the multirouter.

use std::ops::Range;

use crate::comm::{BufferedRouter, Lanes, Team};
#[cfg(feature = "mpi")]
use crate::executor::Network;
use crate::executor::signal::{Reception, Signal};
#[cfg(feature = "mpi")]
use crate::kernel::{Error, codec::Codec};
use crate::kernel::{PendingOf, SendCount};
use crate::model::Model;
use crate::queue::MessageOf;
#[cfg(feature = "mpi")]
use crate::queue::{Header, Message};

/// What travels in a lane.
enum Packet<M: Model, N> {
    Message(MessageOf<M, N>),
    Signal(Signal),
}

/// Workers are named by their numbers among those of all ranks. What is for another rank waits here until it is encoded.
///
/// Invariant: over all workers of a rank, the bytes in transit add up to the events that are on their way within it.
pub(crate) struct Mail<M: Model, N> {
    /// The workers that share this one's memory.
    local: Range<usize>,
    lanes: Lanes<Packet<M, N>>,
    router: BufferedRouter<MessageOf<M, N>>,
    /// Bytes of events sent minus those received.
    bytes_in_transit: isize,
    #[cfg(feature = "mpi")]
    sent_to_other_ranks: Vec<(usize, Packet<M, N>)>,
    #[cfg(feature = "mpi")]
    routed_to_other_ranks: Vec<(usize, MessageOf<M, N>)>,
}

impl<M: Model, N: SendCount> Mail<M, N> {
    /// Gives `take` the ends of each worker of `team`, with its number there.
    pub fn connect(team: &Team, first_worker: usize, take: &mut dyn FnMut(usize, Self)) {
        let (mut lanes, mut routers) = (team.lanes(), team.multirouter());
        while let (Some(own_lanes), Some(router)) = (lanes.pop(), routers.pop()) {
            let mail = Self {
                local: first_worker..first_worker + team.workers(),
                lanes: own_lanes,
                router: BufferedRouter::new(team, router),
                bytes_in_transit: 0,
                #[cfg(feature = "mpi")]
                sent_to_other_ranks: Vec::new(),
                #[cfg(feature = "mpi")]
                routed_to_other_ranks: Vec::new(),
            };
            take(lanes.len(), mail);
        }
    }

    #[inline(always)]
    pub fn bytes_in_transit(&self) -> isize {
        self.bytes_in_transit
    }

    /// Adds a message to the next batch in the lanes.
    #[inline(always)]
    pub fn send(&mut self, to: usize, message: MessageOf<M, N>, model: &M) {
        #[cfg(feature = "mpi")]
        if !self.local.contains(&to) {
            return self.sent_to_other_ranks.push((to, Packet::Message(message)));
        }
        self.bytes_in_transit += message.bytes(model);
        self.lanes.send(to - self.local.start, Packet::Message(message));
    }

    /// [`send`](Self::send) for all but the event loops. It is out of line, so that its code exists once.
    #[inline(never)]
    pub fn send_out_of_line(&mut self, to: usize, message: MessageOf<M, N>, model: &M) {
        self.send(to, message, model);
    }

    #[inline(never)]
    pub fn send_signal(&mut self, to: usize, signal: Signal) {
        #[cfg(feature = "mpi")]
        if !self.local.contains(&to) {
            return self.sent_to_other_ranks.push((to, Packet::Signal(signal)));
        }
        self.lanes.send(to - self.local.start, Packet::Signal(signal));
    }

    #[inline(never)]
    pub fn publish(&mut self) -> usize {
        self.lanes.publish()
    }

    /// Returns how many packets there were.
    #[inline(never)]
    pub fn receive(&mut self, pending: &mut PendingOf<M, N>, reception: &mut Reception, model: &M) -> usize {
        self.lanes.receive(
            #[inline(always)]
            |from, packet| match packet {
                Packet::Message(message) => {
                    self.bytes_in_transit -= message.bytes(model);
                    reception.on_message(self.local.start + from, message.key());
                    pending.push(message, model);
                }
                Packet::Signal(signal) => reception.on_signal(self.local.start + from, signal),
            },
        )
    }

    /// Adds a message to the multirouter's next round.
    #[inline(always)]
    pub fn route(&mut self, to: usize, message: MessageOf<M, N>, model: &M) {
        #[cfg(feature = "mpi")]
        if !self.local.contains(&to) {
            return self.routed_to_other_ranks.push((to, message));
        }
        self.bytes_in_transit += message.bytes(model);
        self.router.send(to - self.local.start, message);
    }

    #[inline(never)]
    pub fn nb_route(&mut self) -> usize {
        self.router.nb_route()
    }

    #[inline(never)]
    pub fn nb_check(&mut self) -> bool {
        self.router.nb_check()
    }

    /// Hands `deliver` each message that the multirouter has brought.
    #[inline(always)]
    pub fn take_routed(&mut self, model: &M, mut deliver: impl FnMut(MessageOf<M, N>)) {
        let mut bytes = 0;
        self.router.deliver(|message| {
            bytes += message.bytes(model);
            deliver(message);
        });
        self.bytes_in_transit -= bytes;
    }
}

#[cfg(feature = "mpi")]
impl<M: Model, N: SendCount> Mail<M, N> {
    pub fn is_local(&self, worker: usize) -> bool {
        self.local.contains(&worker)
    }

    #[inline(never)]
    pub fn encode_sent(&mut self, network: &mut dyn Network, codec: &Codec<M::Event>) {
        for (to, packet) in self.sent_to_other_ranks.drain(..) {
            match packet {
                Packet::Message(message) => {
                    network
                        .send(to, message.map_count(N::into), &|bytes| write_payload(&message, codec, bytes));
                }
                Packet::Signal(signal) => network.send_signal(to, &signal),
            }
        }
    }

    /// Returns how many messages there were.
    #[inline(never)]
    pub fn encode_routed(&mut self, network: &mut dyn Network, codec: &Codec<M::Event>) -> usize {
        let routed = self.routed_to_other_ranks.len();
        for (to, message) in self.routed_to_other_ranks.drain(..) {
            network.route(to, message.map_count(N::into), &|bytes| write_payload(&message, codec, bytes));
        }
        routed
    }

    /// The message with this header, whose payload is at the front of `bytes`.
    pub fn decode(
        header: Header<u128>,
        bytes: &mut &[u8],
        codec: &Codec<M::Event>,
    ) -> Result<MessageOf<M, N>, Error> {
        let header = header.map_count(N::from_bits);
        Ok(if header.is_event() {
            Message::event(header, (codec.read)(bytes)?.0)
        } else {
            Message::empty(header)
        })
    }

    /// Another rank's multirouter has brought a message. It is in transit here until it is [taken](Self::take_routed).
    pub fn add_routed(&mut self, message: MessageOf<M, N>, model: &M) {
        self.bytes_in_transit += message.bytes(model);
        self.router.add_arrival(message);
    }
}

#[cfg(feature = "mpi")]
fn write_payload<T, E, N>(
    message: &Message<T, E, N>,
    codec: &Codec<E>,
    bytes: &mut Vec<u8>,
) -> Result<(), Error> {
    message.payload().map_or(Ok(()), |event| (codec.write)(event, bytes).map(drop))
}
