//! Takes a run from phase to phase, as the planner decides.
//!
//! A phase on one worker runs on the calling thread, unless a live run's handle or other ranks need that. All other phases
//! run on the run's [`Threads`], whose leader goes from one to the next while the calling thread collects their output.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::collector::Collector;
use super::core::{Caller, Core};
use super::planner::PhasePlanner;
use super::resumption::Resumption;
use super::saving::{self, Saving, Schedule, Snapshot};
use super::shards;
use super::threads::{Crew, Threads};
use super::workers::{self, Executor};
use crate::balance::{Method, Strategy};
use crate::comm::{Team, ThreadPool};
use crate::executor::sequential::{self, Tally};
use crate::executor::time_warp::TimeWarp;
use crate::executor::windows::Windows;
use crate::executor::worker::{Failure, Phase};
use crate::executor::{Callback, CollectorLink, OutputQueues, Plan, Ranks, Statistics};
use crate::kernel::panics::{self, Quiet};
use crate::kernel::{Assignment, Cut, Error, Placement, Position, Totals};

/// All that stays the same through a run.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub plan: &'a Plan<'a>,
    pub ranks: &'a dyn Ranks,
    pub core: &'a dyn Core,
    pub saving: Option<&'a Saving>,
}

/// Where a run starts from.
pub(crate) struct Start {
    /// Across ranks, it is given, and stays.
    pub placement: Option<Placement>,
    /// Without one, the run starts with `init`.
    pub resumption: Option<Resumption>,
}

/// The last cut of a run, whose shards are in its core, and the counts of this run alone.
pub(crate) struct Finished {
    pub cut: Cut,
    pub statistics: Statistics,
}

/// Across ranks it runs one phase, which leaves the cut without an ending if it is time to save.
pub(crate) fn run(
    setting: Setting,
    start: Start,
    threads: &mut Threads,
    caller: &mut dyn Caller,
) -> Result<Finished, Error> {
    let mut driver = Driver::new(setting, start);
    if driver.start.as_ref().is_some_and(Start::is_from_file) && setting.plan.threads > 1 {
        // Whatever the first phase, several threads read the file. If the system refuses them, this one reads it alone.
        let _ = threads.start(driver.planner.most_workers(), setting.plan);
    }
    while !driver.is_over() {
        let advanced = if driver.needs_threads() {
            driver.advance_on_threads(threads, caller)
        } else {
            driver.advance_on_calling_thread(threads.helpers(), caller)
        };
        advanced.map_err(|error| error.after_speculation(driver.has_speculated))?;
    }
    let Driver { cut, planner, .. } = driver;
    let end = cut.position.ending.map_or(cut.position.gvt.time, |(_, end)| end);
    Ok(Finished { cut, statistics: planner.finish(setting.plan.rules.clock.to_f64(end)) })
}

impl Start {
    fn is_from_file(&self) -> bool {
        self.resumption.as_ref().is_some_and(Resumption::is_from_file)
    }
}

struct Driver<'a> {
    setting: Setting<'a>,
    planner: PhasePlanner<'a>,
    /// It is taken before the first phase.
    start: Option<Start>,
    /// Until then, it has no LPs.
    cut: Cut,
    /// What earlier runs of the simulation did.
    before: Totals,
    /// Whether any phase has run events that might be undone.
    has_speculated: bool,
}

impl<'a> Driver<'a> {
    fn new(setting: Setting<'a>, start: Start) -> Self {
        let before = start.resumption.as_ref().map_or(Totals::default(), |resumption| resumption.totals);
        let cut = Cut {
            position: Position::before_init(setting.plan.until),
            placement: Placement::new(&Assignment::new(0)),
            own_workers: 0..0,
            totals: before,
            is_lazy: setting.plan.settings.is_lazy,
            is_spoilt: false,
        };
        let planner = PhasePlanner::new(setting.plan, setting.ranks.ranks() > 1);
        Self { setting, planner, start: Some(start), cut, before, has_speculated: false }
    }

    fn is_across_ranks(&self) -> bool {
        self.setting.ranks.ranks() > 1
    }

    fn is_over(&self) -> bool {
        self.cut.position.ending.is_some() || (self.is_across_ranks() && self.start.is_none())
    }

    fn needs_threads(&self) -> bool {
        let (plan, Strategy { workers, method, .. }) = (self.setting.plan, self.planner.strategy());
        // The calling thread is the host's own, so it is never pinned.
        let is_pinned = plan.settings.pin == Some(true) && method != Method::Sequential;
        workers > 1 || is_pinned || plan.live.is_some() || self.is_across_ranks()
    }

    /// The events that have been committed, as the monitor is to show them. Rank 0 shows the sum of all ranks'.
    fn committed(&self) -> u64 {
        self.cut.totals.committed - if self.setting.ranks.rank() == 0 { 0 } else { self.before.committed }
    }

