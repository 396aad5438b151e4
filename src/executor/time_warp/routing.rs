//! Which way a worker's messages to other workers go, and how GVT hears of them.

use std::mem;

use super::gvt_rounds::GvtRounds;
use crate::gvt::Flow;
use crate::model::order::Key;

/// Where the current batch's messages go.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    /// Through the lanes, with risk.
    Direct,
    /// Likewise, each with the GVT algorithm's tag.
    Tagged,
    /// They are held back until their causes commit, or come within Nrisk of GVT.
    Held,
    /// Their causes are final, but they wait for the end of the GVT round.
    HeldFinal,
}

/// A message that a timed event has sent to another worker.
pub(super) struct Tapped {
    pub receiver: u32,
    pub time: u64,
}

/// Invariant: GVT hears of every message that has left its sender and not yet arrived: of a held one through the event
/// horizon, and of one in the lanes through its tag, the balance or the least key published.
pub(super) struct Routing {
    route: Route,
    /// Whether the route is direct and nobody is tapping it.
    is_plain: bool,
    /// While an event is being timed, what it sends.
    tapped: Option<Vec<Tapped>>,
    held_bytes: isize,
    /// The event horizon: at most the least key held back.
    horizon: Key,
    /// At most the least time and rank sent since the last publication, in one number.
    least_unpublished: u128,
}

impl Routing {
    pub fn new() -> Self {
        Self {
            route: Route::Direct,
            is_plain: true,
            tapped: None,
            held_bytes: 0,
            horizon: Key::MAX,
            least_unpublished: u128::MAX,
        }
    }

    /// Decides for the batch that is about to run. Its messages are held unless Nrisk says that it `may_risk` them.
    pub fn choose(&mut self, is_safe: bool, may_risk: bool, rounds: &GvtRounds) {
        self.route = match may_risk && rounds.flow() == Flow::Open {
            false if is_safe => Route::HeldFinal,
            false => Route::Held,
            true if rounds.tags_messages() => Route::Tagged,
            true => Route::Direct,
        };
        self.is_plain = self.route == Route::Direct;
    }

    /// Whether a message goes straight into its lane, with no need to ask for its [route](Self::route_of).
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    pub fn route_of(&mut self, receiver: u32, time: u64) -> Route {
        if let Some(tapped) = &mut self.tapped {
            tapped.push(Tapped { receiver, time });
        }
        self.route
    }

    pub fn start_tapping(&mut self) {
        (self.tapped, self.is_plain) = (Some(Vec::new()), false);
    }

    pub fn stop_tapping(&mut self) -> Vec<Tapped> {
        self.is_plain = self.route == Route::Direct;
        self.tapped.take().unwrap_or_default()
    }

    /// A message with this time and rank goes into a lane.
    #[inline(always)]
    pub fn note_sent(&mut self, time: u64, rank: u64) {
        self.least_unpublished = self.least_unpublished.min(u128::from(time) << 64 | u128::from(rank));
    }

    /// Tells the GVT algorithm what the lanes have just published.
    pub fn report_publication(&mut self, rounds: &mut GvtRounds) {
        let least = mem::replace(&mut self.least_unpublished, u128::MAX);
        let (time, rank) = ((least >> 64) as u64, least as u64);
        rounds.published(if least == u128::MAX { Key::MAX } else { Key { time, rank, count: 0 } });
    }

    /// For a new GVT algorithm, when nothing is in transit.
    pub fn forget_publications(&mut self) {
        self.least_unpublished = u128::MAX;
    }

    /// A message with this key, of so many bytes, is held back.
    #[inline]
    pub fn note_held(&mut self, key: Key, bytes: isize) {
        self.horizon = self.horizon.min(key);
        self.held_bytes += bytes;
    }

    /// A held message has been dropped. The horizon stays, since it need only be a lower bound.
    #[inline]
    pub fn note_discarded(&mut self, bytes: isize) {
        self.held_bytes -= bytes;
    }

    /// The held messages are about to be counted afresh.
    pub fn forget_held(&mut self) {
        (self.horizon, self.held_bytes) = (Key::MAX, 0);
    }

    pub fn horizon(&self) -> Key {
        self.horizon
    }

    pub fn held_bytes(&self) -> usize {
        self.held_bytes.max(0) as usize
    }
}
