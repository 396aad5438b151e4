//! The messages that the algorithms send each other. They are plain data.

use crate::model::order::Key;

/// What an algorithm attaches to a message: a colour, a quantum, a serial number.
pub(crate) type Tag = u64;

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
    Cut(MatternToken),
    /// Choe and Tropper's token.
    Snapshot(SnapshotToken),
    /// Choe and Tropper's update.
    RoundResult(RoundResult),
    /// A time quantum has ended.
    Report(Report),
}

impl Control {
    /// Whether this answers an event message, and so belongs to no round.
    pub fn is_acknowledgement(&self) -> bool {
        matches!(self, Self::Acknowledgement { .. })
    }

    /// Whether this only spreads the result of a round that is over.
    pub fn is_update(&self) -> bool {
        matches!(self, Self::Update(_) | Self::RoundResult(_))
    }

    /// All workers of a run use one algorithm, so none gets another's messages.
    pub(super) fn foreign(&self) -> ! {
        unreachable!("{self:?} belongs to another GVT algorithm")
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct MatternToken {
    pub round: u64,
    /// The least LVT on this lap.
    pub lvt: Key,
    /// The least key of a black message.
    pub ts: Key,
    /// For each worker, the white messages sent to it less those it received.
    pub count: Vec<i64>,
}

/// The greatest wins the election.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Candidate {
    pub load: u64,
    pub id: usize,
}

#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SnapshotToken {
    pub round: u64,
    pub initiator: Candidate,
    /// The least LVT seen.
    pub lvt: Key,
    /// The least key of a black message.
    pub ts: Key,
    /// The white messages sent less those received, over the workers visited on this lap.
    pub count: i64,
    /// The sum of their loads.
    pub load: u64,
}

/// The result of a round.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct RoundResult {
    pub gvt: Key,
    pub initiator: usize,
    /// The initiator stays, so nobody else is to start the next round.
    pub stays: bool,
}

/// What a processor, or a master for all below it, has to say since its last report.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Report {
    /// All sends of the quanta before this one have now been reported.
    pub until: u64,
    pub lvt: Key,
    /// Changes to the accounts of these quanta.
    pub quanta: Vec<(u64, Account)>,
}

/// The messages of one quantum.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Account {
    /// Those sent less those received.
    pub transit: i64,
    /// The least key sent.
    pub mvt: Key,
}

impl Account {
    pub const EMPTY: Self = Self { transit: 0, mvt: Key::MAX };

    pub fn add(&mut self, other: Self) {
        self.transit += other.transit;
        self.mvt = self.mvt.min(other.mvt);
    }
}