    /// The virtual time of the cut.
    fn time(&self) -> f64 {
        self.setting.plan.rules.clock.to_f64(self.cut.position.gvt.time)
    }

    /// Runs one phase.
    fn advance_on_calling_thread(
        &mut self,
        helpers: &mut ThreadPool,
        caller: &mut dyn Caller,
    ) -> Result<(), Error> {
        self.prepare_cut(helpers)?;
        if self.planner.strategy().method == Method::Sequential {
            self.run_sequentially(caller)?;
        } else {
            self.run_as_lone_worker(helpers, caller)?;
        }
        if let Some(finish_save) = self.save_if_due(helpers)? {
            finish_save();
        }
        Ok(())
    }

    fn run_sequentially(&mut self, caller: &mut dyn Caller) -> Result<(), Error> {
        let (plan, committed, position) = (self.setting.plan, self.committed(), &mut self.cut.position);
        self.planner.run_phase(committed, |oversight| {
            let (mut oversight, mut counts) = (Some(oversight), Statistics::default());
            caller.with_sequential_shard(plan, Tally::new(plan.rules.clock, *position), &mut |shard| {
                counts = sequential::advance(
                    position,
                    shard,
                    plan,
                    oversight.take().expect("a shard is lent once"),
                )?;
                Ok(())
            })?;
            Ok::<_, Error>(counts)
        })?;
        self.count_phase();
        Ok(())
    }

    /// The worker takes turns with the collector.
    fn run_as_lone_worker(&mut self, helpers: &mut ThreadPool, caller: &mut dyn Caller) -> Result<(), Error> {
        let link = self.collector_link(1);
        let (collector, delivered) = (RefCell::new(self.collector(&link, caller)), RefCell::new(Ok(())));
        let collect = &|| {
            let mut delivered = delivered.borrow_mut();
            if delivered.is_ok() {
                *delivered = collector.borrow_mut().look().map(drop).inspect_err(|_| link.abort());
            }
        };
        let advanced = self.run_on_workers(&link, Team::on_cores(1, 1), helpers, Some(collect));
        self.first_error(delivered.into_inner(), advanced)
    }

    /// Runs phases for as long as they need the threads.
    fn advance_on_threads(&mut self, threads: &mut Threads, caller: &mut dyn Caller) -> Result<(), Error> {
        let (plan, workers) = (self.setting.plan, self.planner.most_workers());
        if let Err(refusal) = threads.start(workers, plan) {
            return if self.planner.keep_to_one_worker() { Ok(()) } else { Err(refusal) };
        }
        let link = self.collector_link(workers);
        let (mut collector, mut delivered, mut advanced) = (self.collector(&link, caller), Ok(()), Ok(()));
        let lead = &mut |crew: &mut Crew| {
            let _quiet = Quiet::set(true);
            advanced = panics::contain(|| self.lead(crew, &link));
            if let Err(Failure::Own(_)) = advanced {
                // Other ranks hear of it through the collector.
                link.abort();
            }
            if let Some(host) = plan.live {
                // The collector may be in a subscriber that waits for an answer. Closing drops the events of injections that
                // came too late. Should that panic, the run's result still stands, and the collector must hear of the end.
                let _ = panic::catch_unwind(AssertUnwindSafe(|| host.close()));
            }
            link.output.close_workers();
        };
        threads.lead(lead, &mut || {
            delivered = panics::contain(|| collector.run()).inspect_err(|_| link.abort())
        });
        self.first_error(delivered, advanced)
    }

    /// The leader's part. In a live run it returns only at the end.
    fn lead(&mut self, crew: &mut Crew, link: &CollectorLink) -> Result<(), Failure> {
        while !self.is_over() && self.needs_threads() {
            let workers = self.planner.strategy().workers;
            crew.pin_for(workers, self.setting.plan.settings.pin)?;
            self.prepare_cut(&mut crew.helpers)?;
            self.run_on_workers(link, crew.team(workers), &mut crew.helpers, None)?;
            if let Some(finish_save) = self.save_if_due(&mut crew.helpers)? {
                link.call_back_at(self.cut.position.gvt, finish_save);
                if self.setting.plan.live.is_none() {
                    // Returning waits for the collector, and so for the end of the save.
                    break;
                }
            }
        }
        if !self.needs_threads() {
            // Other runs may have the cores while this one is on the calling thread.
            crew.pin_for(0, Some(false))?;
        }
        Ok(())
    }

