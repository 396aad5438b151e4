//! Flow control: what a worker may process next, and when it asks for GVT.

use std::time::Duration;

use super::throttle::Throttle;
use crate::executor::GvtRequests;
use crate::executor::batch_size::BatchSize;
use crate::gvt::Demand;
use crate::model::order::{self, Key};

/// A batch of events takes about this long: far more than a look at the other workers, and far less than they
/// take to notice.
const BATCH_TIME: Duration = Duration::from_micros(20);
/// At first, an event that has asked for so long whether it is doomed is.
const PATIENCE: Duration = Duration::from_millis(1);
/// A wrong chain of zero delays can stay a step ahead of its antimessages for good, since each rollback restores the states
/// that keep it going. So whenever GVT has gone this much deeper at one time, only events at GVT run for so many rounds.
const PAUSE_DEPTH: u32 = 128;
const PAUSE_ROUNDS: u32 = 16;

/// What a worker may process now, and at most how many.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Permit {
    Safe(usize),
    Speculative(usize),
    /// The one event at GVT. It runs whatever the limits say, or nothing would ever move again.
    AtGvt,
}

/// All that flow control goes by.
#[derive(Clone, Copy, Default)]
pub(super) struct Situation {
    pub now: Duration,
    /// The next message.
    pub front: Key,
    pub gvt: Key,
    /// The first key that may not run.
    pub end: Key,
    /// The event horizon.
    pub horizon: Key,
    pub safe_bound: u64,
    /// Whether the front is in the first half of a safe window, with room for more output. A round that starts halfway
    /// opens the next window in time, so an earlier one is wasted.
    pub is_early: bool,
    /// Events executed so far.
    pub executed: u64,
    /// Entries in the history.
    pub history: usize,
    /// How many more entries memory has room for.
    pub room: usize,
    pub is_routing: bool,
    /// Whether the sink is so far behind that nothing may run.
    pub is_backed_up: bool,
    /// Whether memory, uncommitted output or time dilation allows only the event at GVT.
    pub is_held_to_gvt: bool,
    /// Whether somebody outside is waiting for the next GVT.
    pub is_hurried: bool,
}

/// What has happened since the last GVT.
struct Cycle {
    started: Duration,
    executed_before: u64,
    received: usize,
    /// The least event horizon that any worker has broadcast.
    heard_horizon: Key,
    /// Who told of it, until this worker has passed it on.
    informant: Option<usize>,
    is_due: bool,
    asked_at: Option<Duration>,
}

impl Cycle {
    fn starting(now: Duration, executed: u64) -> Self {
        let heard_horizon = Key::MAX;
        Self {
            started: now,
            executed_before: executed,
            received: 0,
            heard_horizon,
            informant: None,
            is_due: false,
            asked_at: None,
        }
    }
}

/// Invariant: a worker that may process nothing asks for GVT, unless only the sink can help it; and the event at GVT is
/// always permitted. So the run never stalls.
pub(super) struct FlowControl {
    worker: usize,
    throttle: Throttle,
    cycle: Cycle,
    size: BatchSize,
    patience: Duration,
    /// The last event that gave up. Nothing from there on runs until GVT has got there.
    postponed: Key,
    /// GVT's depth in units of `PAUSE_DEPTH`.
    depth: u32,
    /// The rounds that are left in which antimessages catch up.
    paused_rounds: u32,
}

impl FlowControl {
    pub fn new(worker: usize, throttle: Throttle) -> Self {
        let (cycle, size) = (Cycle::starting(Duration::ZERO, 0), BatchSize::new(BATCH_TIME));
        Self {
            worker,
            throttle,
            cycle,
            size,
            patience: PATIENCE,
            postponed: Key::MIN,
            depth: 0,
            paused_rounds: 0,
        }
    }

    pub fn patience(&self) -> Duration {
        self.patience
    }

    /// An event has given up, and been undone. One that does so even at GVT is most likely just slow.
    pub fn postpone(&mut self, event: Key, gvt: Key) {
        self.postponed = event;
        self.patience *= if event <= gvt { 2 } else { 1 };
    }

    pub fn throttle(&mut self) -> &mut Throttle {
        &mut self.throttle
    }

    pub fn batch_size(&mut self) -> &mut BatchSize {
        &mut self.size
    }

    pub fn note_gvt(&mut self, gvt: Key) {
        let depth = order::depth(gvt.rank) / PAUSE_DEPTH;
        self.paused_rounds =
            if depth > self.depth { PAUSE_ROUNDS } else { self.paused_rounds.saturating_sub(1) };
        self.depth = depth;
    }

    /// A GVT round has ended. Returns when this worker asked for it, if it did.
    pub fn start_cycle(&mut self, now: Duration, executed: u64) -> Option<Duration> {
        std::mem::replace(&mut self.cycle, Cycle::starting(now, executed)).asked_at
    }

    pub fn count_received(&mut self, messages: usize) {
        self.cycle.received += messages;
    }

    pub fn hear_of(&mut self, horizon: Key, from: usize, gvt: Key) {
        if gvt < horizon && horizon < self.cycle.heard_horizon {
            (self.cycle.heard_horizon, self.cycle.informant) = (horizon, Some(from));
        }
    }

