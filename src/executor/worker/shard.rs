//! What every executor on workers needs of the model's LPs and events.

use super::{OutputSlots, Uncommitted};
#[cfg(feature = "mpi")]
use crate::executor::Network;
use crate::executor::signal::{Reception, Signal};
use crate::kernel::{Error, PendingSize};
use crate::model::order::Key;
#[cfg(feature = "mpi")]
use crate::queue::Header;

/// One worker's LPs, its queue of pending events, and its ends of all that carries the model's values.
///
/// An executor may keep events outside the queue. It must move them there before it lets another part count or search them.
pub(crate) trait Shard {
    /// Makes the LPs that `lps` names, until events take more than `most_bytes`. Returns false if an `init` has failed.
    fn init(
        &mut self,
        lps: &mut dyn Iterator<Item = u32>,
        most_bytes: isize,
        uncommitted: &mut Uncommitted,
    ) -> bool;
    /// Queues the injections for its own LPs.
    fn take_injections(&mut self);
    /// The values of its output that waits for GVT.
    fn outputs(&mut self) -> &mut dyn OutputSlots;

    // The queue.

    fn queued(&mut self) -> PendingSize;
    /// The key of the next message, or [`Key::MAX`].
    fn queue_front(&mut self) -> Key;
    /// Whether any event that has not been cancelled is queued. No speculation may be left.
    fn has_events(&mut self) -> bool;
    /// Whether a purge might free more than these `bytes`.
    fn may_hide(&mut self, bytes: usize) -> bool;
    /// Drops all that has been cancelled. No speculation may be left.
    fn purge(&mut self);

    // The lanes and the multirouter, within this rank. `Links` drives them.

    /// The bytes of the events that it has sent, less those of the events that it has received.
    fn bytes_in_transit(&mut self) -> isize;
    fn send_signal(&mut self, to: usize, signal: Signal);
    /// Makes what has been sent through the lanes visible. Returns how many packets that is.
    fn publish(&mut self) -> usize;
    /// Queues the messages that have come through the lanes. Returns how many packets there were.
    fn receive(&mut self, reception: &mut Reception) -> usize;
    /// Begins a round of the multirouter. Returns how many messages it hands over.
    fn nb_route(&mut self) -> usize;
    /// Returns true, which ends the round, once every worker has begun it.
    fn nb_check(&mut self) -> bool;
    /// Adds the messages that the multirouter has brought to the pending events.
    fn take_routed(&mut self);

    // Other ranks.

    /// Sends the injections for the LPs of other ranks.
    #[cfg(feature = "mpi")]
    fn forward_injections(&mut self);
    /// Gives `network` what has been sent to other ranks through the lanes.
    #[cfg(feature = "mpi")]
    fn encode_sent(&mut self, network: &mut dyn Network);
    /// Gives it the messages for its multirouter, and returns how many they are.
    #[cfg(feature = "mpi")]
    fn encode_routed(&mut self, network: &mut dyn Network) -> usize;
    /// Takes a message whose payload is at the front of `bytes`: into the queue or, if it `is_routed`, as the multirouter's.
    #[cfg(feature = "mpi")]
    fn decode(&mut self, header: Header<u128>, bytes: &mut &[u8], is_routed: bool) -> Result<(), Error>;

    // The search for a zero-delay loop.

    /// Of the events at `time`, the first of the LP with the least number: that number, and its key.
    fn first_by_lp(&mut self, time: u64) -> Option<(u32, Key)>;
    /// Leaves its LPs where any worker of this rank can copy them.
    fn lend_lps(&mut self) -> Result<(), Error>;
    /// Fails if the event `first` begins a loop among the lent LPs that are `at_hand`.
    fn search_for_loop(&mut self, first: (u32, Key), at_hand: &dyn Fn(u32) -> bool) -> Result<(), Error>;
    fn take_back_lps(&mut self);
}
