//! What the traits of a model's types allow.
//!
//! Each ability is a method that exists only where its bounds hold. Elsewhere the same call finds the method of [`Lacks`],
//! which does nothing. That choice is made where the type is known, so [`command!`](super::command) makes the calls.

use std::fmt::Debug;
use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::digest::Digest;
use super::job::Job;
use super::program::{Print, ReadStates};
use crate::checkpoint::Checkpoint;
use crate::live::Live;
use crate::live::router::Listener;
use crate::trace::Trace;
use crate::{Error, Model, Outcome, Simulation};

type Change<M> = for<'a> fn(Simulation<&'a M>) -> Simulation<&'a M>;
type Show<M> = for<'a> fn(Simulation<&'a M>, Option<Trace>) -> Simulation<&'a M>;
type Serve<M> = fn(Listener, Live<&'static M>) -> Result<Outcome<&'static M>, Error>;

pub struct Abilities<M: Model + 'static> {
    pub(super) check: Option<Change<M>>,
    pub(super) events: Option<Show<M>>,
    pub(super) lazy: Option<Change<M>>,
    pub(super) checkpoints: Option<Checkpoints<M>>,
    pub(super) listen: Option<Serve<M>>,
    pub(super) ranks: Option<Ranks<M>>,
    pub(super) digest: Option<Hashes<M>>,
    pub(super) print: Option<Print<M>>,
}

pub(super) struct Checkpoints<M: Model + 'static> {
    pub resume: fn(Simulation<&'static M>, &Checkpoint) -> Result<Simulation<&'static M>, Error>,
    pub save_periodically: fn(Simulation<&'static M>, &Checkpoint) -> Simulation<&'static M>,
    pub save: fn(&Job, &mut Outcome<&'static M>, &Checkpoint) -> anyhow::Result<()>,
}

pub(super) struct Ranks<M: Model + 'static> {
    pub spread: fn(&Job, Simulation<&'static M>) -> Simulation<&'static M>,
    pub gather: fn(&Job, &Outcome<&'static M>, ReadStates<M>) -> anyhow::Result<()>,
}

pub(super) struct Hashes<M: Model> {
    pub state: fn(&mut Digest, u32, &M::State),
    pub output: fn(&mut Digest, M::Time, u32, &M::Output),
}

/// A flag that a model cannot have, and what it would need.
pub(super) type Lack = (&'static str, &'static str);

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

    pub(super) fn lacks(&self) -> Vec<Lack> {
        let needs: [(bool, &[&str], &str); 5] = [
            (self.check.is_some(), &["check"], "`Debug` on the model's State, Event and Output"),
            (
                self.events.is_some(),
                &["trace", "trace-lp", "trace-from", "trace-until", "trace-format"],
                "`Debug` on the model's Event",
            ),
            (self.lazy.is_some(), &["lazy"], "`Clone` and `PartialEq` on the model's Event"),
            (
                self.checkpoints.is_some(),
                &["checkpoint", "checkpoint-every", "resume"],
                "serde's `Serialize` and `Deserialize` on the model's State and Event",
            ),
            (
                self.listen.is_some(),
                &["listen", "paused", "patience", "max-clients", "token", "token-file"],
                "serde's `Serialize` on the model's State and Output, and `Deserialize` on its Event",
            ),
        ];
        let lacking = needs.into_iter().filter(|(has, ..)| !has);
        lacking.flat_map(|(_, flags, need)| flags.iter().map(move |&flag| (flag, need))).collect()
    }
}

impl<M: Model<State: Debug, Event: Debug, Output: Debug>> Abilities<M> {
    pub fn check(self) -> Self {
        Self { check: Some(|simulation| simulation.check()), ..self }
    }
}

impl<M: Model<Event: Debug>> Abilities<M> {
    pub fn events(self) -> Self {
        Self {
            events: Some(|simulation, trace| {
                trace.into_iter().fold(simulation.show_events(), Simulation::trace)
            }),
            ..self
        }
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
        Self {
            print: Some(|row, time, lp, output| _ = row.number(time).number(lp).word(&format!("{output:?}"))),
            ..self
        }
    }
}

impl<M: Model<Output: Serialize>> Abilities<M> {
    pub fn json_output(self) -> Self {
        Self { print: Some(|row, time, lp, output| row.number(time).number(lp).value(output)), ..self }
    }
}

macro_rules! lacks {
    ($($ability:ident),*) => {
        pub trait Lacks: Sized {
            $(fn $ability(self) -> Self {
                self
            })*
        }
    };
}

lacks!(check, events, lazy, checkpoints, listen, ranks, digest, debug_output, json_output);

impl<M: Model> Lacks for Abilities<M> {}
