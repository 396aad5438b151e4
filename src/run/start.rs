//! What a run is given besides its plan: where it starts from, and how it is saved as it goes.

use std::any::Any;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use super::kept::{Counting, KeptCut, Totals};
use crate::executor::{Plan, Statistics};
use crate::kernel::{Cut, Error, Moment, Placement, Sink};
use crate::model::{Conditions, Model, Random};

/// A pointer, so that an engine which needs more of the model is compiled only for those who ask for it. Here and below,
/// a trait object would keep all that the model borrows alive.
pub(crate) type Engine<M> = fn(&Plan<M>, Start<M>, Sink<M>) -> Result<Finished<M>, Error>;

/// The last cut of a run, and the counts of this run alone.
pub(crate) type Finished<M> = (KeptCut<M>, Statistics);

pub(crate) struct Start<'a, M: Model> {
    /// Across ranks, it is given, and stays.
    pub placement: Option<Placement>,
    pub resumption: Option<Resumption<M>>,
    pub saving: Option<&'a Saving<M>>,
}

/// A cut that an earlier run has left.
pub(crate) struct Resumption<M: Model> {
    pub source: Source<M>,
    /// The first time at which the run can end or take an injection.
    pub time: u64,
    pub lps: u32,
    pub conditions: Conditions,
    pub totals: Totals,
    pub is_lazy: bool,
    /// Whether it may go on with another seed.
    pub is_branch: bool,
}

pub(crate) enum Source<M: Model> {
    Memory(Box<KeptCut<M>>),
    /// It is read once it is known where the LPs go.
    #[cfg_attr(not(feature = "checkpoint"), expect(dead_code))]
    File(Box<dyn Any + Send>, Load<M>),
}

type Load<M> = fn(Box<dyn Any + Send>, &Plan<M>, Placement) -> Result<KeptCut<M>, Error>;

/// When and where a run is saved.
pub(crate) struct Saving<M: Model> {
    /// In wall-clock time, and in virtual time.
    pub period: (Duration, f64),
    #[cfg_attr(not(feature = "checkpoint"), expect(dead_code))]
    pub target: Arc<dyn Any + Send + Sync + RefUnwindSafe>,
    pub begin: BeginSave<M>,
}

/// Writes the cut. What it returns is to be called once all output before the cut has been delivered.
type BeginSave<M> = fn(&Saving<M>, &Plan<M>, &mut KeptCut<M>) -> Box<dyn FnOnce()>;

impl<M: Model> Resumption<M> {
    pub fn of(mut cut: KeptCut<M>, conditions: Conditions) -> Result<Self, Error> {
        let time;
        (cut.position, time) = cut.next_start()?;
        let (lps, totals, is_lazy) = (cut.placement.lps(), cut.totals, cut.is_lazy());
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

    /// Checks that the plan continues this cut, and numbers its injections after the cut's.
    pub fn admit(&self, plan: &Plan<M>) -> Result<(), Error> {
        let (at, lps, had) = (Moment::of::<M::Time>, plan.rules.lps, self.conditions);
        let Conditions { seed, ties, warm_up } = plan.rules.conditions;
        // A program that resumes from a file is the one that wrote it, with the same injections.
        let repeated = if matches!(self.source, Source::File(..)) && !self.is_branch {
            self.totals.injections
        } else {
            0
        };
        let injected = plan.injections.continue_after(self.totals.injections, repeated);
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
        } else if let Some(time) = injected.filter(|&time| time < self.time) {
            format!("an injection is for time {}, which it has passed", at(time))
        } else if self.is_lazy && !plan.settings.is_lazy {
            "it began with lazy cancellation, and must go on with it".into()
        } else {
            return Ok(());
        };
        Err(Error::Checkpoint(format!("cannot continue the run from time {}: {complaint}", at(self.time))))
    }

    pub fn into_cut<N: Counting>(self, plan: &Plan<M>, placement: Placement) -> Result<Cut<M, N>, Error> {
        let mut cut = match self.source {
            Source::File(file, load) => load(file, plan, placement)?.into_cut(),
            Source::Memory(kept) => {
                let (wanted, is_whole) = (placement.assignment(), kept.is_whole());
                let mut cut = kept.into_cut::<N>();
                // Time Warp leaves antimessages behind at the end of a run, and the next executor knows none.
                cut.purge(plan.model);
                if is_whole && plan.ranks.is_none() {
                    cut.rearrange(plan.model, &wanted)?;
                } else if is_whole || plan.ranks.is_none() || cut.placement.assignment() != wanted {
                    return Err(Error::Checkpoint(
                        "across ranks, an outcome goes on only with the ranks, threads and mode that it had\n  \
                         help: save it, and resume from the file".into(),
                    ));
                }
                cut
            }
        };
        cut.position.ends.until = plan.until;
        let seed = plan.rules.conditions.seed;
        for (worker, shard) in (cut.first_worker..).zip(&mut cut.shards) {
            let home = cut.placement.home(worker);
            plan.injections.deliver(|lp| home.holds(lp), &mut shard.pending, plan.model);
            for lp in cut.placement.members(worker).take_while(|_| seed != self.conditions.seed) {
                // The old position is mixed in, so that branching twice with one seed repeats no numbers.
                let random = &mut shard.lps[home.index(lp)].counters.random;
                *random = Random::start(seed ^ Random::start(*random, lp), lp);
            }
        }
        Ok(cut)
    }
}
