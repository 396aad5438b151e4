//! One worker's loop in Breathing Time Warp.

use std::collections::BTreeSet;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::batch::{Batches, room_for_history, room_in_memory};
use super::dilation::{Dilation, ServiceTime};
use super::flow::{FlowControl, Situation};
use super::gvt_rounds::{Algorithms, GvtRounds};
use super::routing::Routing;
use super::shard::{Outside, Release, TimeWarpShard};
use super::throttle::Throttle;
use crate::comm::relay;
use crate::executor::Statistics;
use crate::executor::signal::{Listener, Signal};
use crate::executor::summary::{HaltReason, SyncSummary};
use crate::executor::worker::sync::{self, Syncs};
use crate::executor::worker::{Failure, Finish, Phase, Worker};
use crate::gvt::{Control, Demand, Estimate, Flow, Status, Tag, Transit};
use crate::kernel::Position;
use crate::kernel::memory::Usage;
use crate::kernel::meter::Load;
use crate::model::order::Key;

/// While a live run stands still, a GVT algorithm's alarms are put off by this much.
const HELD_NAP: Duration = Duration::from_millis(50);
/// Nobody wakes a worker when the size of the process allows it more history, so it looks again after this long.
const MEMORY_NAP: Duration = Duration::from_millis(1);
/// After an injection, another is expected for this long.
const RESPONSIVE: Duration = Duration::from_millis(100);
/// After so many GVT rounds, every antimessage that was sent before them has arrived and met its twin.
const ROUNDS_TO_SETTLE: u64 = 3;

/// What the workers of a Time Warp phase share beyond what all executors do.
pub(crate) struct TimeWarp {
    algorithms: Algorithms,
    service_times: Vec<CachePadded<ServiceTime>>,
}

impl TimeWarp {
    pub fn new(phase: &Phase) -> Self {
        let service_times = (0..phase.team.workers()).map(|_| CachePadded::default()).collect();
        Self { algorithms: Algorithms::default(), service_times }
    }

    /// Advances one worker's part of a cut. All workers call it together.
    pub fn advance(&self, mut worker: Worker, shard: &mut dyn TimeWarpShard) -> Result<Finish, Failure> {
        sync::begin(&mut worker, shard)?;
        let (phase, plan) = (worker.phase, worker.phase.plan);
        let rounds = GvtRounds::new(self.algorithms.take(phase, worker.id()));
        let mut run = Loop {
            algorithms: &self.algorithms,
            flow: FlowControl::new(
                worker.number(),
                Throttle::new(plan.settings, shard.history().entry_bytes),
            ),
            dilation: Dilation::new(worker.id(), &self.service_times, plan.settings.dilate),
            batches: Batches::default(),
            syncs: Syncs::new(phase),
            now: phase.clock(),
            responsive_until: Duration::ZERO,
            outside: Outside { worker, routing: Routing::new(), rounds, rounds_at_antimessage: 0 },
            shard,
        };
        run.resume();
        run.outside.worker.measurements.note_resumption(run.now);
        let position = run.run()?;
        let mut worker = run.outside.worker;
        worker.measurements.counts.unsaved = shard.unsaved();
        Ok(worker.finish(shard, position))
    }
}

struct Loop<'r, 'a> {
    algorithms: &'r Algorithms,
    outside: Outside<'a>,
    shard: &'r mut dyn TimeWarpShard,
    flow: FlowControl,
    dilation: Dilation<'r>,
    batches: Batches,
    syncs: Syncs,
    /// The clock, as read once a pass.
    now: Duration,
    /// Until this reading of the clock, no new safe window opens: it would put a live run's "now" a long way beyond GVT.
    responsive_until: Duration,
}

/// Passes what arrives beside messages to the parts that it is for.
struct Signals<'s> {
    rounds: &'s mut GvtRounds,
    flow: &'s mut FlowControl,
    gvt: Key,
}

impl Listener for Signals<'_> {
    fn on_tagged_message(&mut self, from: usize, key: Key, tag: Tag) {
        self.rounds.on_receive(from, key, tag);
    }

    fn on_control(&mut self, from: usize, control: Control) {
        self.rounds.on_control(from, control);
    }

    fn on_horizon(&mut self, from: usize, horizon: Key) {
        self.flow.hear_of(horizon, from, self.gvt);
    }
}

