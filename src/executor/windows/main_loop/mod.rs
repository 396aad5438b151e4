//! One worker's loop in the window executor.

mod live;
mod rollback;
mod window;

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::agenda::Agenda;
use super::bucket_width::BucketWidth;
use super::epoch::Epoch;
use super::exchange::Exchange;
use super::process::Processor;
use super::reach::Reach;
use super::surplus::Surplus;
use crate::comm::Team;
use crate::executor::Plan;
use crate::executor::batch_size::BatchSize;
use crate::executor::summary::{HaltReason, WindowReport};
use crate::executor::worker::{Executor, Failure, Finish, Worker};
use crate::kernel::meter::Load;
use crate::kernel::{Position, Runner, SendCount, Shard, standstill};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};
use crate::queue::{Incarnation, Message};

/// How often a worker looks up from its events.
const BATCH_TIME: Duration = Duration::from_micros(60);
/// Output and totals are posted at least this often.
const POSTING: Duration = Duration::from_micros(250);
/// In optimistic windows, an event that has asked for so long whether it is doomed is. That ends the phase.
const PATIENCE: Duration = Duration::from_millis(100);

/// Each worker's end of the exchange, until it takes it.
type Untaken<T> = Vec<Option<Exchange<T>>>;

/// What the workers of a phase of windows share beyond what all executors do.
pub(crate) struct Windows<M: Model, N> {
    by_lp: bool,
    /// A lookahead that the model has not declared.
    assumed: Option<M::Time>,
    exchanges: Mutex<Untaken<Message<M, N>>>,
}

impl<M: Model, N: SendCount> Windows<M, N> {
    /// Windows run LP by LP, or else in the order of time. With an `assumed` lookahead they are optimistic, and the phase
    /// ends by itself if an event breaks it.
    pub fn new(plan: &Plan<M>, team: &Team, by_lp: bool, assumed: Option<M::Time>) -> Self {
        let reports = match plan.ranks {
            Some(ranks) => ranks.window_reports(team),
            None => team.reduction(WindowReport::merge).into_iter().map(|end| Box::new(end) as _).collect(),
        };
        Self {
            by_lp,
            assumed,
            exchanges: Mutex::new(Exchange::for_team(team, reports).into_iter().map(Some).collect()),
        }
    }
}

impl<M: Model, N: SendCount> Executor<M, N> for Windows<M, N> {
    fn advance<'a>(
        &'a self,
        worker: Worker<'a, M, N>,
        mut shard: Shard<M, N>,
    ) -> Result<Finish<M, N>, Failure> {
        let (plan, now, gvt) = (worker.shared.plan, worker.clock(), worker.progress.gvt());
        let exchange = self.exchanges.lock().unwrap_or_else(PoisonError::into_inner)[worker.id].take();
        let lookahead = self.assumed.unwrap_or(plan.rules.lookahead);
        let epoch = self.assumed.map(|_| Epoch::new(plan.model, &mut shard, now));
        let latest = worker.progress.last_final();
        let mut run = Loop {
            runner: plan.runner(),
            lookahead,
            reach: Reach::new(),
            surplus: Surplus::default(),
            width: self.by_lp.then(|| {
                BucketWidth::new::<M::Time>(lookahead.to_f64(), size_of::<Message<M, N>>(), gvt.time)
            }),
            size: BatchSize::new(BATCH_TIME),
            now,
            posted: now,
            epoch_start: EpochStart { gvt, latest, executed: 0 },
            last_entry: shard.last_entry,
            turns: 0,
            processor: Processor {
                worker,
                lps: shard.lps,
                agenda: Agenda::new(plan.model, shard.pending),
                exchange: exchange.expect("each worker takes its own"),
                epoch,
                incarnation: Incarnation::FIRST,
                is_coasting: false,
                latest,
                latest_dropped: 0,
                sent_bytes: 0,
                window_bytes: 0,
                most_bytes: (0, 0),
            },
        };
        run.runner.set_patience(self.assumed.map(|_| PATIENCE));
        run.refile(gvt);
        run.processor.worker.resumed_at = run.processor.worker.clock();
        let position = run.run()?;
        let Processor { mut worker, lps, agenda, epoch, .. } = run.processor;
        worker.statistics.safe = if self.assumed.is_some() { 0 } else { worker.statistics.executed };
        let last_entry = epoch.map_or(run.last_entry, |epoch| epoch.number());
        Ok(worker.finish(
            position,
            Shard { lps, pending: agenda.into_queue(), last_entry },
            run.runner.least_delay(),
        ))
    }
}

/// Where the epoch of optimistic windows began.
#[derive(Clone, Copy)]
struct EpochStart {
    gvt: Key,
    latest: u64,
    executed: u64,
}

