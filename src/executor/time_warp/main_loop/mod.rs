//! One worker's loop in Breathing Time Warp.

mod batch;
mod sync;

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::Cancellation;
use super::dilation::{Dilation, ServiceTime};
use super::flow::{FlowControl, Situation};
use super::gvt_rounds::{Algorithms, GvtRounds};
use super::history::History;
use super::messages::Messages;
use super::process::Outside;
use super::speculation::Speculation;
use super::throttle::Throttle;
use crate::comm::{Team, relay};
use crate::executor::packet::{Packet, Signal};
use crate::executor::worker::{Executor, Failure, Finish, Worker};
use crate::executor::{Plan, Statistics};
use crate::gvt::{Algorithm, Demand, Estimate, Flow, Status, Transit};
use crate::kernel::meter::Load;
use crate::kernel::{Position, Runner, Shard};
use crate::model::order::Key;
use crate::model::{Encoding, Model};

/// While a live run stands still, a GVT algorithm's alarms are put off by this much.
const HELD_NAP: Duration = Duration::from_millis(50);
const RESTRAINED_NAP: Duration = Duration::from_millis(1);

/// What the workers of a Time Warp phase share beyond what all executors do.
pub(crate) struct TimeWarp<C> {
    algorithms: Algorithms,
    service_times: Vec<CachePadded<ServiceTime>>,
    cancellation: PhantomData<fn() -> C>,
}

impl<C> TimeWarp<C> {
    pub fn new<M: Model>(plan: &Plan<M>, team: &Team) -> Self {
        let (algorithms, service_times) =
            (Algorithms::default(), (0..team.workers()).map(|_| CachePadded::default()));
        algorithms.renew(plan, team);
        Self { algorithms, service_times: service_times.collect(), cancellation: PhantomData }
    }

    fn take_algorithm<M: Model>(&self, worker: &Worker<M, C::Count>) -> Box<dyn Algorithm>
    where
        C: Cancellation<M>,
    {
        self.algorithms.take(worker.shared.plan, worker.id, worker.number, worker.shared.placement.workers())
    }
}

impl<M: Model, C: Cancellation<M>> Executor<M, C::Count> for TimeWarp<C> {
    fn advance<'a>(
        &'a self,
        worker: Worker<'a, M, C::Count>,
        shard: Shard<M, C::Count>,
    ) -> Result<Finish<M, C::Count>, Failure> {
        let (plan, rounds) = (worker.shared.plan, GvtRounds::new(self.take_algorithm(&worker)));
        let mut run = Loop {
            team: self,
            runner: plan.runner(),
            speculation: Speculation::new(plan.model, worker.home, shard, plan.settings.save_interval),
            flow: FlowControl::new(worker.number, Throttle::new(plan.settings, History::<M, C>::EVENT_BYTES)),
            dilation: Dilation::new(worker.id, &self.service_times, plan.settings.dilate),
            now: worker.clock(),
            responsive_until: Duration::ZERO,
            pass_seconds: 0.0,
            most_held: usize::MAX,
            outside: Outside {
                worker,
                messages: Messages::new(plan.model),
                rounds,
                rounds_at_antimessage: 0,
            },
        };
        run.resume();
        run.outside.worker.resumed_at = run.now;
        let position = run.run()?;
        run.outside.worker.statistics.unsaved = run.speculation.saving().unsaved();
        Ok(run.outside.worker.finish(position, run.speculation.into_shard(), run.runner.least_delay()))
    }
}

struct Loop<'a, M: Model, C: Cancellation<M>> {
    team: &'a TimeWarp<C>,
    runner: Runner<'a, M>,
    speculation: Speculation<'a, M, C>,
    outside: Outside<'a, M, C>,
    flow: FlowControl,
    dilation: Dilation<'a>,
    /// The clock, as read once a pass.
    now: Duration,
    /// Until this reading of the clock, no new safe window opens: it would put "now" a long way beyond GVT.
    responsive_until: Duration,
    /// How long a pass typically takes. A message waits about that long to be received.
    pass_seconds: f64,
    /// How many events the size of the process allows in the history.
    most_held: usize,
}