impl Loop<'_, '_> {
    fn run(&mut self) -> Result<Position, Failure> {
        loop {
            let mut is_busy = self.exchange_messages()?;
            is_busy |= self.find_gvt();
            is_busy |= self.serve_live_run();
            self.watch_memory()?;
            let halt = self.reason_to_halt();
            if self.syncs.request_if_needed(&self.outside.worker, halt) {
                match self.attend_sync(halt)? {
                    Some(position) => return Ok(position),
                    None => continue,
                }
            }
            let situation = self.situation();
            is_busy |= self.batches.process(
                &situation,
                &mut self.flow,
                &self.dilation,
                &mut self.outside,
                self.shard,
            );
            self.outside.worker.shaker.stall();
            if is_busy { self.outside.worker.links.stop_waiting() } else { self.idle() }
        }
    }

    /// Publishes what was sent, then queues what has arrived. Returns whether there was either.
    fn exchange_messages(&mut self) -> Result<bool, Failure> {
        let Outside { worker, routing, rounds, .. } = &mut self.outside;
        let mut has_moved = false;
        if rounds.flow() != Flow::Silent {
            has_moved = worker.links.publish(self.shard);
            worker.shaker.stall();
            routing.report_publication(rounds);
            worker.shaker.stall();
            let signals = &mut Signals { rounds, flow: &mut self.flow, gvt: worker.progress.gvt() };
            if let Some(messages) = worker.links.receive(self.shard, signals) {
                self.flow.count_received(messages);
                has_moved = true;
            }
            self.pass_on_horizon();
        }
        has_moved |= self.outside.worker.links.relay()?;
        self.outside.worker.shaker.stall();
        Ok(has_moved)
    }

    /// A lower event horizon goes on along a tree: were each worker to tell all others, every pair would need a lane.
    fn pass_on_horizon(&mut self) {
        let Outside { worker, rounds, .. } = &mut self.outside;
        // Once the flow is no longer open, all have asked for GVT, and the news would only prolong the flush.
        let Some((horizon, from)) = self.flow.take_news().filter(|_| rounds.flow() == Flow::Open) else {
            return;
        };
        for to in
            relay::neighbours(worker.number(), worker.phase.placement.workers()).filter(|&to| to != from)
        {
            self.shard.send_signal(to, Signal::Horizon(Box::new(horizon)));
        }
        worker.links.publish(self.shard);
    }

    /// Lets the GVT algorithm take a step, and acts on its result. Returns whether anything happened.
    fn find_gvt(&mut self) -> bool {
        self.now = self.outside.worker.phase.clock();
        if self.outside.worker.links.is_routing() {
            let has_delivered = self.outside.worker.links.finish_routing(self.shard);
            self.widen_safe_window();
            return has_delivered;
        }
        let situation = self.situation();
        let Outside { worker, routing, rounds, .. } = &mut self.outside;
        let demand = if worker.progress.has_reached_limit() {
            Demand::None
        } else {
            self.flow.demand(&situation, &mut worker.measurements.counts.gvt_requests)
        };
        let (has_stepped, estimate) = rounds.step(&Status {
            now: self.now,
            local_min: situation.front.min(routing.horizon()).min(worker.uncommitted.hold_on_gvt()),
            held_min: routing.horizon(),
            balance: worker.links.balance(),
            demand,
        });
        let has_sent = self.send_control_messages();
        self.outside.worker.shaker.stall();
        if let Some(estimate) = estimate {
            self.end_round(estimate);
        }
        has_stepped || has_sent || estimate.is_some()
    }

    /// They go at once, since the GVT algorithm's latency is that of its messages. Returns whether there were any.
    fn send_control_messages(&mut self) -> bool {
        let Outside { worker, rounds, .. } = &mut self.outside;
        let mut sent = 0;
        for (to, control) in rounds.take_control() {
            self.shard.send_signal(to, Signal::Control(Box::new(control)));
            sent += 1;
        }
        worker.measurements.counts.control_messages += sent;
        sent > 0 && worker.links.publish(self.shard)
    }

