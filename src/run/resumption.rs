//! A cut that an earlier run has left, and how a run takes it up.

use std::sync::atomic::Ordering::Relaxed;

use super::core::{Core, Injections};
use super::shards;
use crate::comm::ThreadPool;
use crate::executor::Plan;
use crate::kernel::{Cut, Error, Moment, Totals};
use crate::model::Conditions;

pub(crate) struct Resumption {
    pub source: Source,
    /// The first time at which the run can end or take an injection.
    pub time: u64,
    pub lps: u32,
    pub conditions: Conditions,
    pub totals: Totals,
    pub is_lazy: bool,
    /// Whether it may go on with another seed.
    pub is_branch: bool,
}

pub(crate) enum Source {
    /// Its shards are the first of the run's core.
    Memory(Box<Cut>),
    /// It is read once it is known where the LPs go.
    #[cfg_attr(not(feature = "checkpoint"), expect(dead_code))]
    File(Box<dyn CutFile + Send>),
}

/// A file that holds a cut.
pub(crate) trait CutFile {
    /// Fills the core's shards as `cut` places the LPs, and sets that one's position. The `pool` helps.
    fn load(
        self: Box<Self>,
        cut: &mut Cut,
        plan: &Plan,
        core: &dyn Core,
        pool: &mut ThreadPool,
    ) -> Result<(), Error>;
}

impl Resumption {
    /// Goes on from the last cut of a run that had these `conditions`.
    pub fn of(mut cut: Cut, conditions: Conditions) -> Result<Self, Error> {
        let time;
        (cut.position, time) = cut.next_start()?;
        let (lps, totals, is_lazy) = (cut.placement.lps(), cut.totals, cut.is_lazy);
        Ok(Self {
            source: Source::Memory(Box::new(cut)),
            time,
            lps,
            conditions,
            totals,
            is_lazy,
            is_branch: false,
        })
    }

    pub fn is_from_file(&self) -> bool {
        matches!(self.source, Source::File(_))
    }

    /// Checks that the plan continues this cut, and numbers the run's `injections` after the cut's.
    pub fn admit(&self, plan: &Plan, injections: &dyn Injections) -> Result<(), Error> {
        let (at, lps, had) = (|time| Moment::on(plan.rules.clock, time), plan.rules.lps, self.conditions);
        let Conditions { seed, ties, warm_up } = plan.rules.conditions;
        let first_injected = self.renumber(plan, injections);
        let complaint = if lps != self.lps {
            format!("it has {} LPs, but the model has {lps}", self.lps)
        } else if seed != had.seed && !self.is_branch {
            format!("its seed is {}, not {seed}\n  help: give the same seed, or ask for a branch", had.seed)
        } else if ties != had.ties {
            format!("its ties are `{}`, not `{ties}`", had.ties)
        } else if warm_up != had.warm_up {
            format!("its warm-up is {}, not {}", at(had.warm_up), at(warm_up))
        } else if plan.until.time < self.time {
            format!("it is already beyond the end time, {}", at(plan.until.time))
        } else if first_injected < self.time {
            format!("an injection is for time {}, which it has passed", at(first_injected))
        } else if self.is_lazy && !plan.settings.is_lazy {
            "it began with lazy cancellation, and must go on with it".into()
        } else {
            return Ok(());
        };
        Err(Error::Checkpoint(format!("cannot continue the run from time {}: {complaint}", at(self.time))))
    }

    /// Drops the injections that the cut has had, and numbers the rest after those. Returns the earliest time of the rest.
    fn renumber(&self, plan: &Plan, injections: &dyn Injections) -> u64 {
        // A program that resumes from a file is the one that wrote it, with the same injections.
        let repeated = if self.is_from_file() && !self.is_branch { self.totals.injections } else { 0 };
        let mut earliest = u64::MAX;
        plan.injections.store(self.totals.injections, Relaxed);
        injections.retain(&mut |injection| {
            let is_new = injection.serial >= repeated;
            if is_new {
                injection.serial = plan.number_injection();
                earliest = earliest.min(injection.time);
            }
            is_new
        });
        earliest
    }

    /// Fills the core's shards as `cut` places the LPs, and sets that one's position.
    pub fn restore(
        self,
        cut: &mut Cut,
        plan: &Plan,
        core: &dyn Core,
        pool: &mut ThreadPool,
    ) -> Result<(), Error> {
        match self.source {
            Source::File(file) => file.load(cut, plan, core, pool)?,
            Source::Memory(mut earlier) => {
                // Time Warp leaves antimessages behind at the end of a run, and the next executor knows none.
                shards::purge(core, &earlier, pool)?;
                let wanted = cut.placement.assignment();
                if earlier.is_whole() && cut.is_whole() {
                    shards::relocate(core, &mut earlier, &wanted, pool)?;
                } else if earlier.own_workers != cut.own_workers || earlier.placement.assignment() != wanted {
                    return Err(Error::Checkpoint(
                        "across ranks, an outcome goes on only with the ranks, threads and mode that it had\n  \
                         help: save it, and resume from the file"
                            .into(),
                    ));
                }
                (cut.position, cut.placement) = (earlier.position, earlier.placement);
            }
        }
        cut.position.ends.until = plan.until;
        shards::take_injections(core, cut);
        if plan.rules.conditions.seed != self.conditions.seed {
            shards::reseed(core, cut, plan.rules.conditions.seed);
        }
        Ok(())
    }
}
