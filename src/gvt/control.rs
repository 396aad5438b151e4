//! The messages that the algorithms send each other. They are plain data.

use super::{Estimate, Orders, Tag, Transit, mattern, snapshot, time_quantum};
use crate::model::order::Key;

/// A control message of one of the algorithms.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Control {
    /// The message with this tag has arrived. Samadi marks it with the round that the receiver has reported in.
    Acknowledgement { tag: Tag, mark: Option<u64> },
    /// A round begins.
    Start,
    /// The sender and all below it in the tree have begun.
    Started,
    /// All have begun, so the receiver may report.
    Stop,
    /// The least LVT of the workers that the sender speaks for.
    Lvt(Key),
    /// The new GVT.
    Update(Key),
    /// Preiss's token: the update of one round, the LVT of the next and the start of a third.
    Token { update: Option<Key>, lvt: Key },
    /// Mattern's token.
    Cut(mattern::Token),
    /// Choe and Tropper's token.
    Snapshot(snapshot::Token),
    /// Choe and Tropper's update.
    Verdict(snapshot::Verdict),
    /// A time quantum has ended.
    Report(time_quantum::Report),
}

impl Control {
    /// Whether this answers an event message, and so belongs to no round.
    pub fn is_acknowledgement(&self) -> bool {
        matches!(self, Self::Acknowledgement { .. })
    }

    /// Whether this only spreads the result of a round that is over.
    pub fn is_update(&self) -> bool {
        matches!(self, Self::Update(_) | Self::Verdict(_))
    }

    /// All workers of a run use one algorithm, so none gets another's messages.
    pub(super) fn foreign(&self) -> ! {
        unreachable!("{self:?} belongs to another GVT algorithm")
    }
}

impl Orders {
    pub(super) fn send(&mut self, to: usize, message: Control) {
        self.control.push((to, message));
    }

    pub(super) fn send_all(&mut self, to: impl IntoIterator<Item = usize>, message: &Control) {
        self.control.extend(to.into_iter().map(|to| (to, message.clone())));
    }

    /// Hands the host a new GVT.
    pub(super) fn announce(&mut self, gvt: Key) {
        self.estimate = Some(Estimate { gvt, transit: Transit::Unknown });
    }
}
