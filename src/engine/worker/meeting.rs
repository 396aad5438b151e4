//! Meetings: the rare moments at which all workers stand still and agree on something.
//!
//! They start a run, move its end for a stop or a halt, and settle it there. A halt is an end that nobody has
//! passed without history; once it is settled, the workers hold exactly the sequential run's state.

use std::sync::atomic::Ordering::Relaxed;

use super::flow::Cycle;
use super::{Ending, Failure, Worker};
use crate::engine::Stop;
use crate::engine::cancellation::Cancellation;
use crate::engine::envelope::Incarnation;
use crate::engine::handover::Position;
use crate::engine::lp;
use crate::engine::outcome::Ends;
use crate::gvt::Orders;
use crate::model::Model;
use crate::model::order::Key;

/// Why a run halts. A greater reason overrides a lesser.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Reason {
    /// Incarnations are running out.
    Housekeeping,
    /// LPs are to change hands.
    Handover,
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
#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Minutes {
    pub(super) gvt: Key,
    pub(super) last_final: u64,
    pub(super) stop: Key,
    pub(super) halt: Option<Reason>,
    pub(super) routes: u64,
    pub(super) limit: u64,
    pub(super) promised: u64,
    pub(super) hurry_until: u64,
    pub(super) is_idle: bool,
    pub(super) used: usize,
    pub(super) pending_bytes: usize,
    pub(super) has_events: bool,
    /// Only when there is no speculation: the time of the next event.
    pub(super) next_time: u64,
    pub(super) has_failed: bool,
    /// Only while the network is being drained: what is on it, and the most calls that SPEEDES has made on any rank.
    pub(super) in_flight: i64,
    pub(super) gvt_calls: [u64; 2],
}

impl Minutes {
    pub fn merge(self, other: Self) -> Self {
        Self {
            gvt: self.gvt.max(other.gvt),
            last_final: self.last_final.max(other.last_final),
            stop: self.stop.min(other.stop),
            halt: self.halt.max(other.halt),
            routes: self.routes.max(other.routes),
            limit: self.limit.max(other.limit),
            promised: self.promised.max(other.promised),
            hurry_until: self.hurry_until.max(other.hurry_until),
            is_idle: self.is_idle | other.is_idle,
            used: self.used.max(other.used),
            pending_bytes: self.pending_bytes + other.pending_bytes,
            has_events: self.has_events | other.has_events,
            next_time: self.next_time.min(other.next_time),
            has_failed: self.has_failed | other.has_failed,
            in_flight: self.in_flight + other.in_flight,
            gvt_calls: [0, 1].map(|call| self.gvt_calls[call].max(other.gvt_calls[call])),
        }
    }

    /// The earliest time at which nothing is final for any worker.
    pub fn first_open_time(&self) -> u64 {
        self.gvt.next_whole_time().max(self.last_final + 1).max(self.promised)
    }
}

#[cfg(feature = "mpi")]
impl crate::comm::mpi::Merge for Minutes {
    /// Each rank has a memory bound of its own.
    fn merge_ranks(self, other: Self) -> Self {
        Self { pending_bytes: self.pending_bytes.max(other.pending_bytes), ..self.merge(other) }
    }
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    fn committed_stop(&self) -> Option<Key> {
        self.stops.first().map(|&(stop, _)| stop).filter(|&stop| stop < self.gvt)
    }

    pub(super) fn minutes(&self) -> Minutes {
        Minutes {
            gvt: self.gvt,
            last_final: self.last_final,
            stop: self.committed_stop().map_or(Key::MAX, |stop| self.executor.end_after_stop(stop)),
            halt: None,
            routes: self.mail.routes,
            limit: self.limit,
            promised: self.promised,
            hurry_until: self.hurry_until,
            is_idle: self.is_idle(),
            used: self.budget.used(),
            pending_bytes: self.pending.bytes(),
            has_events: false,
            next_time: u64::MAX,
            has_failed: false,
            in_flight: 0,
            gvt_calls: [0; 2],
        }
    }

