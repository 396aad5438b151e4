//! Flow control: what a worker may process next, and when it asks for GVT.

use std::time::Duration;

use super::meeting::{Halt, Reason};
use super::{Failure, Worker};
use crate::engine::cancellation::Cancellation;
use crate::engine::history::History;
use crate::gvt::Demand;
use crate::model::order::Key;
use crate::model::{Encoding, Model};

/// What a worker may process now, and at most how many.
#[derive(Clone, Copy)]
pub(super) enum Permit {
    Safe(usize),
    Speculative(usize),
    /// The one event at GVT. It runs whatever the limits say, or nothing would ever move again.
    AtGvt,
}

/// What has happened since the last GVT.
pub(super) struct Cycle {
    started: Duration,
    executed_before: u64,
    pub received: usize,
    /// The least event horizon that any worker has broadcast.
    heard_horizon: Key,
    /// Who told of it, until this worker has passed it on.
    informant: Option<usize>,
    is_due: bool,
    pub asked_at: Option<Duration>,
}

impl Cycle {
    pub fn starting(now: Duration, executed: u64) -> Self {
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

    pub fn hear_of(&mut self, horizon: Key, from: usize, gvt: Key) {
        if gvt < horizon && horizon < self.heard_horizon {
            (self.heard_horizon, self.informant) = (horizon, Some(from));
        }
    }

    /// The least horizon and who told of it, if it has fallen since the last call.
    pub fn take_news(&mut self) -> Option<(Key, usize)> {
        self.informant.take().map(|from| (self.heard_horizon, from))
    }
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// No event at or after this time may be processed, save one at GVT before a stop at that very time.
    pub(super) fn end_time(&self) -> u64 {
        self.ends.first().time.min(self.limit)
    }

    pub(super) fn permit(&mut self) -> Option<Permit> {
        let (front, post_office) = (self.pending.front(), &self.shared.post_office);
        if front >= self.ends.first().min(Key::at(self.limit))
            || self.mail.is_routing
            || post_office.is_backed_up(self.id)
        {
            return None;
        }
        let is_short_of_memory = self.halt.is_some_and(|halt| halt.reason == Reason::Memory);
        if !is_short_of_memory
            && !self.is_dilated(front)
            && self.output.bytes <= post_office.limit
            && front.time < self.end_time()
        {
            if front.time < self.safe_bound {
                return Some(Permit::Safe(self.pace.batch()));
            }
            let at_risk = self.throttle.nrisk.checked_sub(self.history.len()).filter(|&left| left > 0);
            let batch =
                self.pace.batch().min(self.throttle.ngvt.div_ceil(2)).min(at_risk.unwrap_or(usize::MAX));
            match batch.min(self.room_for_history()) {
                0 => self.throttle.note_blocked(),
                events => return Some(Permit::Speculative(events)),
            }
        }
        (front <= self.gvt).then_some(Permit::AtGvt)
    }

    /// How many more events Nopt and the memory bound allow.
    pub(super) fn room_for_history(&self) -> usize {
        let by_memory = self.budget.room_for_history(self.history.bytes()) / History::<M, C>::EVENT_BYTES;
        self.throttle.nopt.saturating_sub(self.history.len()).min(by_memory)
    }

    /// The five triggers of the SPEEDES paper, and a sixth for a worker that is blocked.
    pub(super) fn demand(&mut self) -> Demand {
        if self.estimate.time >= self.limit {
            // It has heard all that it needs until the limit rises.
            return Demand::None;
        }
        if self.cycle.is_due {
            return Demand::Due;
        }
        let (front, is_stuck) = (self.pending.front(), self.permit().is_none());
        if is_stuck && self.shared.post_office.is_backed_up(self.id) {
            // A new GVT would not help it.
            return Demand::None;
        }
        let (cycle, throttle) = (&self.cycle, &self.throttle);
        let executed = self.statistics.executed - cycle.executed_before;
        let counts = !self.is_early_in_safe_window(front);
        let heeds_horizon = executed > 0 && !throttle.is_conservative() && throttle.nrisk < usize::MAX;
        let is_hurried = self.is_hurried(front);
        let requests = &mut self.statistics.gvt_requests;
        let (trigger, demand) = if heeds_horizon && front > self.mail.horizon {
            (&mut requests.horizon, Demand::Due)
        } else if heeds_horizon && front > cycle.heard_horizon {
            (&mut requests.broadcast_horizon, Demand::Due)
        } else if counts && executed >= throttle.ngvt as u64 {
            (&mut requests.events, Demand::Due)
        } else if counts && cycle.received >= throttle.ngvt {
            (&mut requests.messages, Demand::Due)
        } else if front >= self.ends.first().min(Key::at(self.limit)) {
            (&mut requests.end, Demand::Stuck)
        } else if is_stuck {
            (&mut requests.blocked, Demand::Stuck)
        } else if executed > 0 && (is_hurried || self.now - cycle.started >= throttle.tgvt) {
            (&mut requests.elapsed, Demand::Due)
        } else {
            return Demand::None;
        };
        *trigger += u64::from(cycle.asked_at.is_none());
        if heeds_horizon && front > self.mail.horizon {
            self.cycle.hear_of(self.mail.horizon, self.number, self.gvt);
        }
        self.cycle.asked_at.get_or_insert(self.now);
        self.cycle.is_due = demand == Demand::Due;
        demand
    }

    /// A round that starts halfway through a safe window opens the next one in time, so an earlier one is wasted.
    fn is_early_in_safe_window(&self, front: Key) -> bool {
        front.time < self.safe_bound
            && self.output.bytes <= self.shared.post_office.limit / 2
            && M::Time::since(front.time, self.gvt.time) < M::Time::since(self.safe_bound, front.time)
    }

    pub(super) fn update_budget(&mut self) {
        let (messages, history) = (self.pending.bytes(), self.history.bytes() + self.checkpoints.bytes());
        let own = messages + history + self.mail.held_bytes() + self.output.bytes;
        self.statistics.peak_memory = self.statistics.peak_memory.max(own as u64);
        // The event at GVT has a right to its history.
        let optional = if self.history.len() > 1 { history } else { self.checkpoints.bytes() };
        self.budget.update(messages as isize + self.mail.bytes_abroad - self.links.exported(), optional);
    }

    /// While a halt for memory runs, events run one at a time and in order. So if messages still grow by the
    /// whole bound, they would in the sequential run too.
    pub(super) fn watch_memory(&mut self) -> Result<(), Failure> {
        match self.halt {
            Some(Halt { reason: Reason::Memory, used }) => self.limit_growth_from(used),
            _ => {
                self.update_budget();
                Ok(())
            }
        }
    }

    /// Fails if messages have grown by more than the bound since `used` bytes were in use.
    pub(super) fn limit_growth_from(&mut self, used: usize) -> Result<(), Failure> {
        if self.pending.may_hide(self.budget.slack()) {
            self.purge();
        }
        self.update_budget();
        if self.shared.summons.is_aborted() {
            return Err(Failure::Elsewhere);
        }
        if self.budget.has_outgrown(used) {
            return Err(self.shared.plan.out_of_memory(self.budget.used() - used).into());
        }
        Ok(())
    }
}
