//! Implements [`Shard`] for the shard of any executor. Each method only picks the parts, so that the code behind it exists once.

use super::Endpoints;
#[cfg(feature = "mpi")]
use super::Mail;
#[cfg(feature = "mpi")]
use crate::executor::Network;
use crate::executor::signal::{Reception, Signal};
use crate::executor::worker::{OutputSlots, Shard, Uncommitted};
use crate::kernel::{Error, Lps, PendingOf, PendingSize, SendCount};
use crate::model::Model;
use crate::model::order::Key;
#[cfg(feature = "mpi")]
use crate::queue::Header;

/// What every executor's shard has.
pub(crate) struct Parts<'p, 'a, M: Model, N: SendCount> {
    pub lps: &'p mut Lps<M::State, N>,
    pub queue: &'p mut PendingOf<M, N>,
    pub endpoints: &'p mut Endpoints<'a, M, N>,
}

/// An executor's shard, for a model that lives for `'a`.
pub(crate) trait TypedShard<'a> {
    type Model: Model + 'a;
    type Count: SendCount;

    fn parts(&mut self) -> Parts<'_, 'a, Self::Model, Self::Count>;
    /// As [`Shard::outputs`].
    fn output_slots(&mut self) -> &mut dyn OutputSlots;
    /// As [`Shard::take_routed`].
    fn file_routed(&mut self);
}

impl<'a, X: TypedShard<'a>> Shard for X {
    fn init(
        &mut self,
        numbers: &mut dyn Iterator<Item = u32>,
        most_bytes: isize,
        uncommitted: &mut Uncommitted,
    ) -> bool {
        let Parts { lps, queue, endpoints } = self.parts();
        endpoints.init(lps, queue, numbers, most_bytes, uncommitted)
    }

    fn take_injections(&mut self) {
        let Parts { queue, endpoints, .. } = self.parts();
        endpoints.take_injections(queue);
    }

    fn outputs(&mut self) -> &mut dyn OutputSlots {
        self.output_slots()
    }

    fn queued(&mut self) -> PendingSize {
        self.parts().queue.size()
    }

    fn queue_front(&mut self) -> Key {
        self.parts().queue.front()
    }

    fn has_events(&mut self) -> bool {
        let Parts { queue, endpoints, .. } = self.parts();
        queue.has_events(endpoints.model)
    }

    fn may_hide(&mut self, bytes: usize) -> bool {
        self.parts().queue.may_hide(bytes)
    }

    fn purge(&mut self) {
        let Parts { queue, endpoints, .. } = self.parts();
        queue.purge(endpoints.model);
    }

    fn bytes_in_transit(&mut self) -> isize {
        self.parts().endpoints.mail.bytes_in_transit()
    }

    fn send_signal(&mut self, to: usize, signal: Signal) {
        self.parts().endpoints.mail.send_signal(to, signal);
    }

    fn publish(&mut self) -> usize {
        self.parts().endpoints.mail.publish()
    }

    fn receive(&mut self, reception: &mut Reception) -> usize {
        let Parts { queue, endpoints, .. } = self.parts();
        endpoints.mail.receive(queue, reception, endpoints.model)
    }

    fn nb_route(&mut self) -> usize {
        self.parts().endpoints.mail.nb_route()
    }

    fn nb_check(&mut self) -> bool {
        self.parts().endpoints.mail.nb_check()
    }

    fn take_routed(&mut self) {
        self.file_routed();
    }

    #[cfg(feature = "mpi")]
    fn forward_injections(&mut self) {
        self.parts().endpoints.forward_injections();
    }

    #[cfg(feature = "mpi")]
    fn encode_sent(&mut self, network: &mut dyn Network) {
        let endpoints = self.parts().endpoints;
        let codec = &endpoints.shared().codecs().event;
        endpoints.mail.encode_sent(network, codec);
    }

    #[cfg(feature = "mpi")]
    fn encode_routed(&mut self, network: &mut dyn Network) -> usize {
        let endpoints = self.parts().endpoints;
        let codec = &endpoints.shared().codecs().event;
        endpoints.mail.encode_routed(network, codec)
    }

    #[cfg(feature = "mpi")]
    fn decode(&mut self, header: Header<u128>, bytes: &mut &[u8], is_routed: bool) -> Result<(), Error> {
        let Parts { queue, endpoints, .. } = self.parts();
        let message = Mail::<X::Model, X::Count>::decode(header, bytes, &endpoints.shared().codecs().event)?;
        if is_routed {
            endpoints.mail.add_routed(message, endpoints.model);
        } else {
            queue.add(message, endpoints.model);
        }
        Ok(())
    }

    fn first_by_lp(&mut self, time: u64) -> Option<(u32, Key)> {
        self.parts().queue.first_by_lp(time)
    }

    fn lend_lps(&mut self) -> Result<(), Error> {
        let Parts { lps, endpoints, .. } = self.parts();
        endpoints.lend_lps(lps)
    }

    fn search_for_loop(&mut self, first: (u32, Key), at_hand: &dyn Fn(u32) -> bool) -> Result<(), Error> {
        let Parts { queue, endpoints, .. } = self.parts();
        endpoints.search_for_loop(queue, first, at_hand)
    }

    fn take_back_lps(&mut self) {
        let Parts { lps, endpoints, .. } = self.parts();
        endpoints.take_back_lps(lps);
    }
}