    /// Waits for all, and adopts a stop that any has committed.
    pub(super) fn meet(&mut self, own: Minutes) -> Result<Minutes, Failure> {
        self.shaker.stall();
        self.links.meetings.nb_start(own);
        let minutes = self.wait_for(|worker| worker.links.meetings.nb_check())?;
        if minutes.stop < Key::MAX {
            self.ends.stop = Some(minutes.stop);
            self.stops.clear();
        }
        Ok(minutes)
    }

    pub(super) fn wait_for<T>(
        &mut self,
        mut ready: impl FnMut(&mut Self) -> Option<T>,
    ) -> Result<T, Failure> {
        while !self.shared.summons.is_aborted() {
            #[cfg(feature = "mpi")]
            if self.tend_network()? {
                self.stop_waiting();
            }
            if let Some(value) = ready(self) {
                self.stop_waiting();
                return Ok(value);
            }
            self.wait(None);
        }
        Err(Failure::Elsewhere)
    }

    /// Makes the LPs and delivers their first events.
    pub(super) fn init(&mut self) -> Result<(), Failure> {
        let has_failed = !self.init_lps()?;
        self.take_injections();
        self.gvt = lp::init_key(u32::MAX);
        if let Some(desk) = self.desk {
            self.raise_barriers(desk);
        }
        self.post_output();
        if self.deliver_all(Minutes { has_failed, ..self.minutes() })?.has_failed {
            // The collector has the fault.
            return Err(Failure::Elsewhere);
        }
        let minutes = self.audit()?;
        self.resume(minutes);
        Ok(())
    }

    /// Calls a meeting if there is a reason. Returns whether anyone has.
    pub(super) fn is_summoned(&mut self) -> bool {
        self.wanted_halt = self.reason_to_halt();
        let is_asked = self.is_asked() || self.is_idle() || self.has_committed_barrier();
        if self.wanted_halt.is_some()
            || self.committed_stop().is_some()
            || self.gvt >= self.ends.first()
            || is_asked
        {
            self.shared.summons.call(self.meetings_attended);
        }
        self.shared.summons.is_called(self.meetings_attended)
    }

    /// If GVT has reached the end, returns how often the multirouter has been called.
    pub(super) fn attend_meeting(&mut self) -> Result<Option<u64>, Failure> {
        self.meetings_attended += 1;
        if self.desk.is_some() {
            // Whatever the GVT algorithm was doing, it will not go on.
            self.publish();
        }
        let minutes = self.meet(Minutes { halt: self.wanted_halt, ..self.minutes() })?;
        if let Some(reason) = minutes.halt {
            // Beyond the last halt's next event, if the limit allows, so that halts cannot follow each other without progress.
            let least = if reason == Reason::Interrupt { 0 } else { self.resumed_at };
            let time = minutes
                .first_open_time()
                .max(minutes.gvt.time.max(least).saturating_add(1))
                .min(minutes.limit);
            self.halt = Some(Halt { reason, used: minutes.used });
            self.ends.halt = Some(Key::at(time).min(self.ends.halt.unwrap_or(Key::MAX)));
        }
        if minutes.gvt >= self.ends.first() {
            return Ok(Some(minutes.routes));
        }
        if let Some(desk) = self.desk {
            self.grant_requests(desk, minutes)?;
        }
        Ok(None)
    }

    /// Leaves no call of the multirouter open, when the most that any worker has made is `routes`.
    pub(super) fn complete_routing(&mut self, routes: u64) -> Result<(), Failure> {
        if self.mail.routes < routes {
            self.start_routing();
        }
        self.wait_for(|worker| (!worker.mail.is_routing || worker.finish_routing()).then_some(()))
    }