impl<M: Model, C: Cancellation<M>> Loop<'_, M, C> {
    fn run(&mut self) -> Result<Position, Failure> {
        loop {
            let mut is_busy = self.exchange_messages()?;
            is_busy |= self.find_gvt();
            is_busy |= self.serve_live_run();
            self.watch_memory()?;
            let halt = self.outside.worker.reason_to_halt(self.speculation.incarnation().is_old());
            if self.outside.worker.is_sync_requested(halt) {
                match self.attend_sync(halt)? {
                    Some(position) => return Ok(position),
                    None => continue,
                }
            }
            is_busy |= self.process_events();
            self.outside.worker.shaker.stall();
            if is_busy { self.outside.worker.links.stop_waiting() } else { self.idle() }
        }
    }

    /// Publishes what was sent, then queues what has arrived. Returns whether there was either.
    fn exchange_messages(&mut self) -> Result<bool, Failure> {
        let Outside { worker, messages, rounds, .. } = &mut self.outside;
        let mut has_moved = false;
        if rounds.flow() != Flow::Silent {
            has_moved = worker.links.publish();
            worker.shaker.stall();
            messages.report_publication(rounds);
            worker.shaker.stall();
            let on_horizon = |horizon, from| self.flow.hear_of(horizon, from, worker.progress.gvt());
            let received =
                messages.receive(&mut worker.links, rounds, self.speculation.pending(), on_horizon);
            self.flow.count_received(received.unwrap_or(0));
            has_moved |= received.is_some();
            // A lower horizon goes on along a tree: were each worker to tell all others, every pair would need a lane.
            // Once the flow is no longer open, all have asked for GVT, and the news would only prolong the flush.
            if let Some((horizon, from)) = self.flow.take_news().filter(|_| rounds.flow() == Flow::Open) {
                for to in relay::neighbours(worker.number, worker.shared.placement.workers())
                    .filter(|&to| to != from)
                {
                    worker.links.send(to, Packet::Signal(Signal::Horizon(Box::new(horizon))));
                }
                worker.links.publish();
            }
        }
        has_moved |= worker.links.relay()?;
        worker.shaker.stall();
        Ok(has_moved)
    }

    /// Lets the GVT algorithm take a step, and acts on its result. Returns whether anything happened.
    fn find_gvt(&mut self) -> bool {
        self.now = self.outside.worker.clock();
        if self.outside.worker.links.is_routing() {
            let has_delivered = self
                .outside
                .worker
                .links
                .finish_routing(|message| self.speculation.pending().push(message, self.runner.model));
            self.widen_safe_window();
            return has_delivered;
        }
        let situation = self.situation();
        let Outside { worker, messages, rounds, .. } = &mut self.outside;
        // At the limit, it has heard all that it needs until that rises.
        let is_held = worker.progress.estimate().time >= worker.progress.limit();
        let (stepped, estimate) = rounds.step(&Status {
            now: self.now,
            local_min: situation.front.min(messages.horizon()).min(worker.uncommitted.hold_on_gvt()),
            held_min: messages.horizon(),
            balance: worker.links.balance(),
            demand: if is_held {
                Demand::None
            } else {
                self.flow.demand(&situation, &mut worker.statistics.gvt_requests)
            },
        });
        let control = rounds
            .take_control()
            .map(|(to, control)| worker.links.send(to, Packet::Signal(Signal::Control(Box::new(control)))))
            .count();
        worker.statistics.control_messages += control as u64;
        // At once, since the algorithm's latency is that of its messages.
        let has_sent = control > 0 && worker.links.publish();
        worker.shaker.stall();
        estimate.map(|estimate| self.end_round(estimate)).is_some() || stepped || has_sent
    }

    fn end_round(&mut self, Estimate { gvt, transit }: Estimate) {
        let worker = &mut self.outside.worker;
        worker.adopt_estimate(gvt);
        self.flow.note_gvt(gvt);
        let asked_at = self.flow.start_cycle(self.now, worker.statistics.executed);
        if let Some((meter, asked_at)) = worker.meter.as_mut().zip(asked_at) {
            meter.time_gvt(self.now - asked_at);
        }
        let has_risen = worker.advance_gvt();
        self.commit(has_risen, transit == Transit::Flushed { held: true });
        self.widen_safe_window();
        if self.room_for_history() == 0 || self.outside.worker.uncommitted.fullness() > 1.0 {
            let front = self.speculation.pending().front().max(Key::at(self.outside.rounds.safe_bound()));
            self.speculation.take_back_far_work(front, &mut self.runner, &mut self.outside);
            self.collect_fossils();
        }
        self.tune();
    }

    /// Does all that GVT allows. If `all_route`, every worker now calls the multirouter.
    fn commit(&mut self, has_risen: bool, all_route: bool) {
        self.collect_fossils();
        self.release_held(all_route);
        let (committed, pending_bytes) = (self.committed(), self.speculation.pending().bytes());
        let (worker, speculation) = (&mut self.outside.worker, &mut self.speculation);
        if let Some(meter) = &mut worker.meter {
            meter.commit(worker.progress.gvt());
            if has_risen {
                self.dilation.on_gvt::<M::Time>(self.now, worker.progress.gvt().time, meter.service);
            }
            if meter.wants_reading(self.now) {
                let memory = pending_bytes + speculation.history().bytes() + speculation.saving().bytes();
                worker.take_reading(self.now, speculation.pending().front().time, committed, memory);
            }
        }
        worker.raise_barriers();
        let pending = speculation.pending().len();
        worker.post_output(
            Load { committed, pending, pending_bytes, ..Load::default() },
            self.runner.least_delay(),
        );
    }

    fn collect_fossils(&mut self) {
        let progress = &mut self.outside.worker.progress;
        progress.note_final(self.speculation.collect_fossils(progress.gvt()));
    }

    fn release_held(&mut self, all_route: bool) {
        let Outside { worker: Worker { links, progress, statistics, .. }, messages, rounds, .. } =
            &mut self.outside;
        // Not capped by the limit, which workers may read differently: the safe bound relies on all releasing alike.
        let certain = progress.estimate().min(progress.ends().first()).max(progress.gvt());
        let [mut committed, risked] =
            messages.release_held(certain, self.flow.throttle().nrisk, self.speculation.history());
        if all_route {
            statistics.routed += committed.len() as u64;
            committed.drain(..).for_each(|(to, message)| links.route(to, message));
            links.nb_route();
        }
        risked
            .into_iter()
            .chain(committed)
            .for_each(|(to, message)| messages.send_at_once(to, message, links, rounds));
    }

    /// Exact while the run stands still, and otherwise a little low.
    fn committed(&self) -> u64 {
        let (Worker { progress, statistics, .. }, history) =
            (&self.outside.worker, self.speculation.history());
        let open = if progress.is_held() {
            history.events().filter(|&key| key >= progress.gvt()).count()
        } else {
            history.len()
        };
        (statistics.executed - statistics.rolled_back).saturating_sub(open as u64)
    }

    fn widen_safe_window(&mut self) {
        let (Outside { worker, rounds, .. }, throttle) = (&mut self.outside, self.flow.throttle());
        if throttle.safe_windows && !worker.links.is_routing() && self.now >= self.responsive_until {
            rounds.widen_safe_window(worker.progress.gvt(), worker.shared.plan.rules.lookahead);
        }
    }

    fn tune(&mut self) {
        let Statistics { executed, safe, rolled_back, .. } = self.outside.worker.statistics;
        self.flow.throttle().tune(executed - safe, rolled_back);
        let wasted = rolled_back as f64 / (executed - safe).max(1) as f64;
        self.speculation.tune_saving(wasted, self.outside.worker.budget.share() / 2);
    }

    /// How many more entries the memory bound and real memory have room for.
    fn room_in_memory(&self) -> usize {
        let history = self.speculation.history();
        let by_hints =
            self.outside.worker.budget.room_for_history(history.bytes()) / History::<M, C>::EVENT_BYTES;
        by_hints.min(self.most_held.saturating_sub(history.len()))
    }

    fn room_for_history(&self) -> usize {
        self.flow.room_for_history(self.speculation.history().len(), self.room_in_memory())
    }

    fn situation(&mut self) -> Situation {
        let (front, Outside { worker, messages, rounds, .. }) =
            (self.speculation.pending().front(), &self.outside);
        let (gvt, end, safe_bound) = (worker.progress.gvt(), worker.progress.bound(), rounds.safe_bound());
        let (lead, fullness) = (|| M::Time::since(front.time, gvt.time), worker.uncommitted.fullness());
        Situation {
            now: self.now,
            front,
            gvt,
            end,
            horizon: messages.horizon(),
            safe_bound,
            is_early: front.time < safe_bound
                && fullness <= 0.5
                && lead() < M::Time::since(safe_bound, front.time),
            executed: worker.statistics.executed,
            history: self.speculation.history().len(),
            room: self.room_in_memory(),
            is_routing: worker.links.is_routing(),
            is_backed_up: worker.uncommitted.is_backed_up(),
            is_restrained: worker.memory_halt().is_some()
                || (front < end && self.dilation.holds_back(self.now, lead))
                || fullness > 1.0,
            is_hurried: worker.is_hurried(front),
        }
    }

    /// Follows a live run's limit and answers its queries. Returns whether there was anything to do.
    fn serve_live_run(&mut self) -> bool {
        let worker = &mut self.outside.worker;
        if worker.live.is_none() {
            return false;
        }
        let limit = worker.progress.limit();
        let has_risen = !worker.links.is_routing() && worker.advance_gvt();
        if has_risen {
            self.commit(true, false);
            self.widen_safe_window();
        }
        let Outside { worker, rounds, .. } = &mut self.outside;
        let safe = Key::at(rounds.safe_bound().min(worker.progress.bound().time));
        let key = self.speculation.pending().front().min(safe).max(worker.progress.gvt());
        worker.answer_queries(key, |lp| (key, self.speculation.state_before(lp, key, &mut self.runner)));
        // A new limit may change the demand for GVT, which the next pass must see.
        worker.relay_live() || has_risen || worker.progress.limit() != limit
    }

    /// While a halt for memory runs, events run one at a time and in order. So if messages still grow by the
    /// whole bound, they would in the sequential run too.
    fn watch_memory(&mut self) -> Result<(), Failure> {
        let (Outside { worker, messages, .. }, speculation) = (&mut self.outside, &mut self.speculation);
        let halt = worker.memory_halt();
        if halt.is_some() && speculation.pending().may_hide(worker.budget.slack()) {
            speculation.purge();
        }
        let (history, bases) = (speculation.history().bytes(), speculation.saving().bytes());
        // The event at GVT has a right to its history.
        let optional = if speculation.history().len() > 1 { history } else { 0 };
        worker.account(
            speculation.pending().bytes() + messages.held_bytes(),
            optional + bases,
            history - optional,
        );
        if needs_drop::<(M::State, M::Event, M::Output)>() {
            self.most_held = worker.watch_real_memory(self.now, speculation.history().len());
        }
        halt.map_or(Ok(()), |used| worker.limit_growth_from(used))
    }

    fn idle(&mut self) {
        let (worker, dilation) = (&mut self.outside.worker, self.dilation.take_alarm());
        let least = if worker.progress.is_held() { HELD_NAP } else { Duration::ZERO };
        // Nobody wakes a worker when the size of the process allows it more.
        let recheck = (self.speculation.history().len() >= self.most_held).then(|| self.now + RESTRAINED_NAP);
        let alarm = self.outside.rounds.alarm().into_iter().chain(dilation).chain(recheck).min();
        worker.links.wait(alarm.map(|alarm| alarm.saturating_sub(self.now).max(least)));
        if let Some((meter, _)) = worker.meter.as_mut().zip(dilation) {
            meter.dilated += (worker.shared.started.elapsed() - self.now).as_secs_f64();
        }
    }
}