    fn end_round(&mut self, Estimate { gvt, transit }: Estimate) {
        let worker = &mut self.outside.worker;
        let has_risen = worker.end_gvt_round(gvt);
        self.flow.note_gvt(gvt);
        let asked_at = self.flow.start_cycle(self.now, worker.measurements.counts.executed);
        if let Some((meter, asked_at)) = worker.measurements.meter.as_mut().zip(asked_at) {
            meter.time_gvt(self.now - asked_at);
        }
        self.commit(has_risen, transit == Transit::Flushed { held: true });
        self.widen_safe_window();
        if room_for_history(&self.flow, &self.outside, self.shard) == 0
            || self.outside.worker.uncommitted.fullness() > 1.0
        {
            let front = self.shard.queue_front().max(Key::at(self.outside.rounds.safe_bound()));
            self.shard.take_back_far_work(front, &mut self.outside);
            self.collect_fossils();
        }
        self.tune();
    }

    /// Does all that GVT allows. If `all_route`, every worker now calls the multirouter.
    fn commit(&mut self, has_risen: bool, all_route: bool) {
        self.collect_fossils();
        self.release_held(all_route);
        let (committed, pending, history) = (self.committed(), self.shard.queued(), self.shard.history());
        let worker = &mut self.outside.worker;
        let gvt = worker.progress.gvt();
        if let Some(meter) = &mut worker.measurements.meter {
            meter.commit(gvt);
            if has_risen {
                self.dilation.on_gvt(worker.phase.plan.rules.clock, self.now, gvt.time, meter.service);
            }
        }
        if worker.measurements.wants_reading(self.now) {
            let (next_time, memory) =
                (self.shard.queue_front().time, pending.bytes + history.bytes + history.base_bytes);
            worker.measurements.take_reading(self.now, &worker.progress, next_time, committed, memory);
        }
        worker.raise_barriers();
        worker.measurements.note_least_delay(self.shard.least_delay());
        worker.post(
            self.shard,
            Load { committed, pending: pending.messages, pending_bytes: pending.bytes, ..Load::default() },
        );
    }

    fn collect_fossils(&mut self) {
        let progress = &mut self.outside.worker.progress;
        progress.note_final(self.shard.collect_fossils(progress.gvt()));
    }

    fn release_held(&mut self, all_route: bool) {
        let progress = &self.outside.worker.progress;
        // Not capped by the limit, which workers may read differently: the safe bound relies on all releasing alike.
        let certain = progress.estimate().min(progress.ends().first()).max(progress.gvt());
        self.shard.release_held(
            Release { certain, nrisk: self.flow.throttle().nrisk, is_routed: all_route },
            &mut self.outside,
        );
        if all_route {
            let worker = &mut self.outside.worker;
            worker.measurements.counts.routed += worker.links.nb_route(self.shard) as u64;
        }
    }

    /// How many events this worker has committed. It is exact while a live run stands still, and otherwise a little low.
    fn committed(&self) -> u64 {
        let Worker { progress, measurements, .. } = &self.outside.worker;
        let mut uncommitted = 0;
        if progress.is_held() {
            self.shard.for_each_processed(&mut |event| {
                uncommitted += u64::from(event.has_run && event.key >= progress.gvt())
            });
        } else {
            uncommitted = self.shard.history().entries as u64;
        }
        measurements.not_undone().saturating_sub(uncommitted)
    }

    fn widen_safe_window(&mut self) {
        let Outside { worker, rounds, .. } = &mut self.outside;
        if self.flow.throttle().safe_windows
            && !worker.links.is_routing()
            && self.now >= self.responsive_until
        {
            let rules = &worker.phase.plan.rules;
            rounds.widen_safe_window(rules.clock, worker.progress.gvt(), rules.lookahead);
        }
    }

    /// Adapts Nopt and the interval of state saving to the share of speculation that is wasted.
    fn tune(&mut self) {
        let Statistics { executed, safe, rolled_back, .. } = self.outside.worker.measurements.counts;
        self.flow.throttle().tune(executed - safe, rolled_back);
        let wasted = rolled_back as f64 / (executed - safe).max(1) as f64;
        self.shard.tune_saving(wasted, self.outside.worker.memory.room_for_saved_states());
    }

