//! One worker's loop in the window executor: a window, the exchange, and what that commits.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Mutex;

use super::lookahead::{Assumed, Declared, Lookahead};
use super::shard::WindowShard;
use super::window::WindowRunner;
use crate::comm::Reduce;
use crate::executor::summary::{HaltReason, WindowReport};
use crate::executor::worker::sync::{self, Syncs};
use crate::executor::worker::{Failure, Finish, Phase, Worker};
use crate::kernel::memory::Usage;
use crate::kernel::{Position, lock};
use crate::model::order::Key;

/// Output is posted during an exchange, when that costs no time, once it fills this share of its limit.
const FULLNESS_TO_POST_EARLY: f64 = 0.25;
/// It is posted after the exchange as well, once it fills this share.
const FULLNESS_TO_POST_AT_ONCE: f64 = 0.5;

/// What the workers of a phase of windows share beyond what all executors do.
pub(crate) struct Windows {
    by_lp: bool,
    /// The bits of a lookahead that the model has not declared.
    assumed: Option<u64>,
    /// Each worker's end of the reduction in the exchange, until it takes it.
    reductions: Mutex<Vec<Option<Box<dyn Reduce<WindowReport>>>>>,
}

impl Windows {
    /// Windows run LP by LP, or else in the order of time. With an `assumed` lookahead they are optimistic, and the phase
    /// ends by itself if an event breaks it.
    pub fn new(phase: &Phase, by_lp: bool, assumed: Option<u64>) -> Self {
        let reductions = phase.ranks.window_reports(&phase.team).into_iter().map(Some).collect();
        Self { by_lp, assumed, reductions: Mutex::new(reductions) }
    }

    /// Advances one worker's part of a cut. All workers call it together.
    pub fn advance(&self, mut worker: Worker, shard: &mut dyn WindowShard) -> Result<Finish, Failure> {
        sync::begin(&mut worker, shard)?;
        shard.tally().latest_run = worker.progress.last_final();
        let position = match self.assumed {
            None => {
                let mut lookahead = Declared(worker.phase.plan.rules.lookahead);
                let ended = self.start(&lookahead, &mut worker, shard).run(&mut lookahead)?;
                worker.measurements.counts.safe = worker.measurements.counts.executed;
                ended.expect("a declared lookahead is never broken")
            }
            Some(bits) => {
                let mut lookahead = Assumed::begin(bits, &worker, shard);
                let mut run = self.start(&lookahead, &mut worker, shard);
                match run.run(&mut lookahead)? {
                    Some(position) => position,
                    None => run.roll_back(lookahead)?,
                }
            }
        };
        Ok(worker.finish(shard, position))
    }

    fn start<'r, 'a>(
        &self,
        lookahead: &dyn Lookahead,
        worker: &'r mut Worker<'a>,
        shard: &'r mut dyn WindowShard,
    ) -> Loop<'r, 'a> {
        let reduction = lock(&self.reductions)[worker.id()].take().expect("each worker takes its own");
        let windows = WindowRunner::new(self.by_lp, lookahead.bits(), worker, shard);
        worker.measurements.note_resumption(worker.phase.clock());
        Loop {
            syncs: Syncs::new(worker.phase),
            windows,
            reduction,
            lookahead: lookahead.bits(),
            worker,
            shard,
        }
    }
}

struct Loop<'r, 'a> {
    worker: &'r mut Worker<'a>,
    shard: &'r mut dyn WindowShard,
    windows: WindowRunner,
    syncs: Syncs,
    reduction: Box<dyn Reduce<WindowReport>>,
    /// The bits of the lookahead.
    lookahead: u64,
}

impl Loop<'_, '_> {
    /// Returns the position of the cut at which the phase ends, or `None` if its windows must be undone.
    fn run(&mut self, lookahead: &mut dyn Lookahead) -> Result<Option<Position>, Failure> {
        let mut have_all_posted = false;
        loop {
            self.wait_while_held(have_all_posted)?;
            self.windows.run(lookahead, &self.syncs, self.worker, self.shard);

            let halt = Syncs::reason_to_halt(self.worker, None);
            let mut own = self.report(halt);
            lookahead.complete_report(&mut own, halt, self.windows.now(), self.worker, self.shard);
            let all = self.exchange(own)?;
            if all.must_roll_back {
                return Ok(None);
            }

            self.commit(&all, lookahead)?;
            // If any worker wanted output, `commit` has made every worker post.
            have_all_posted = all.wants_output;
            if all.wants_sync
                && let Some(position) = self.attend_sync(halt, lookahead)?
            {
                return Ok(Some(position));
            }
        }
    }

