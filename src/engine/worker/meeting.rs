//! Meetings: the rare moments at which all workers stand still and agree on something.
//!
//! They start a run, move its end for a stop or a halt, and settle it there. A halt is an end that nobody has
//! passed without history; once it is settled, the workers hold exactly the sequential run's state.

use super::flow::Cycle;
use super::{Failure, Worker};
use crate::engine::Stop;
use crate::engine::cancellation::Cancellation;
use crate::engine::envelope::Incarnation;
use crate::engine::lp;
use crate::gvt::Orders;
use crate::model::Model;
use crate::model::order::Key;

/// Why a run halts. A greater reason overrides a lesser.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reason {
    /// Incarnations are running out.
    Housekeeping,
    Interrupt,
    Memory,
}

#[derive(Clone, Copy)]
pub(super) struct Halt {
    pub reason: Reason,
    /// The bytes in use when it was agreed.
    pub used: usize,
}

/// What one worker brings to a meeting, or all take from it.
#[derive(Clone, Copy)]
pub(super) struct Minutes {
    gvt: Key,
    last_final: u64,
    stop: Key,
    halt: Option<Reason>,
    routes: u64,
    used: usize,
    pending_bytes: usize,
    has_events: bool,
    has_failed: bool,
}

impl Minutes {
    pub fn merge(self, other: Self) -> Self {
        Self {
            gvt: self.gvt.max(other.gvt),
            last_final: self.last_final.max(other.last_final),
            stop: self.stop.min(other.stop),
            halt: self.halt.max(other.halt),
            routes: self.routes.max(other.routes),
            used: self.used.max(other.used),
            pending_bytes: self.pending_bytes + other.pending_bytes,
            has_events: self.has_events | other.has_events,
            has_failed: self.has_failed | other.has_failed,
        }
    }
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    fn committed_stop(&self) -> Option<Key> {
        self.stops.first().map(|&(stop, _)| stop).filter(|&stop| stop < self.gvt)
    }

    fn minutes(&self) -> Minutes {
        Minutes {
            gvt: self.gvt,
            last_final: self.last_final,
            stop: self.committed_stop().map_or(Key::MAX, |stop| self.executor.end_after_stop(stop)),
            halt: None,
            routes: self.mail.routes,
            used: self.budget.used(),
            pending_bytes: self.pending.bytes(),
            has_events: false,
            has_failed: false,
        }
    }

    /// Waits for all, and adopts a stop that any has committed.
    fn meet(&mut self, own: Minutes) -> Result<Minutes, Failure> {
        self.shaker.stall();
        self.links.meetings.nb_start(own);
        let minutes = self.wait_for(|worker| worker.links.meetings.nb_check())?;
        if minutes.stop < Key::MAX {
            self.ends.stop = Some(minutes.stop);
            self.stops.clear();
        }
        Ok(minutes)
    }

    fn wait_for<T>(&mut self, mut ready: impl FnMut(&mut Self) -> Option<T>) -> Result<T, Failure> {
        while !self.shared.summons.is_aborted() {
            if let Some(value) = ready(self) {
                self.waiter.reset();
                return Ok(value);
            }
            self.waiter.idle(None);
        }
        Err(Failure::Elsewhere)
    }

    /// Makes the LPs and delivers their first events.
    pub(super) fn init(&mut self) -> Result<(), Failure> {
        let has_failed = !self.init_lps()?;
        self.gvt = lp::init_key(u32::MAX);
        self.post_output();
        if self.deliver_all(Minutes { has_failed, ..self.minutes() })?.has_failed {
            // The collector has the fault.
            return Err(Failure::Elsewhere);
        }
        self.audit()?;
        self.resume();
        Ok(())
    }

