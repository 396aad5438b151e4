//! What travels in a lane.

use crate::gvt::{Control, Tag};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::Message;

/// With the rare kinds nested and boxed, a packet is no larger than a message.
pub(crate) enum Packet<M: Model, N> {
    Message(Message<M, N>),
    Signal(Signal),
}

#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Signal {
    /// The GVT algorithm's tag for the message that follows.
    Tag(Tag),
    Control(Box<Control>),
    /// Some worker has crossed its event horizon, here.
    Horizon(Box<Key>),
}

impl<M: Model, N: Copy> Packet<M, N> {
    #[inline(always)]
    pub fn map_count<T>(self, map: impl FnOnce(N) -> T) -> Packet<M, T> {
        match self {
            Self::Message(message) => Packet::Message(message.map_count(map)),
            Self::Signal(signal) => Packet::Signal(signal),
        }
    }
}