    /// The least horizon and who told of it, if it has fallen since the last call.
    pub fn take_news(&mut self) -> Option<(Key, usize)> {
        self.cycle.informant.take().map(|from| (self.cycle.heard_horizon, from))
    }

    /// How many more events Nopt and the memory bound allow.
    pub fn room_for_history(&self, history: usize, room: usize) -> usize {
        self.throttle.nopt.saturating_sub(history).min(room)
    }

    /// A batch does not reach across Nrisk.
    pub fn permit(&mut self, at: &Situation) -> Option<Permit> {
        if at.front >= at.end || at.is_routing || at.is_backed_up {
            return None;
        }
        let is_postponed = at.gvt < self.postponed && self.postponed <= at.front;
        if !at.is_held_to_gvt && !is_postponed && self.paused_rounds == 0 && at.front.time < at.end.time {
            if at.front.time < at.safe_bound {
                return Some(Permit::Safe(self.size.events()));
            }
            let at_risk = self.throttle.nrisk.checked_sub(at.history).filter(|&left| left > 0);
            let batch =
                self.size.events().min(self.throttle.ngvt.div_ceil(2)).min(at_risk.unwrap_or(usize::MAX));
            match batch.min(self.room_for_history(at.history, at.room)) {
                0 => self.throttle.note_blocked(),
                events => return Some(Permit::Speculative(events)),
            }
        }
        (at.front <= at.gvt).then_some(Permit::AtGvt)
    }

    /// The five triggers of the SPEEDES paper, and a sixth for a worker that is blocked. The first to fire in a cycle
    /// is counted in `requests`.
    pub fn demand(&mut self, at: &Situation, requests: &mut GvtRequests) -> Demand {
        if self.cycle.is_due {
            return Demand::Due;
        }
        let is_stuck = self.permit(at).is_none();
        if is_stuck && at.is_backed_up {
            // A new GVT would not help it.
            return Demand::None;
        }
        let (cycle, throttle) = (&self.cycle, &self.throttle);
        let executed = at.executed - cycle.executed_before;
        let heeds_horizon = executed > 0 && throttle.nrisk < usize::MAX;
        let (trigger, demand) = if heeds_horizon && at.front > at.horizon {
            (&mut requests.horizon, Demand::Due)
        } else if heeds_horizon && at.front > cycle.heard_horizon {
            (&mut requests.broadcast_horizon, Demand::Due)
        } else if !at.is_early && executed >= throttle.ngvt as u64 {
            (&mut requests.events, Demand::Due)
        } else if !at.is_early && cycle.received >= throttle.ngvt {
            (&mut requests.messages, Demand::Due)
        } else if at.front >= at.end {
            (&mut requests.end, Demand::Stuck)
        } else if is_stuck {
            (&mut requests.blocked, Demand::Stuck)
        } else if executed > 0 && (at.is_hurried || at.now - cycle.started >= throttle.tgvt) {
            (&mut requests.elapsed, Demand::Due)
        } else {
            return Demand::None;
        };
        *trigger += u64::from(cycle.asked_at.is_none());
        if heeds_horizon && at.front > at.horizon {
            self.hear_of(at.horizon, self.worker, at.gvt);
        }
        self.cycle.asked_at.get_or_insert(at.now);
        self.cycle.is_due = demand == Demand::Due;
        demand
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::executor::{Mode, Settings};

    fn flow() -> FlowControl {
        let settings = Settings {
            mode: Mode::BreathingTimeWarp,
            nrisk: Some(4),
            nopt: Some(10),
            ngvt: Some(100),
            ..Settings::default()
        };
        let mut flow = FlowControl::new(0, Throttle::new(&settings, 64));
        (0..100).for_each(|_| flow.batch_size().observe(usize::MAX, Duration::ZERO));
        flow
    }

    fn running() -> Situation {
        Situation { front: Key::at(5), end: Key::MAX, horizon: Key::MAX, room: 1000, ..Situation::default() }
    }

    #[test]
    fn batches_stop_at_nrisk_and_at_nopt_but_never_keep_the_event_at_gvt_waiting() {
        let permit = |history, gvt| flow().permit(&Situation { history, gvt: Key::at(gvt), ..running() });
        assert_eq!([permit(1, 0), permit(4, 0)], [3, 6].map(|events| Some(Permit::Speculative(events))));
        assert_eq!([permit(10, 0), permit(10, 5)], [None, Some(Permit::AtGvt)]);
    }

    #[test]
    fn speculation_pauses_for_a_few_rounds_as_gvt_goes_deep_into_one_time() {
        let mut flow = flow();
        let paused = (0..300).filter(|&depth| {
            flow.note_gvt(Key { rank: order::rank(depth, 0, 0), ..Key::at(4) });
            flow.permit(&running()).is_none()
        });
        assert!(paused.eq((128..144).chain(256..272)));
    }

    #[test]
    fn blocked_worker_asks_for_gvt_unless_only_the_sink_can_help() {
        let demand = |at| flow().demand(&at, &mut GvtRequests::default());
        let situations =
            [running(), Situation { room: 0, ..running() }, Situation { is_backed_up: true, ..running() }];
        assert_eq!(situations.map(demand), [Demand::None, Demand::Stuck, Demand::None]);
    }
}