    /// Runs one phase, with this thread as worker 0.
    fn run_on_workers(
        &mut self,
        link: &CollectorLink,
        team: Team,
        helpers: &mut ThreadPool,
        collect: Option<&dyn Fn()>,
    ) -> Result<(), Failure> {
        let (Setting { plan, ranks, core, .. }, strategy) = (self.setting, self.planner.strategy());
        self.has_speculated |= strategy.speculates() && self.cut.placement.workers() > 1;
        let phase = Phase::begin(plan, ranks, link, &self.cut, team, self.planner.started());
        let executor = match strategy.method {
            Method::Windows { by_lp, .. } => {
                Executor::Windows(Windows::new(&phase, by_lp, self.planner.assumed_lookahead()))
            }
            Method::TimeWarp => Executor::TimeWarp(TimeWarp::new(&phase)),
            Method::Sequential => unreachable!("the sequential executor has no workers"),
        };
        let mut position = self.cut.position;
        self.planner.run_phase(self.committed(), |oversight| {
            let finish = workers::advance(&phase, &executor, core, oversight, helpers, collect)?;
            position = finish.position;
            // No later phase may run on the state that a fault has left.
            if finish.has_failed && position.ending.is_none() {
                Err(Failure::Elsewhere)
            } else {
                Ok(finish.statistics)
            }
        })?;
        self.cut.position = position;
        self.count_phase();
        Ok(())
    }

    fn count_phase(&mut self) {
        self.cut.totals = self.planner.statistics().added_to(self.before, self.setting.plan.injections());
    }

    fn collector_link(&self, workers: usize) -> CollectorLink {
        let Setting { plan, ranks, .. } = self.setting;
        let other_ranks = if ranks.rank() == 0 { ranks.ranks() - 1 } else { 0 };
        let limit = plan.memory.output_limit(workers + other_ranks);
        CollectorLink::new(OutputQueues::new(workers, other_ranks, limit, plan.live.is_some()), workers)
    }

    fn collector<'c>(&self, link: &'c CollectorLink, caller: &'c mut dyn Caller) -> Collector<'c>
    where
        'a: 'c,
    {
        let resumed_time =
            self.start.as_ref().and_then(|start| start.resumption.as_ref()).map_or(0, |it| it.time);
        Collector::new(self.setting.plan, self.setting.ranks, link, caller, self.committed(), resumed_time)
    }

    /// The collector's error comes first: it is that of the sequential run, and the workers' may only follow from it.
    fn first_error(&self, delivered: Result<(), Error>, advanced: Result<(), Failure>) -> Result<(), Error> {
        delivered?;
        advanced.map_err(|failure| match failure {
            Failure::Own(error) => error,
            Failure::Elsewhere => self.setting.ranks.give_up(),
        })
    }

    /// Makes the first cut, or moves the LPs to where the next phase wants them. This thread is to be that phase's worker 0.
    fn prepare_cut(&mut self, helpers: &mut ThreadPool) -> Result<(), Error> {
        let Setting { plan, ranks, core, .. } = self.setting;
        let Some(Start { placement, resumption }) = self.start.take() else {
            if let Some(wanted) = self.planner.next_assignment(&self.cut.placement, helpers)? {
                let moved = shards::relocate(core, &mut self.cut, &wanted, helpers)?;
                self.planner.note_move(moved, self.time());
            }
            return Ok(());
        };
        let workers = self.planner.strategy().workers;
        self.cut.own_workers = ranks.rank() * workers..(ranks.rank() + 1) * workers;
        self.cut.placement = match placement {
            Some(placement) => placement,
            None => Placement::new(&self.planner.fresh_assignment(helpers)?),
        };
        match resumption {
            Some(resumption) => resumption.restore(&mut self.cut, plan, core, helpers)?,
            None => shards::create(core, &self.cut, plan, helpers)?,
        }
        self.schedule_save(Arc::new(Instant::now().into()));
        Ok(())
    }

    fn schedule_save(&mut self, saved_at: Arc<OnceLock<Instant>>) {
        if let Some(saving) = self.setting.saving.filter(|_| self.setting.ranks.rank() == 0) {
            self.planner.schedule_save(Schedule::new(saving.period, self.time(), saved_at));
        }
    }

    /// Writes the cut if the last phase was ended for that. What it returns finishes the save.
    fn save_if_due(&mut self, helpers: &mut ThreadPool) -> Result<Option<Callback>, Error> {
        let Setting { plan, core, saving, .. } = self.setting;
        let Some(saving) = saving.filter(|_| self.planner.is_save_due() && !self.is_over()) else {
            return Ok(None);
        };
        let conditions = plan.settings.conditions;
        let mut snapshot =
            Snapshot { model: plan.model, conditions, cut: &mut self.cut, core, pool: helpers };
        // A purge that fails has lost events, and ends the run. A save that fails only warns.
        snapshot.purge()?;
        let writer = panics::contain(|| snapshot.write_to(&*saving.target));
        let saved_at = Arc::new(OnceLock::new());
        self.schedule_save(saved_at.clone());
        Ok(Some(Box::new(move || {
            saving::warn_of(writer.and_then(|writer| writer.finish()));
            saved_at.get_or_init(Instant::now);
        })))
    }
}