struct Loop<'a, M: Model, N: SendCount> {
    runner: Runner<'a, M>,
    processor: Processor<'a, M, N>,
    lookahead: M::Time,
    reach: Reach,
    surplus: Surplus,
    /// None if windows run in the order of time.
    width: Option<BucketWidth>,
    size: BatchSize,
    /// The clock, as last read, and when output was last posted.
    now: Duration,
    posted: Duration,
    epoch_start: EpochStart,
    last_entry: u64,
    /// How often an LP has had its turn in a bucket.
    turns: u64,
}

impl<M: Model, N: SendCount> Loop<'_, M, N> {
    fn run(&mut self) -> Result<Position, Failure> {
        let mut has_all_posted = false;
        loop {
            self.wait_while_held(has_all_posted)?;
            let progress = &self.processor.worker.progress;
            self.run_window(progress.gvt(), progress.bound())?;
            let (halt, own) = self.report();
            let all = self.exchange(own)?;
            if all.is_broken {
                return self.roll_back();
            }
            self.commit(&all)?;
            has_all_posted = all.wants_output;
            if all.wants_sync
                && let Some(position) = self.attend_sync(halt)?
            {
                return Ok(position);
            }
        }
    }

    fn refile(&mut self, gvt: Key) {
        if let Some(buckets_per_unit) = self.width.as_ref().and_then(BucketWidth::buckets_per_unit) {
            self.processor.agenda.refile(buckets_per_unit, gvt.time);
        }
    }

    /// Where this worker stands, and why it wants a halt, if it does.
    fn report(&mut self) -> (Option<HaltReason>, WindowReport) {
        let Processor { worker, agenda, epoch, latest, latest_dropped, .. } = &mut self.processor;
        let (hold, halt) = (worker.uncommitted.hold_on_gvt(), worker.reason_to_halt(false));
        let mut report = WindowReport {
            next: agenda.front().min(hold),
            latest: (*latest).max(*latest_dropped),
            // Every worker must hear of a stop before it runs another event.
            wants_sync: worker.is_sync_requested(halt) || hold < Key::MAX,
            wants_output: worker.uncommitted.is_backed_up(),
            ..WindowReport::NOTHING
        };
        if let Some(epoch) = epoch {
            let gvt = worker.progress.gvt().time;
            let is_wrong = self.runner.least_delay().is_some_and(|least| least < self.lookahead)
                || hold < Key::MAX
                || self.runner.take_doomed().is_some();
            // Optimistic windows commit only whole times, so they leave what takes more care to another executor.
            let is_stuck = halt >= Some(HaltReason::Memory)
                || worker.shared.plan.real_memory.is_near_limit()
                || worker.uncommitted.fullness() > 4.0
                || M::Time::after(gvt, self.lookahead) == gvt && gvt < M::Time::NEVER
                || epoch.incarnation().is_old();
            report.is_broken = is_wrong || is_stuck;
            report.wants_epoch = worker.shaker.choose(40) == Some(0)
                || epoch.is_due(self.now)
                || worker.budget.room_for_history(epoch.bytes()) == 0;
        }
        (halt, report)
    }

    /// Delivers all messages, and returns the merge of all workers' reports.
    fn exchange(&mut self, own: WindowReport) -> Result<WindowReport, Failure> {
        let Processor { worker, exchange, sent_bytes, .. } = &mut self.processor;
        *sent_bytes = 0;
        worker.shaker.stall();
        if worker.shared.placement.workers() == 1 {
            worker.uncommitted.sort();
            return worker.check_abort().map(|()| own);
        }
        worker.statistics.routed += exchange.nb_start(own) as u64;
        if worker.shared.plan.ranks.is_some() {
            worker.links.nb_route();
        }

        // While the others finish their windows:
        worker.uncommitted.sort();
        if self.now - self.posted > POSTING || worker.uncommitted.fullness() > 0.25 {
            self.post();
        }
        self.processor.worker.shaker.stall();

        self.wait_for(|Processor { worker, agenda, exchange, .. }| {
            worker.links.finish_routing(|message| agenda.push(message)).then_some(())?;
            exchange.nb_check(|message| agenda.push(message))
        })
    }

    /// Waits until `ready` answers, and serves a live run meanwhile.
    #[inline]
    fn wait_for<T>(
        &mut self,
        mut ready: impl FnMut(&mut Processor<M, N>) -> Option<T>,
    ) -> Result<T, Failure> {
        loop {
            let is_busy = self.processor.worker.links.relay()? | self.serve_live_run();
            let (found, worker) = (ready(&mut self.processor), &mut self.processor.worker);
            worker.check_abort()?;
            if is_busy || found.is_some() {
                worker.links.stop_waiting()
            } else {
                worker.links.wait(None)
            }
            if let Some(found) = found {
                return Ok(found);
            }
        }
    }

    /// Nothing can run while a live run is at its limit, or the sink is behind. Waiting for the sink helps only once all
    /// workers have posted what GVT allows.
    fn wait_while_held(&mut self, has_all_posted: bool) -> Result<(), Failure> {
        self.serve_live_run();
        let is_free = |Processor { worker, .. }: &mut Processor<M, N>| {
            let is_held = worker.live.is_some() && worker.progress.estimate().time >= worker.progress.limit();
            let is_blocked = is_held || (has_all_posted && worker.uncommitted.is_backed_up());
            (!is_blocked).then_some(()).or_else(|| {
                let halt = worker.reason_to_halt(false);
                worker.is_sync_requested(halt).then_some(())
            })
        };
        if is_free(&mut self.processor).is_some() { Ok(()) } else { self.wait_for(is_free) }
    }

    /// Does all that an exchange allows.
    fn commit(&mut self, all: &WindowReport) -> Result<(), Failure> {
        let Processor { worker, agenda, epoch, .. } = &mut self.processor;
        worker.adopt_estimate(if epoch.is_some() { Key::at(all.next.time) } else { all.next });
        worker.advance_gvt();
        worker.raise_barriers();
        let gvt = worker.progress.gvt();
        let begins_epoch = all.wants_epoch && all.latest < gvt.time;
        let is_over_bound = worker.memory_halt().is_some() && agenda.may_hide(worker.budget.slack());
        if (epoch.is_none() || begins_epoch) && (agenda.is_cluttered() || is_over_bound) {
            agenda.purge();
            self.refile(gvt);
        }
        if begins_epoch {
            self.renew_epoch();
        }

        let Processor { worker, agenda, epoch, .. } = &mut self.processor;
        worker.account(agenda.bytes(), epoch.as_ref().map_or(0, Epoch::bytes), 0);
        worker.memory_halt().map_or(Ok(()), |used| worker.limit_growth_from(used))?;
        let is_alone = worker.shared.placement.workers() == 1;
        let fullness = worker.uncommitted.fullness();
        if worker.live.is_some()
            || all.wants_output
            || fullness > 0.5
            || (is_alone && self.now - self.posted > POSTING)
        {
            self.post();
        }
        Ok(())
    }

    /// The workers hold a cut.
    fn renew_epoch(&mut self) {
        let Processor { worker, epoch, latest, .. } = &mut self.processor;
        epoch.iter_mut().for_each(|epoch| epoch.renew(self.now));
        self.epoch_start =
            EpochStart { gvt: worker.progress.gvt(), latest: *latest, executed: worker.statistics.executed };
    }

    /// Hands the collector all output below GVT, and this worker's totals.
    fn post(&mut self) {
        let Processor { worker, agenda, epoch, .. } = &mut self.processor;
        let (committed, pending_bytes) =
            (worker.statistics.executed - worker.statistics.rolled_back, agenda.bytes());
        self.posted = self.now;
        if let Some(meter) = &mut worker.meter {
            meter.commit(Key::MAX);
            if meter.wants_reading(self.now) {
                worker.take_reading(self.now, agenda.next_time(worker.home), committed, pending_bytes);
            }
        }
        let copying = epoch.as_ref().map_or(0.0, |epoch| epoch.copying().as_secs_f64());
        worker.post_output(
            Load {
                committed,
                pending_bytes,
                copying,
                pending: agenda.len(),
                turns: self.turns,
                ..Load::default()
            },
            self.runner.least_delay(),
        );
    }

    /// Returns the position of the cut, if the phase ends.
    fn attend_sync(&mut self, halt: Option<HaltReason>) -> Result<Option<Position>, Failure> {
        let Processor { worker, agenda, lps, latest, latest_dropped, .. } = &mut self.processor;
        worker.progress.promise((*latest).max(*latest_dropped) + 1);
        let surplus = (!agenda.has_tombstones()).then(|| self.surplus.bytes(worker.progress.gvt()));
        let all = worker.attend_sync(halt, agenda.bytes(), surplus)?;
        if all.gvt >= worker.progress.ends().first() {
            worker.progress.pass_end();
            return self.settle();
        }
        worker.grant_requests(all, agenda.queue())?;
        if standstill::is_suspicious(all.tied, all.searched) {
            worker.search_for_loop(&all, lps, BTreeSet::new(), agenda.gather())?;
            let gvt = worker.progress.gvt();
            self.refile(gvt);
        }
        self.post();
        Ok(None)
    }

    /// All before the end has run, and nothing after it.
    fn settle(&mut self) -> Result<Option<Position>, Failure> {
        self.post();
        let Processor { worker, agenda, latest, .. } = &mut self.processor;
        worker.progress.note_final(*latest);
        let (position, gvt) = (worker.settle(agenda.gather())?, worker.progress.gvt());
        if position.is_none() {
            self.refile(gvt);
            self.renew_epoch();
        }
        Ok(position)
    }
}