    fn situation(&mut self) -> Situation {
        let (front, room) = (self.shard.queue_front(), room_in_memory(&self.outside, self.shard));
        let Outside { worker, routing, rounds, .. } = &self.outside;
        let (gvt, end, safe_bound) = (worker.progress.gvt(), worker.progress.bound(), rounds.safe_bound());
        let (clock, fullness) = (worker.phase.plan.rules.clock, worker.uncommitted.fullness());
        let lead = || clock.since(front.time, gvt.time);
        Situation {
            now: self.now,
            front,
            gvt,
            end,
            horizon: routing.horizon(),
            safe_bound,
            is_early: front.time < safe_bound
                && fullness <= 0.5
                && lead() < clock.since(safe_bound, front.time),
            executed: worker.measurements.counts.executed,
            history: self.shard.history().entries,
            room,
            is_routing: worker.links.is_routing(),
            is_backed_up: worker.uncommitted.is_backed_up(),
            is_held_to_gvt: worker.progress.memory_halt().is_some()
                || (front < end && self.dilation.holds_back(self.now, lead))
                || fullness > 1.0,
            is_hurried: worker.live.is_hurried(gvt, front),
        }
    }

    /// Follows a live run's limit and answers its queries. Returns whether there was anything to do.
    fn serve_live_run(&mut self) -> bool {
        let worker = &mut self.outside.worker;
        if !worker.live.is_live() {
            return false;
        }
        let limit_before = worker.progress.limit();
        let has_risen = !worker.links.is_routing() && worker.live.advance_gvt(&mut worker.progress);
        if has_risen {
            self.commit(true, false);
            self.widen_safe_window();
        }
        // A state is final up to GVT, or as far as safe events have run.
        let Outside { worker, rounds, .. } = &mut self.outside;
        let safe = Key::at(rounds.safe_bound().min(worker.progress.bound().time));
        let key = self.shard.queue_front().min(safe).max(worker.progress.gvt());
        worker.live.answer_queries(&mut worker.progress, &worker.uncommitted, key, &mut |lp, query| {
            self.shard.hand_over_state(lp, query, key);
            key
        });
        let has_relayed = worker.live.relay(&mut worker.links, &worker.uncommitted);
        // A new limit may change the demand for GVT, which the next pass must see.
        has_relayed || has_risen || worker.progress.limit() != limit_before
    }

    /// Tells the owner of memory what this worker holds.
    fn watch_memory(&mut self) -> Result<(), Failure> {
        let Outside { worker, routing, .. } = &mut self.outside;
        if worker.progress.memory_halt().is_some() && self.shard.may_hide(worker.memory.slack()) {
            self.shard.purge_cancelled();
        }
        let history = self.shard.history();
        // The event at GVT has a right to its history.
        let optional = if history.entries > 1 { history.bytes } else { 0 };
        let usage = Usage {
            pending: self.shard.queued().bytes + routing.held_bytes(),
            history: optional + history.base_bytes,
            other: history.bytes - optional,
            ..Usage::default()
        };
        worker.account(self.shard, usage);
        worker.watch_process(self.now, history.entries);
        worker.check_growth_in_halt()
    }

    fn reason_to_halt(&mut self) -> Option<HaltReason> {
        let worker = &mut self.outside.worker;
        // What periodic saving keeps can be freed only at a cut.
        let own = if worker.memory.must_stop_copying(self.shard.history().base_bytes)
            && !worker.progress.is_held()
        {
            Some(HaltReason::Memory)
        } else {
            self.shard.needs_housekeeping().then_some(HaltReason::Housekeeping)
        };
        Syncs::reason_to_halt(worker, own)
    }

    fn idle(&mut self) {
        let (worker, dilated_until) = (&mut self.outside.worker, self.dilation.take_alarm());
        let is_short_of_memory = self.shard.history().entries >= worker.memory.most_held();
        let alarms =
            [self.outside.rounds.alarm(), dilated_until, is_short_of_memory.then_some(self.now + MEMORY_NAP)];
        let shortest = if worker.progress.is_held() { HELD_NAP } else { Duration::ZERO };
        worker.wait(
            alarms.into_iter().flatten().min().map(|alarm| alarm.saturating_sub(self.now).max(shortest)),
        );
        if let Some(meter) = &mut worker.measurements.meter
            && dilated_until.is_some()
        {
            meter.dilated += (worker.phase.clock() - self.now).as_secs_f64();
        }
    }

