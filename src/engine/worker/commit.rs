//! GVT, and what it allows: committing, fossil collection and a new safe window.

use std::mem;

use super::Worker;
use super::flow::Cycle;
use crate::engine::cancellation::Cancellation;
use crate::engine::checkpoints::Checkpoints;
use crate::engine::deferred::Deferred;
use crate::engine::sink::Notice;
use crate::gvt::{Estimate, Status, Transit};
use crate::model::order::Key;
use crate::model::{Encoding, Model};

/// Output and faults that wait for GVT.
pub(super) struct Output<M: Model> {
    /// Of events that ran without history, in order.
    certain: Vec<Notice<M>>,
    speculative: Deferred<Notice<M>>,
    committed: Vec<Notice<M>>,
    pub bytes: usize,
}

impl<M: Model> Output<M> {
    pub fn new() -> Self {
        Self { certain: Vec::new(), speculative: Deferred::new(), committed: Vec::new(), bytes: 0 }
    }

    /// `entry` is the event's number in the history, if it has one.
    #[inline]
    pub fn push(&mut self, entry: Option<u64>, mut notice: Notice<M>, model: &M) {
        self.bytes += notice.weigh(model);
        match entry {
            Some(entry) => self.speculative.push(entry, notice),
            None => self.certain.push(notice),
        }
    }

    pub fn withdraw(&mut self, entry: u64) {
        self.bytes -= self.speculative.withdraw(entry).map(|notice| notice.bytes()).sum::<usize>();
    }

    /// Moves all below `gvt` to `committed`, in order, and returns their size.
    fn commit(&mut self, gvt: Key) -> usize {
        self.committed.extend(self.certain.drain(..self.certain.partition_point(|notice| notice.key < gvt)));
        self.speculative.release_into(&mut self.committed, |notice| notice.key < gvt);
        // Stable, so that one event's outputs keep their order.
        self.committed.sort_by_key(|notice| notice.key);
        let bytes = self.committed.iter().map(Notice::bytes).sum();
        self.bytes -= bytes;
        bytes
    }
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// Lets the GVT algorithm take a step, and acts on its result. Returns whether anything happened.
    pub(super) fn advance_gvt(&mut self) -> bool {
        if self.mail.is_routing {
            let has_delivered = self.finish_routing();
            if has_delivered {
                self.widen_safe_window();
            }
            return has_delivered;
        }
        let status = self.status();
        self.orders.alarm = None;
        for (from, control) in self.control.drain(..) {
            self.algorithm.on_control(from, control, &status, &mut self.orders);
        }
        self.algorithm.tick(&status, &mut self.orders);
        let stepped = mem::take(&mut self.orders.stepped) | self.send_control();
        self.orders.estimate.take().map(|estimate| self.adopt(estimate)).is_some() || stepped
    }

    fn status(&mut self) -> Status {
        self.now = self.shared.started.elapsed();
        // GVT may pass a stop or a barrier by a hair only, until every worker has heard of it.
        let firsts = self.stops.first().into_iter().chain(self.barriers.keys().next());
        let hold = firsts.map(|(event, _)| event.successor()).min().unwrap_or(Key::MAX);
        let local_min = self.pending.front().min(self.mail.horizon).min(hold);
        let (held_min, balance) = (self.mail.horizon, self.mail.balance);
        Status { now: self.now, local_min, held_min, balance, demand: self.demand() }
    }

    fn adopt(&mut self, Estimate { gvt, transit }: Estimate) {
        self.statistics.gvt_rounds += 1;
        self.owes_round = false;
        if let Some((meter, asked)) = self.meter.as_mut().zip(self.cycle.asked_at) {
            meter.time_gvt(self.now - asked);
        }
        self.estimate = self.estimate.max(gvt);
        self.undelivered = match transit {
            Transit::Unknown => Key::MIN,
            Transit::DeliveredBelow(undelivered) => undelivered,
            Transit::Flushed { .. } => Key::MAX,
        };
        self.commit_allowed(transit == Transit::Flushed { held: true });
        if !self.mail.is_routing {
            self.widen_safe_window();
        }
        if self.room_for_history() == 0 || self.output.bytes > self.shared.post_office.limit {
            self.take_back_far_work();
            self.collect_fossils();
        }

        let statistics = &self.statistics;
        let speculated = statistics.executed - statistics.safe;
        self.throttle.tune(speculated, statistics.rolled_back);
        let wasted = statistics.rolled_back as f64 / speculated.max(1) as f64;
        self.checkpoints.tune(wasted, self.lps.len(), self.budget.share() / 2);
        self.cycle = Cycle::starting(self.now, statistics.executed);
    }

    /// Nothing can arrive below GVT + lookahead any more, save what is undelivered.
    pub(super) fn widen_safe_window(&mut self) {
        if self.throttle.safe_windows
            && (self.now >= self.responsive_until || self.throttle.is_conservative())
        {
            let reach = M::Time::after(self.gvt.time.min(M::Time::NEVER), self.executor.rules.lookahead);
            self.safe_bound = self.safe_bound.max(reach.min(self.undelivered.time));
        }
    }

    pub(super) fn commit_allowed(&mut self, all_route: bool) {
        let gvt = self.allowed_gvt();
        self.commit_before(gvt, all_route);
    }

    pub(super) fn commit_before(&mut self, gvt: Key, all_route: bool) {
        let has_risen = gvt > self.gvt;
        self.gvt = self.gvt.max(gvt);
        self.collect_fossils();
        self.measure(has_risen);
        self.release_held(all_route);
        if let Some(desk) = self.desk {
            self.raise_barriers(desk);
        }
        self.post_output();
    }

    fn collect_fossils(&mut self) {
        let mut last_final = self.last_final;
        self.history.collect(self.gvt, !Checkpoints::<M, C>::APPLY, |entry| {
            if let Some(message) = entry.message.as_ref().filter(|_| entry.has_run()) {
                last_final = last_final.max(message.time);
                self.checkpoints.commit(self.home.index(message.receiver), entry);
            }
        });
        self.last_final = last_final;
        if self.history.len() == 0 {
            self.high_water = 0;
        }
    }

    /// Exact while the run stands still, and otherwise a little low.
    pub(super) fn committed(&self) -> u64 {
        let is_held = self.gvt.time >= self.limit;
        let open = if is_held {
            self.history.events().filter(|&key| key >= self.gvt).count()
        } else {
            self.history.len()
        };
        (self.statistics.executed - self.statistics.rolled_back).saturating_sub(open as u64)
    }

    /// Hands all output below GVT to the collector.
    pub(super) fn post_output(&mut self) {
        let bytes = self.output.commit(self.gvt);
        let load = self.load();
        let post_office = &self.shared.post_office;
        let is_urgent = post_office.post(self.id, &mut self.output.committed, bytes, self.gvt, load);
        if is_urgent || self.gvt.time >= self.limit {
            post_office.wake_collector();
            if self.desk.is_some() {
                // It may have no core but this one, and somebody is waiting.
                std::thread::yield_now();
            }
        }
    }
}
