//! A program's model without its type, at each stage from its flags to its outcome.
//!
//! Runs and studies are written against these traits, so they are compiled once, in the library. `typed` implements them, and
//! is all that is compiled for each model.

use clap::ArgMatches;

use super::flags::RunFlags;
use super::job::Job;
use super::program::{BuildError, Settings};
use super::run::live::Interaction;
use super::run::recorder::SharedRecorder;
use super::run::summary::{Ending, Summary};
use crate::checkpoint::Checkpoint;
use crate::report::Report;
use crate::study::{Findings, Results};
use crate::trace::Trace;
use crate::{Error, Monitor};

/// A [`Program`](super::Program), with the models that it has built so far.
pub(super) trait AnyProgram {
    /// Builds one more model from these flags, and returns the settings that it asks for.
    fn build(&mut self, matches: &ArgMatches) -> Result<Settings, BuildError>;

    /// The model of a single run. It is never dropped: a live run's threads need it for as long as they like, and the
    /// process ends after the run.
    fn into_model(self: Box<Self>) -> &'static dyn AnyModel;

    /// Runs a study that has each model as a scenario.
    fn run_study(self: Box<Self>, study: StudyRequest) -> Result<Findings, Error>;
}

pub(super) struct StudyRequest<'a> {
    pub flags: &'a RunFlags,
    /// For each scenario, the names and values of its swept flags.
    pub parameters: Vec<Vec<(String, String)>>,
    /// For each scenario, the settings of its runs.
    pub settings: &'a [Settings],
    pub monitor: &'a Monitor,
    /// For [`Study::progress`](crate::study::Study::progress). It is dropped when the study ends.
    pub progress: Box<dyn Fn(u64, u64) + Send + Sync>,
}

/// The model of a single run.
pub(super) trait AnyModel: Sync {
    fn lps(&self) -> u32;

    fn lp_name(&self, lp: u32) -> Option<String>;

    /// The columns of its [own rows](super::Setup::rows), if it has any.
    fn columns(&self) -> Option<&[String]>;

    /// Fails only if the checkpoint cannot be resumed.
    fn prepare(&'static self, run: RunRequest) -> Result<Box<dyn AnySimulation>, Error>;
}

pub(super) struct RunRequest<'a> {
    pub flags: &'a RunFlags,
    pub settings: Settings,
    pub job: &'a Job,
    pub monitor: &'a Monitor,
    pub trace: Option<Trace>,
    /// The checkpoint to go on from.
    pub resume: Option<&'a Checkpoint>,
    /// Whether that checkpoint's run began with lazy cancellation.
    pub resumes_lazily: bool,
}

/// A run that is ready to start.
pub(super) trait AnySimulation {
    /// Runs it to its end. It is saved to `checkpoint` as it goes, and is a live run if there is an `interaction`.
    fn run(
        self: Box<Self>,
        recorder: &SharedRecorder,
        checkpoint: Option<&Checkpoint>,
        interaction: Option<Interaction>,
    ) -> Result<Box<dyn AnyOutcome>, Error>;
}

/// A run that has ended.
pub(super) trait AnyOutcome {
    fn ending(&self) -> Ending<'_>;

    /// Every rank must call it.
    fn save(&mut self, job: &Job, checkpoint: &Checkpoint) -> Result<(), Error>;

    /// Adds the final states to the summary's digest, and gives it the model's results. Every rank must call it, and only
    /// rank 0 gets the states.
    fn read_states(&self, job: &Job, summary: &mut Summary) -> Result<(), Error>;

    fn report(&self, results: &Results) -> Report;
}