    /// Returns the position of the cut, if the phase ends.
    fn attend_sync(&mut self, halt: Option<HaltReason>) -> Result<Option<Position>, Failure> {
        let (surplus, pending_bytes) = (self.surplus(), self.shard.queued().bytes);
        let worker = &mut self.outside.worker;
        let all = self.syncs.attend(worker, self.shard, halt, pending_bytes, surplus)?;
        if all.gvt >= worker.progress.ends().first() {
            return self.settle(&all);
        }
        if all.is_idle {
            // With no event left anywhere, nothing can undo those that have run.
            self.shard.for_each_processed(&mut |event| {
                if event.has_run {
                    worker.progress.note_final(event.key.time);
                }
            });
        }
        if let Some(granted) = sync::grant_requests(worker, self.shard, all)? {
            if granted.is_hurried {
                self.responsive_until = self.now + RESPONSIVE;
            }
            self.restart_gvt(false);
        }
        if Syncs::suspects_loop(&all) {
            let mut ahead = BTreeSet::new();
            self.shard.for_each_processed(&mut |event| {
                if event.key.time > all.gvt.time {
                    ahead.insert(event.lp);
                }
            });
            self.syncs.search_for_loop(&mut self.outside.worker, self.shard, &all, ahead)?;
        }
        Ok(None)
    }

    /// In a halt for memory: the most that speculation has added to the pending events. It is not known while antimessages
    /// may be under way, nor after events that kept no history.
    fn surplus(&mut self) -> Option<usize> {
        let Worker { progress, measurements, .. } = &self.outside.worker;
        let has_settled =
            measurements.counts.gvt_rounds > self.outside.rounds_at_antimessage + ROUNDS_TO_SETTLE;
        (progress.memory_halt().is_some() && has_settled && measurements.counts.safe == 0)
            .then(|| self.shard.surplus())
    }

    /// GVT has reached the end: commits all before it and undoes all after it. Returns the position of that cut, unless the
    /// phase goes on.
    fn settle(&mut self, all: &SyncSummary) -> Result<Option<Position>, Failure> {
        let worker = &mut self.outside.worker;
        worker.links.complete_routing(all.routes, self.shard)?;
        worker.progress.pass_end();
        let (halt, mut keep_before) = (worker.progress.halt().map(|halt| halt.reason), worker.progress.gvt());
        if halt == Some(HaltReason::OverdueInterrupt) && worker.measurements.counts.safe > 0 {
            // Only such an interrupt can halt before events that kept no history. What came before those must stay too.
            keep_before = keep_before.max(Key::at(worker.progress.last_final() + 1));
        }
        self.shard.take_back_all(keep_before, &mut self.outside);
        self.commit(true, false);
        let (memory, base_bytes) = (&self.outside.worker.memory, self.shard.history().base_bytes);
        if halt == Some(HaltReason::Memory)
            && (base_bytes > memory.slack() || memory.must_stop_copying(base_bytes))
        {
            self.shard.give_up_periodic_saving();
        }
        let position = sync::settle(&mut self.outside.worker, self.shard)?;
        if position.is_none() {
            self.shard.reset_incarnation();
            self.restart_gvt(true);
            self.resume();
        }
        Ok(position)
    }

    /// Starts a new GVT algorithm's first cycle. All workers do so after the same sync.
    fn restart_gvt(&mut self, is_cut: bool) {
        let Outside { worker, routing, rounds, .. } = &mut self.outside;
        rounds.restart(self.algorithms.take(worker.phase, worker.id()), is_cut);
        routing.forget_publications();
        self.flow.start_cycle(worker.phase.clock(), worker.measurements.counts.executed);
    }

    /// Goes on from a cut.
    fn resume(&mut self) {
        let worker = &self.outside.worker;
        self.flow.start_cycle(worker.phase.clock(), worker.measurements.counts.executed);
        self.shard.tune_saving(0.0, worker.memory.room_for_saved_states());
        self.widen_safe_window();
    }
}
