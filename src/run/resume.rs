//! Going on from an outcome.

use std::sync::Mutex;

use super::kept::{Counting, KeptCut};
use super::start::Resumption;
use super::{Outcome, Simulation};
use crate::executor::{Monitor, Settings};
use crate::kernel::{Cut, Error, Lp, Placement, Shard, StableCount, panics};
use crate::model::Model;
use crate::queue::Message;

impl<M: Model> Outcome<M> {
    /// A simulation that goes on from here, with the result that one uninterrupted run would have had.
    ///
    /// It has the settings of the last run, but no end time, monitor or trace. All but the seed, the warm-up and the
    /// ties may be changed. Only a run that ended [mid-time](Self::is_mid_time) cannot go on.
    pub fn resume(self) -> Result<Simulation<M>, Error> {
        let resumption = Resumption::of(self.cut, self.settings.conditions)?;
        Ok(Simulation {
            engine: self.engine,
            describe: self.describe,
            ..continuation(self.model, &self.settings, resumption)
        })
    }

    /// A simulation that goes on from a copy of this outcome, with a `model` whose parameters may differ.
    ///
    /// With the same [seed](Simulation::seed), each LP's random stream goes on where it was. With another, it is a new one.
    pub fn branch(&mut self, model: M) -> Result<Simulation<M>, Error>
    where
        M::Event: Clone,
    {
        let copy = if self.cut.is_lazy() { copy::<M, StableCount> } else { copy::<M, u64> };
        let cut = panics::contain_on_caller::<M, _>(|| copy(&mut self.cut, &self.model, &model))?;
        let resumption = Resumption { is_branch: true, ..Resumption::of(cut, self.settings.conditions)? };
        Ok(Simulation {
            engine: self.engine,
            describe: self.describe,
            ..continuation(model, &self.settings, resumption)
        })
    }
}

fn continuation<M: Model>(model: M, settings: &Settings, resumption: Resumption<M>) -> Simulation<M> {
    Simulation {
        settings: Settings { monitor: Monitor::new(), is_saved: false, ..settings.clone() },
        resumption: Some(Box::new(Mutex::new(resumption))),
        ..Simulation::new(model)
    }
}

fn copy<M: Model<Event: Clone>, N: Counting>(
    cut: &mut KeptCut<M>,
    old: &M,
    new: &M,
) -> Result<KeptCut<M>, Error> {
    cut.read::<N, _>(old, |shards, cut| {
        let mut copies = Vec::new();
        for (worker, Shard { lps, pending, .. }) in (cut.first_worker..).zip(shards) {
            let mut copy = Shard::with_capacity(cut.placement.size(worker), pending.len())?;
            for lp in cut.placement.members(worker).map(|lp| &lps[cut.placement.locate(lp).1]) {
                copy.lps.push(Lp::new(lp.state.clone(), lp.counters));
            }
            let events =
                pending.iter().filter_map(|event| Some(Message::event(**event, event.payload()?.clone())));
            events.for_each(|event| copy.pending.push(event, new));
            copies.push(copy);
        }
        let placement = Placement::new(&cut.placement.assignment());
        Ok(KeptCut::new(
            Cut { position: cut.position, placement, shards: copies, first_worker: cut.first_worker },
            cut.totals,
        ))
    })
}
