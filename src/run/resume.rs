//! Going on from an outcome.

use std::sync::Mutex;

use super::core::{OpenCore, Room, Work};
use super::launch::with_core;
use super::resumption::Resumption;
use super::saving::Snapshot;
use super::simulation::Continued;
use super::typed::{ExtrasOf, Values};
use super::{Outcome, Simulation};
use crate::comm::{ThreadPool, machine};
use crate::executor::{Monitor, Settings};
use crate::kernel::{Cut, Error, Handover, ModelInfo, Placement, TypeInfo, panics};
use crate::model::{Conditions, Model};

impl<M: Model> Outcome<M> {
    /// A simulation that goes on from here, with the result that one uninterrupted run would have had.
    ///
    /// It has the settings of the last run, but no end time, monitor or trace. All but the seed, the warm-up and the
    /// ties may be changed.
    ///
    /// # Errors
    ///
    /// [`Error::Checkpoint`] if the run ended [mid-time](Self::is_mid_time).
    pub fn resume(self) -> Result<Simulation<M>, Error> {
        let continued = Continued {
            resumption: Resumption::of(self.cut, self.settings.conditions)?,
            shards: self.shards,
        };
        Ok(Simulation {
            engine: self.engine,
            extras: self.extras,
            ..continuation(self.model, &self.settings, continued)
        })
    }

    /// A simulation that goes on from a copy of this outcome, with a `model` whose parameters may differ.
    ///
    /// With the same [seed](Simulation::seed), each LP's random stream goes on where it was. With another, it is a new one.
    ///
    /// # Errors
    ///
    /// [`Error::Checkpoint`] if the run ended [mid-time](Self::is_mid_time), [`Error::Memory`] if the system refuses the
    /// memory for the copy, and [`Error::Panic`] if a state's or an event's `clone` panics.
    pub fn branch(&mut self, model: M) -> Result<Simulation<M>, Error>
    where
        M::Event: Clone,
    {
        self.with_snapshot(self.extras, &mut |snapshot| snapshot.purge())?;
        let shards = panics::contain_on_caller(TypeInfo::of::<M>().stack_bytes, || {
            self.shards.copy(&self.cut, &model)
        })?;
        let cut = Cut { placement: Placement::new(&self.cut.placement.assignment()), ..self.cut.clone() };
        let resumption = Resumption { is_branch: true, ..Resumption::of(cut, self.settings.conditions)? };
        let continued = Continued { resumption, shards };
        Ok(Simulation {
            engine: self.engine,
            extras: self.extras,
            ..continuation(model, &self.settings, continued)
        })
    }

    /// Lends `work` its cut, in a core that has these `extras`.
    pub(crate) fn with_snapshot(
        &mut self,
        extras: ExtrasOf<M>,
        work: &mut dyn FnMut(&mut Snapshot) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self { model, cut, shards, settings, engine, .. } = self;
        let open_core = &mut |room, work: Work| {
            engine(
                model,
                Values { shards, handover: &Handover::new(), sink: &mut |_, _, _| Ok(()), extras },
                room,
                work,
            );
        };
        lend_snapshot(model, settings.conditions, cut, open_core, work)
    }
}

/// The part of [`Outcome::with_snapshot`] that is compiled once.
fn lend_snapshot(
    model: &dyn ModelInfo,
    conditions: Conditions,
    cut: &mut Cut,
    open_core: OpenCore,
    work: &mut dyn FnMut(&mut Snapshot) -> Result<(), Error>,
) -> Result<(), Error> {
    let (stack_bytes, mut pool) = (model.types().stack_bytes, ThreadPool::default());
    if cut.own_workers.len() > 1 {
        // If the system refuses a thread, the others do its part.
        let helpers = cut.own_workers.len().min(machine::default_threads()) - 1;
        let _ = pool.start(helpers, stack_bytes, &|helper| format!("warpline-{}", helper + 1));
    }
    panics::contain_on_caller(stack_bytes, || {
        with_core(open_core, Room { workers: 0, queues: 0 }, |core, _| {
            work(&mut Snapshot { model, conditions, cut, core, pool: &mut pool })
        })
    })
}

fn continuation<M: Model>(
    model: M,
    settings: &Settings,
    continued: Continued<M::Time, M::State, M::Event>,
) -> Simulation<M> {
    Simulation {
        settings: Settings { monitor: Monitor::new(), is_saved: false, ..settings.clone() },
        continued: Some(Box::new(Mutex::new(continued))),
        ..Simulation::new(model)
    }
}
