//! The seam between a worker and its GVT algorithm.
//!
//! An algorithm is a state machine. It reads no clock and starts no thread, so the engine, the lab and loom
//! all drive the same code. Its host repeats this pass:
//!
//! ```text
//! unless flow() is Silent:
//!     publish the messages sent since the last pass
//!     published(the least key among them)
//!     receive all that has arrived           on_receive for each, if the algorithm tags messages
//! on_control for each control message, then tick
//! carry out the orders
//! process some events                        on_send for each message to another worker, likewise
//! ```
//!
//! "Message" covers antimessages too, and its key is its receive time. A host that finds nothing to do
//! sleeps until a message arrives, `comm` wakes it, or the alarm is due.

use std::time::Duration;

use super::control::{Control, Tag};
use crate::model::order::Key;

/// One worker's part of a GVT algorithm.
pub(crate) trait Algorithm: Send {
    /// Whether [`on_send`](Self::on_send) and [`on_receive`](Self::on_receive) are to be called.
    fn tags_messages(&self) -> bool {
        false
    }

    /// A message with this key leaves for the worker `to`.
    fn on_send(&mut self, _to: usize, _key: Key) -> Tag {
        0
    }

    /// A message arrived. From now on it counts in [`Status::local_min`].
    fn on_receive(&mut self, _from: usize, _key: Key, _tag: Tag, _orders: &mut Orders) {}

    /// A control message arrived. Those of one sender keep their order, but not relative to its other messages.
    fn on_control(&mut self, _from: usize, _message: Control, _status: &Status, _orders: &mut Orders) {}

    /// The host has just published messages, none below `least`, and has not yet looked for arrivals.
    /// `least` is [`Key::MAX`] if there were none.
    fn published(&mut self, _least: Key) {}

    /// Called once a pass. It never waits. An estimate is carried out before the next call.
    fn tick(&mut self, status: &Status, orders: &mut Orders);

    /// What the host may do with messages until the next tick.
    fn flow(&self) -> Flow {
        Flow::Open
    }
}

/// The host's state at one instant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Status {
    /// The host's own clock. Clocks of different hosts need not agree.
    pub now: Duration,
    /// The least key among unprocessed events and held-back messages. Only an arrival can lower it, and all
    /// that the host sends from now on is at or above it, or above a later arrival.
    pub local_min: Key,
    /// The least key among the messages that the host holds back.
    pub held_min: Key,
    /// Messages published minus messages received, since the start.
    pub balance: i64,
    /// How much the host wants a new GVT.
    pub demand: Demand,
}

/// How much a worker wants a new GVT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Demand {
    /// It is processing events and can go on.
    None,
    /// One of its triggers has fired since the last estimate.
    Due,
    /// It can process nothing: it is idle, at its end time, or at its limit of optimism or memory.
    Stuck,
}

/// What an algorithm lets its host do with messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    /// Anything.
    Open,
    /// Process events, but hold their messages back. Antimessages still go out.
    RiskFree,
    /// As `RiskFree`, and neither publish nor receive.
    Silent,
}

/// An algorithm's answers. The host empties it every pass.
#[derive(Debug, Default)]
pub(crate) struct Orders {
    /// Control messages to send, each to another worker.
    pub control: Vec<(usize, Control)>,
    /// The end of a round, whether or not GVT rose.
    pub estimate: Option<Estimate>,
    /// Tick again by this reading of the host's clock, even if nothing arrives. Every tick sets it anew.
    pub alarm: Option<Duration>,
    /// The algorithm took a step that may allow another: tick again without sleeping.
    pub stepped: bool,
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

/// The result of a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Estimate {
    /// No unprocessed event and no message in transit is, or will be, below this.
    pub gvt: Key,
    /// What is known about messages that have not arrived.
    pub transit: Transit,
}

/// What a round proves about the messages whose causes are below its GVT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transit {
    /// Nothing, beyond GVT itself.
    Unknown,
    /// Those for this worker with keys below this one have been received; it is at most every `held_min`.
    DeliveredBelow(Key),
    /// All that were published have been received, and every worker gets this same estimate before any starts
    /// another round. If `held`, some worker holds messages back, so all must now call the multirouter.
    Flushed { held: bool },
}