    /// Calls a meeting if there is a reason, and attends one that has been called. If GVT has reached the end,
    /// returns how often the multirouter has been called.
    pub(super) fn attend_meeting(&mut self) -> Result<Option<u64>, Failure> {
        let (summons, halt) = (&self.shared.summons, self.reason_to_halt());
        if halt.is_some() || self.committed_stop().is_some() || self.gvt >= self.ends.first() {
            summons.call(self.meetings_attended);
        } else if !summons.is_called(self.meetings_attended) {
            return Ok(None);
        }
        self.meetings_attended += 1;
        let minutes = self.meet(Minutes { halt, ..self.minutes() })?;
        if let Some(reason) = minutes.halt {
            self.halt = Some(Halt { reason, used: minutes.used });
            self.ends.halt.get_or_insert(Key::at(minutes.gvt.time.max(minutes.last_final).saturating_add(1)));
        }
        Ok((minutes.gvt >= self.ends.first()).then_some(minutes.routes))
    }

    /// A reason that is greater than the one the run is already halting for.
    fn reason_to_halt(&mut self) -> Option<Reason> {
        let reason = if self.budget.is_exceeded() {
            Some(Reason::Memory)
        } else if self.shared.plan.settings.monitor.is_interrupted() {
            Some(Reason::Interrupt)
        } else {
            (self.incarnation.is_old() || self.shaker.wants_halt()).then_some(Reason::Housekeeping)
        };
        reason.filter(|_| reason > self.halt.map(|halt| halt.reason))
    }

    /// GVT has reached the end: commits all before it and undoes all after it. Returns why and when the run
    /// stopped, or `None` if it goes on.
    pub(super) fn settle(&mut self, routes: u64) -> Result<Option<(Stop, u64)>, Failure> {
        if self.mail.routes < routes {
            self.start_routing();
        }
        self.wait_for(|worker| (!worker.mail.is_routing || worker.finish_routing()).then_some(()))?;
        self.gvt = self.gvt.max(self.ends.first());
        self.take_back_all();
        self.commit_before(self.gvt, false);
        self.deliver_all(self.minutes())?;

        if self.halt.take().is_some() {
            // With no antimessage left anywhere, no incarnation needs telling from another.
            self.purge();
            self.incarnation = Incarnation::FIRST;
            self.checkpoints.clear();
            if self.id == 0 {
                self.shared.renew_algorithm();
            }
        }
        let minutes = self.audit()?;
        let ending = self.ends.reached(minutes.has_events, minutes.last_final);
        if ending.0 != Stop::Interrupted || minutes.halt == Some(Reason::Interrupt) {
            return Ok(Some(ending));
        }
        self.ends.halt = None;
        self.algorithm = self.shared.take_algorithm(self.id);
        self.resume();
        Ok(None)
    }

    /// Leaves no message in transit. Nobody may send again before the next meeting.
    fn deliver_all(&mut self, own: Minutes) -> Result<Minutes, Failure> {
        self.publish();
        let minutes = self.meet(own)?;
        self.receive(false);
        Ok(minutes)
    }

    /// With no speculation and nothing in transit, the pending events are the sequential run's, and must fit.
    fn audit(&mut self) -> Result<Minutes, Failure> {
        let has_events = self.pending.has_events();
        let halt = self.shared.plan.settings.monitor.is_interrupted().then_some(Reason::Interrupt);
        self.update_budget();
        let mut minutes = self.meet(Minutes { has_events, halt, ..self.minutes() })?;
        if minutes.pending_bytes > self.shared.plan.memory {
            self.purge();
            self.update_budget();
            minutes.pending_bytes = self.meet(self.minutes())?.pending_bytes;
        }
        if minutes.pending_bytes > self.shared.plan.memory {
            return Err(self.shared.plan.out_of_memory(minutes.pending_bytes).into());
        }
        Ok(minutes)
    }

    /// Starts a new GVT algorithm's first cycle.
    fn resume(&mut self) {
        self.mail.forget_publications();
        self.control.clear();
        self.orders = Orders::default();
        self.cycle = Cycle::starting(self.shared.started.elapsed(), self.statistics.executed);
        self.checkpoints.tune(0.0, self.lps.len(), self.budget.share() / 2);
        self.widen_safe_window(Key::MAX);
    }
}
