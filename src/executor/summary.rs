//! What workers tell each other at the end of a window, and in a *sync*: a rare moment at which all stand still for one
//! reduction.

use crate::model::order::Key;

/// Why a run halts. A greater reason overrides a lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum HaltReason {
    /// Incarnations are running out.
    Housekeeping,
    /// The run is to go on with another executor or placement.
    NextPhase,
    Interrupt,
    Memory,
    /// An interrupt has waited too long for the clock, and ends the run at GVT.
    OverdueInterrupt,
}

/// What one worker brings to a sync, or all take from it.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SyncSummary {
    pub gvt: Key,
    /// The time of the latest event that can no longer be undone.
    pub last_final: u64,
    /// All before this time is final too: a query has been told so, or a message dropped without history.
    pub promised: u64,
    /// Where a committed stop ends the run.
    pub stop: Key,
    pub halt: Option<HaltReason>,
    /// How often the multirouter has been called.
    pub routes: u64,
    /// A live run's limit.
    pub limit: u64,
    /// Somebody is waiting for GVT to reach this time.
    pub hurry_until: u64,
    /// Whether a live run has no event left, and waits for injections.
    pub is_idle: bool,
    /// What the memory bound counts.
    pub used: usize,
    /// The part of that which is pending events.
    pub pending_bytes: usize,
    /// At most so much of that is more than the sequential run holds at GVT.
    pub surplus: usize,
    /// Only when there is no speculation: the time of the next event.
    pub next_time: u64,
    /// Whether an `init` has failed.
    pub has_failed: bool,
    /// How many events have run since the clock last moved.
    pub tied: u64,
    /// How many had at the last search for a zero-delay loop.
    pub searched: u64,
    /// During such a search: the least LP that has an event at this time.
    pub suspect: u32,
    /// While the network is being drained: the packets sent to other ranks, less those received.
    pub in_flight: i64,
    /// Likewise: the most barriers, and the most counts, that SPEEDES has begun on any rank.
    pub gvt_calls: [u64; 2],
}

impl SyncSummary {
    /// It changes no merge.
    pub const NOTHING: Self = Self {
        gvt: Key::MIN,
        last_final: 0,
        promised: 0,
        stop: Key::MAX,
        halt: None,
        routes: 0,
        limit: 0,
        hurry_until: 0,
        is_idle: false,
        used: 0,
        pending_bytes: 0,
        surplus: 0,
        next_time: u64::MAX,
        has_failed: false,
        tied: 0,
        searched: 0,
        suspect: u32::MAX,
        in_flight: 0,
        gvt_calls: [0; 2],
    };

    pub fn merge(self, other: Self) -> Self {
        Self {
            gvt: self.gvt.max(other.gvt),
            last_final: self.last_final.max(other.last_final),
            promised: self.promised.max(other.promised),
            stop: self.stop.min(other.stop),
            halt: self.halt.max(other.halt),
            routes: self.routes.max(other.routes),
            limit: self.limit.max(other.limit),
            hurry_until: self.hurry_until.max(other.hurry_until),
            is_idle: self.is_idle | other.is_idle,
            used: self.used.max(other.used),
            pending_bytes: self.pending_bytes + other.pending_bytes,
            surplus: self.surplus.saturating_add(other.surplus),
            next_time: self.next_time.min(other.next_time),
            has_failed: self.has_failed | other.has_failed,
            tied: self.tied.saturating_add(other.tied),
            searched: self.searched.max(other.searched),
            suspect: self.suspect.min(other.suspect),
            in_flight: self.in_flight + other.in_flight,
            gvt_calls: [0, 1].map(|call| self.gvt_calls[call].max(other.gvt_calls[call])),
        }
    }

    /// The earliest time at which nothing is final for any worker.
    pub fn first_open_time(&self) -> u64 {
        self.gvt.next_whole_time().max(self.last_final + 1).max(self.promised)
    }
}

/// What one worker brings to the exchange that ends a window, or all take from it. It fits in a cache line.
#[derive(Clone, Copy)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct WindowReport {
    /// At most the key of every event that has yet to run.
    pub next: Key,
    /// The time of the latest message that has been taken.
    pub latest: u64,
    pub wants_sync: bool,
    /// Whether a worker waits for the sink, which may need every worker's output.
    pub wants_output: bool,
    /// In optimistic windows: whether it is time for a new epoch.
    pub wants_epoch: bool,
    /// In optimistic windows: whether they must be undone.
    pub must_roll_back: bool,
}

impl WindowReport {
    /// It changes no merge.
    pub const NOTHING: Self = Self {
        next: Key::MAX,
        latest: 0,
        wants_sync: false,
        wants_output: false,
        wants_epoch: false,
        must_roll_back: false,
    };

    pub fn merge(self, other: Self) -> Self {
        Self {
            next: self.next.min(other.next),
            latest: self.latest.max(other.latest),
            wants_sync: self.wants_sync | other.wants_sync,
            wants_output: self.wants_output | other.wants_output,
            wants_epoch: self.wants_epoch | other.wants_epoch,
            must_roll_back: self.must_roll_back | other.must_roll_back,
        }
    }
}