    /// Where this worker stands after a window.
    fn report(&mut self, halt: Option<HaltReason>) -> WindowReport {
        let hold = self.worker.uncommitted.hold_on_gvt();
        WindowReport {
            next: self.shard.front().min(hold),
            latest: self.shard.tally().latest_taken(),
            // Every worker must hear of a stop, or a live run's barrier, before it runs another event.
            wants_sync: self.syncs.request_if_needed(self.worker, halt) || hold < Key::MAX,
            wants_output: self.worker.uncommitted.is_backed_up(),
            ..WindowReport::NOTHING
        }
    }

    /// Delivers all messages, and returns the merge of all workers' reports.
    ///
    /// The messages go through the multirouter, and the reports through a reduction beside it. Both are fuzzy barriers, so a
    /// worker can do other work between starting and finishing them.
    fn exchange(&mut self, own: WindowReport) -> Result<WindowReport, Failure> {
        self.worker.shaker.stall();
        if self.worker.phase.has_one_worker() {
            self.worker.uncommitted.sort();
            self.worker.phase.check_abort()?;
            return Ok(own);
        }
        // No other worker knows yet of the messages that this one has sent, so its own report covers them.
        let least_sent = mem::replace(&mut self.shard.tally().least_sent, u64::MAX);
        self.worker.measurements.counts.routed += self.worker.links.nb_route(self.shard) as u64;
        self.reduction.nb_start(WindowReport { next: own.next.min(Key::at(least_sent)), ..own });

        // While the others finish their windows:
        self.worker.uncommitted.sort();
        if self.windows.is_post_due() || self.worker.uncommitted.fullness() > FULLNESS_TO_POST_EARLY {
            self.windows.post(self.worker, self.shard);
        }
        self.worker.shaker.stall();

        self.wait_for(|run| {
            if run.worker.links.finish_routing(run.shard) { run.reduction.nb_check() } else { None }
        })
    }

    /// Raises GVT, begins an epoch if one is due, accounts for memory and posts output.
    fn commit(&mut self, all: &WindowReport, lookahead: &mut dyn Lookahead) -> Result<(), Failure> {
        let (worker, shard) = (&mut *self.worker, &mut *self.shard);
        worker.end_gvt_round(lookahead.gvt_before(all.next));
        worker.raise_barriers();
        let gvt = worker.progress.gvt();
        if lookahead.is_past_undoing(all, gvt) {
            // Cancelled timers must not make a run fail for lack of memory.
            let tolerated_bytes = worker.progress.memory_halt().map(|_| worker.memory.slack());
            if shard.purge_if_cluttered(tolerated_bytes) {
                self.windows.refile(gvt, shard);
            }
            lookahead.forget_past(self.windows.now(), worker, shard);
        }

        let usage =
            Usage { pending: shard.pending().bytes, history: shard.epoch_cost().bytes, ..Usage::default() };
        worker.account(shard, usage);
        worker.check_growth_in_halt()?;
        // A lone worker has no exchange to post in.
        let is_overdue = worker.phase.has_one_worker() && self.windows.is_post_due();
        let is_awaited = all.wants_output || worker.live.is_live();
        if is_overdue || is_awaited || worker.uncommitted.fullness() > FULLNESS_TO_POST_AT_ONCE {
            self.windows.post(worker, shard);
        }
        Ok(())
    }

    /// Returns the position of the cut, if the phase ends.
    fn attend_sync(
        &mut self,
        halt: Option<HaltReason>,
        lookahead: &mut dyn Lookahead,
    ) -> Result<Option<Position>, Failure> {
        let (worker, shard) = (&mut *self.worker, &mut *self.shard);
        // Nothing that windows have taken can be put back, so a halt or an injection must come after it.
        worker.progress.promise(shard.tally().latest_taken() + 1);
        // Cancelled timers are pending here and not in the sequential run, and nobody has counted them.
        let surplus =
            (!shard.has_cancelled_timers()).then(|| worker.memory.sent_ahead(worker.progress.gvt()));
        let pending_bytes = shard.pending().bytes;
        let all = self.syncs.attend(worker, shard, halt, pending_bytes, surplus)?;
        if all.gvt >= worker.progress.ends().first() {
            worker.progress.pass_end();
            let position = self.settle()?;
            if position.is_none() {
                self.windows.refile(self.worker.progress.gvt(), self.shard);
                lookahead.forget_past(self.windows.now(), self.worker, self.shard);
            }
            return Ok(position);
        }
        sync::grant_requests(worker, shard, all)?;
        if Syncs::suspects_loop(&all) {
            shard.gather();
            self.syncs.search_for_loop(worker, shard, &all, BTreeSet::new())?;
            self.windows.refile(worker.progress.gvt(), shard);
        }
        self.windows.post(worker, shard);
        Ok(None)
    }