    /// A reason to halt that needs a meeting.
    fn reason_to_halt(&mut self) -> Option<Reason> {
        let reason = if self.budget.is_exceeded() && self.gvt.time < self.limit {
            Some(Reason::Memory)
        } else {
            let needs_housekeeping = self.incarnation.is_old() || self.shaker.wants_halt();
            self.reason_to_leave().or(needs_housekeeping.then_some(Reason::Housekeeping))
        };
        let halting = self.halt.map(|halt| halt.reason);
        // A halt that the limit has come to stand before must be moved back.
        if reason > halting { reason } else { halting.filter(|_| self.gvt.time >= self.limit) }
    }

    fn reason_to_leave(&self) -> Option<Reason> {
        let handover = self.shared.wants_handover.load(Relaxed).then_some(Reason::Handover);
        self.shared.plan.is_interrupted().then_some(Reason::Interrupt).or(handover)
    }

    /// GVT has reached the end: commits all before it and undoes all after it. Returns `None` if the leg
    /// goes on.
    pub(super) fn settle(&mut self, routes: u64) -> Result<Option<Ending>, Failure> {
        self.complete_routing(routes)?;
        self.gvt = self.gvt.max(self.ends.first());
        self.take_back_all();
        self.commit_before(self.gvt, false);
        self.deliver_all(self.minutes())?;

        if let Some(halt) = self.halt.take() {
            // With no antimessage left anywhere, no incarnation needs telling from another.
            self.purge();
            self.incarnation = Incarnation::FIRST;
            if halt.reason == Reason::Memory && self.checkpoints.bytes() > self.budget.slack() {
                self.checkpoints.give_up();
            }
            if self.id == 0 {
                self.shared.renew_algorithm();
            }
        }
        let minutes = self.audit()?;
        let ending = self.ends.reached(minutes.has_events, minutes.last_final);
        // A live run that halts with no events left may yet be given some.
        let is_mere_halt = self.ends.halt.is_some_and(|halt| halt < Ends { halt: None, ..self.ends }.first());
        let goes_on = ending.0 == Stop::Interrupted || (is_mere_halt && self.desk.is_some());
        if !goes_on || minutes.halt == Some(Reason::Interrupt) {
            return Ok(Some(Ending::Finished(ending.0, ending.1)));
        }
        self.ends.halt = None;
        if minutes.halt == Some(Reason::Handover) {
            return Ok(Some(Ending::Handover(Position {
                ends: self.ends,
                gvt: self.gvt,
                last_final: minutes.last_final,
            })));
        }
        self.algorithm = self.shared.take_algorithm(self.id);
        self.resume(minutes);
        Ok(None)
    }

    /// Leaves no message in transit. Nobody may send again before the next meeting.
    fn deliver_all(&mut self, own: Minutes) -> Result<Minutes, Failure> {
        self.publish();
        let minutes = self.meet(own)?;
        #[cfg(feature = "mpi")]
        self.drain_network()?;
        self.receive(false);
        Ok(minutes)
    }

    /// With no speculation and nothing in transit, the pending events are the sequential run's, and must fit.
    fn audit(&mut self) -> Result<Minutes, Failure> {
        let (has_events, next_time) = (self.pending.has_events(), self.pending.front().time);
        let halt = self.reason_to_leave();
        self.update_budget();
        let mut minutes = self.meet(Minutes { has_events, next_time, halt, ..self.minutes() })?;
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

    /// Goes on from the sequential run's state at GVT.
    pub(super) fn resume(&mut self, minutes: Minutes) {
        self.resumed_at = if minutes.next_time < u64::MAX { minutes.next_time } else { 0 };
        self.start_afresh(self.gvt);
        self.checkpoints.tune(0.0, self.lps.len(), self.budget.share() / 2);
        self.undelivered = Key::MAX;
        self.widen_safe_window();
    }

    /// Starts a new GVT algorithm's first cycle, and forgets all that the last one found beyond `gvt`.
    pub(super) fn start_afresh(&mut self, gvt: Key) {
        (self.estimate, self.undelivered) = (gvt, Key::MIN);
        self.mail.forget_publications();
        self.control.clear();
        self.orders = Orders::default();
        self.cycle = Cycle::starting(self.shared.started.elapsed(), self.statistics.executed);
    }
}
