//! What the traits of a model's types allow.
//!
//! Each ability is a method that exists only where its bounds hold. Elsewhere the same call finds the method of [`Lacks`],
//! which does nothing. That choice is made where the type is known, so [`command!`](super::command) makes the calls.

use std::any::TypeId;
use std::fmt::Debug;
use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::digest::Digest;
use super::features::Features;
use super::job::Job;
use super::program::Print;
use super::states::ReadStates;
use crate::checkpoint::Checkpoint;
use crate::live::Live;
use crate::live::router::Listener;
use crate::trace::Trace;
use crate::{Error, Model, Outcome, Simulation};

type Change<M> = for<'a> fn(Simulation<&'a M>) -> Simulation<&'a M>;
type Gather<M> = fn(&Job, &Outcome<&'static M>, ReadStates<M>) -> Result<(), Error>;
type Serve<M> = fn(Listener, Live<&'static M>) -> Result<Outcome<&'static M>, Error>;

/// For each ability that the model has, the functions that need its bounds.
#[expect(missing_debug_implementations, reason = "it is no part of the API")]
pub struct Abilities<M: Model + 'static> {
    pub(super) check: Option<Change<M>>,
    pub(super) events: Option<DebugEvents<M>>,
    pub(super) lazy: Option<Change<M>>,
    pub(super) checkpoints: Option<Checkpoints<M>>,
    pub(super) listen: Option<Serve<M>>,
    pub(super) ranks: Option<Ranks<M>>,
    pub(super) digest: Option<Hashes<M>>,
    pub(super) print: Option<Print<M>>,
}

pub(super) struct DebugEvents<M: Model + 'static> {
    pub show: Change<M>,
    pub trace: fn(Simulation<&'static M>, Trace) -> Simulation<&'static M>,
}

pub(super) struct Checkpoints<M: Model + 'static> {
    pub resume: fn(Simulation<&'static M>, &Checkpoint) -> Result<Simulation<&'static M>, Error>,
    pub save_periodically: fn(Simulation<&'static M>, &Checkpoint) -> Simulation<&'static M>,
    pub save: fn(&Job, &mut Outcome<&'static M>, &Checkpoint) -> Result<(), Error>,
}

pub(super) struct Ranks<M: Model + 'static> {
    pub spread: fn(&Job, Simulation<&'static M>) -> Simulation<&'static M>,
    pub gather: Gather<M>,
}

pub(super) struct Hashes<M: Model> {
    pub state: fn(&mut Digest, u32, &M::State),
    pub output: fn(&mut Digest, M::Time, u32, &M::Output),
}

impl<M: Model> Abilities<M> {
    pub fn none() -> Self {
        Self {
            check: None,
            events: None,
            lazy: None,
            checkpoints: None,
            listen: None,
            ranks: None,
            digest: None,
            print: None,
        }
    }

    pub(super) fn features(&self) -> Features {
        Features {
            check: self.check.is_some(),
            events: self.events.is_some(),
            lazy: self.lazy.is_some(),
            checkpoints: self.checkpoints.is_some(),
            listen: self.listen.is_some(),
            ranks: self.ranks.is_some(),
            digest: self.digest.is_some(),
            print: self.print.is_some(),
            emits: TypeId::of::<M::Output>() != TypeId::of::<()>(),
        }
    }
}

impl<M: Model<State: Debug, Event: Debug, Output: Debug>> Abilities<M> {
    pub fn check(self) -> Self {
        Self { check: Some(|simulation| simulation.check()), ..self }
    }
}

impl<M: Model<Event: Debug>> Abilities<M> {
    pub fn events(self) -> Self {
        let events = DebugEvents { show: |simulation| simulation.show_events(), trace: Simulation::trace };
        Self { events: Some(events), ..self }
    }
}

impl<M: Model<Event: Clone + PartialEq>> Abilities<M> {
    pub fn lazy(self) -> Self {
        Self { lazy: Some(|simulation| simulation.lazy_cancellation()), ..self }
    }
}

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Abilities<M> {
    pub fn checkpoints(self) -> Self {
        let (resume, save_periodically) = (Simulation::resume_from, Simulation::save_periodically);
        Self { checkpoints: Some(Checkpoints { resume, save_periodically, save: Job::save }), ..self }
    }
}

impl<M: Model<State: Serialize, Event: DeserializeOwned, Output: Serialize>> Abilities<M> {
    pub fn listen(self) -> Self {
        Self { listen: Some(Listener::serve), ..self }
    }
}

impl<M> Abilities<M>
where
    M: Model<
            State: Serialize + DeserializeOwned,
            Event: Serialize + DeserializeOwned,
            Output: Serialize + DeserializeOwned,
        >,
{
    pub fn ranks(self) -> Self {
        Self { ranks: Some(Ranks { spread: Job::spread, gather: Job::gather }), ..self }
    }
}

impl<M: Model<State: Hash, Output: Hash>> Abilities<M> {
    pub fn digest(self) -> Self {
        Self { digest: Some(Hashes { state: Digest::add_state, output: Digest::add_output }), ..self }
    }
}

impl<M: Model<Output: Debug>> Abilities<M> {
    pub fn debug_output(self) -> Self {
        Self { print: Some(|row, time, lp, output| row.number(time).number(lp).debug(output)), ..self }
    }
}

impl<M: Model<Output: Serialize>> Abilities<M> {
    pub fn json_output(self) -> Self {
        Self { print: Some(|row, time, lp, output| row.number(time).number(lp).value(output)), ..self }
    }
}

macro_rules! lacks {
    ($($ability:ident),*) => {
        /// The same methods for a model without their bounds. They add nothing.
        pub trait Lacks: Sized {
            $(fn $ability(self) -> Self {
                self
            })*
        }
    };
}

lacks!(check, events, lazy, checkpoints, listen, ranks, digest, debug_output, json_output);

impl<M: Model> Lacks for Abilities<M> {}