    /// All before the end has run, and nothing after it. Returns the position of that cut, unless the phase goes on.
    fn settle(&mut self) -> Result<Option<Position>, Failure> {
        self.windows.post(self.worker, self.shard);
        self.worker.progress.note_final(self.shard.tally().latest_run);
        self.shard.gather();
        sync::settle(self.worker, self.shard)
    }

    /// Optimistic windows have failed since the last GVT. Restores the epoch's cut, runs on from there to that GVT with
    /// nothing emitted, and ends the phase.
    #[cold]
    fn roll_back(&mut self, lookahead: Assumed) -> Result<Position, Failure> {
        let (until, executed_before) = (self.worker.progress.gvt(), self.worker.measurements.counts.executed);
        let mut gvt = lookahead.roll_back(self.worker, self.shard);
        self.windows.refile(gvt, self.shard);
        while gvt < until {
            self.windows.run_again(gvt, until, self.lookahead, self.worker, self.shard);
            let own = WindowReport { next: self.shard.front(), ..WindowReport::NOTHING };
            gvt = self.exchange(own)?.next;
        }
        let counts = &mut self.worker.measurements.counts;
        counts.coasted += counts.executed - executed_before;
        self.worker.progress.halt_at_gvt();
        self.worker.phase.end();
        Ok(self.settle()?.expect("the phase was told to end"))
    }

    /// Nothing can run while a live run is at its limit, or the sink is behind. But the sink may be waiting for another
    /// worker's output, so waiting for it helps only once all workers have posted what GVT allows.
    fn wait_while_held(&mut self, have_all_posted: bool) -> Result<(), Failure> {
        self.serve_live_run();
        let may_go_on = |run: &mut Self| {
            let is_at_limit = run.worker.live.is_live() && run.worker.progress.has_reached_limit();
            let is_held = is_at_limit || (have_all_posted && run.worker.uncommitted.is_backed_up());
            // A sync needs every worker, so one that is held goes on through an empty window to attend it.
            !is_held || {
                let halt = Syncs::reason_to_halt(run.worker, None);
                run.syncs.request_if_needed(run.worker, halt)
            }
        };
        if may_go_on(self) { Ok(()) } else { self.wait_for(|run| may_go_on(run).then_some(())) }
    }

    /// Waits until `ready` answers. Meanwhile it keeps the network moving, and serves a live run.
    fn wait_for<T>(&mut self, mut ready: impl FnMut(&mut Self) -> Option<T>) -> Result<T, Failure> {
        loop {
            let is_busy = self.worker.links.relay()? | self.serve_live_run();
            let answer = ready(self);
            self.worker.phase.check_abort()?;
            if is_busy || answer.is_some() {
                self.worker.links.stop_waiting();
            } else {
                self.worker.wait(None);
            }
            if let Some(answer) = answer {
                return Ok(answer);
            }
        }
    }

    /// Follows a live run's limit and answers its queries. Returns whether there was anything to do.
    fn serve_live_run(&mut self) -> bool {
        let (worker, shard) = (&mut *self.worker, &mut *self.shard);
        if !worker.live.is_live() {
            return false;
        }
        let limit_before = worker.progress.limit();
        let has_risen = worker.live.advance_gvt(&mut worker.progress);
        if has_risen {
            worker.raise_barriers();
            self.windows.post(worker, shard);
        }
        // The lanes carry only what keeps the ranks in step.
        let has_moved = worker.links.publish(shard) | worker.links.receive_messages(shard);

        // A state is final up to the end of the window, as far as that has run.
        let (clock, gvt) = (worker.phase.plan.rules.clock, worker.progress.gvt());
        let window_end =
            clock.after(gvt.time.min(clock.never()), self.lookahead).min(worker.progress.bound().time);
        let key = Key::at(window_end.min(shard.tally().latest_run + 1)).max(gvt);
        let hand_over = &mut |lp, query| shard.hand_over_state(lp, query, key).max(gvt);
        worker.live.answer_queries(&mut worker.progress, &worker.uncommitted, key, hand_over);

        let has_relayed = worker.live.relay(&mut worker.links, &worker.uncommitted);
        has_relayed || has_moved || has_risen || worker.progress.limit() != limit_before
    }
}
