//! What a run and a study are both given.

use super::abilities::Abilities;
use super::arguments::Invocation;
use super::job::Job;
use crate::Model;
use crate::study::Results;

type ResultsOf<M> = fn(&M, &mut dyn Iterator<Item = <M as Model>::State>, <M as Model>::Time) -> Results;

pub(super) struct Work<'a, M: Model + 'static> {
    pub invocation: &'a Invocation,
    pub job: &'a Job,
    pub abilities: &'a Abilities<M>,
    pub results: ResultsOf<M>,
}
