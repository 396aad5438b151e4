//! The part of a program that knows its model's type. Each line here is compiled for every model, at every edit of it, so
//! whatever can do without that type belongs elsewhere.

use clap::ArgMatches;

use super::abilities::Abilities;
use super::any_model::{AnyModel, AnyOutcome, AnyProgram, AnySimulation, RunRequest, StudyRequest};
use super::flags::RunFlags;
use super::job::Job;
use super::program::{BuildError, Program, Rows, Settings, Setup};
use super::run::live::Interaction;
use super::run::recorder::{Recorder, SharedRecorder};
use super::run::summary::{Ending, Summary};
use super::states::{States, read_own_states};
use crate::checkpoint::Checkpoint;
use crate::live::Update;
use crate::live::router::Timestamp;
use crate::report::Report;
use crate::study::{Findings, Results, Study};
use crate::{Error, Model, Outcome, Simulation, Time};

/// The program `P`, with no model built yet.
pub(super) fn program<P: Program>(abilities: Abilities<P::Model>) -> Box<dyn AnyProgram> {
    Box::new(TypedProgram::<P> { abilities, setups: Vec::new() })
}

struct TypedProgram<P: Program> {
    abilities: Abilities<P::Model>,
    setups: Vec<Setup<P::Model>>,
}

impl<P: Program> AnyProgram for TypedProgram<P> {
    fn build(&mut self, matches: &ArgMatches) -> Result<Settings, BuildError> {
        let setup = P::from_arg_matches(matches).map_err(unreadable_flags)?.build()?;
        let settings = setup.settings;
        self.setups.push(setup);
        Ok(settings)
    }

    fn into_model(mut self: Box<Self>) -> &'static dyn AnyModel {
        let Setup { model, rows, .. } = self.setups.pop().expect("a model has been built");
        Box::leak(Box::new(TypedModel::<P> { model, rows, abilities: self.abilities }))
    }

    fn run_study(self: Box<Self>, request: StudyRequest) -> Result<Findings, Error> {
        let Self { abilities, setups } = *self;
        let StudyRequest { flags, parameters, settings, monitor, progress } = request;
        let mut parameters = parameters.into_iter();
        let scenarios = setups.into_iter().map(|setup| (parameters.next().unwrap_or_default(), setup.model));
        let mut study = Study::of_scenarios(scenarios).seed(flags.seed).monitor(monitor).progress(progress);
        if let Some(threads) = flags.threads {
            study = study.threads(threads);
        }
        flags.study.apply(study).run_scenarios(|scenario, simulation| {
            let outcome = configure(simulation, flags, settings[scenario], &abilities).run()?;
            let mut states = outcome.states().map(|(_, state)| state.clone());
            Ok(results::<P>(&outcome, &mut states))
        })
    }
}

/// Boxing it in generic code would compile clap's rendering of errors for each model.
fn unreadable_flags(error: clap::Error) -> BuildError {
    error.into()
}

/// One iterator type for runs and studies, so that [`Program::results`] is compiled once.
fn results<P: Program>(
    outcome: &Outcome<&P::Model>,
    states: &mut dyn Iterator<Item = <P::Model as Model>::State>,
) -> Results {
    P::results(outcome.model(), states, outcome.time())
}

/// Adds all settings that a run and a study share. The library checks that they fit together.
fn configure<'a, M: Model>(
    simulation: Simulation<&'a M>,
    flags: &RunFlags,
    settings: Settings,
    abilities: &Abilities<M>,
) -> Simulation<&'a M> {
    let mut simulation = simulation.warm_up(settings.warm_up.time()).ties(settings.ties);
    if let Some(end) = settings.end {
        simulation = simulation.until(end.time());
    }
    if let Some(depth) = settings.depth_limit {
        simulation = simulation.depth_limit(depth);
    }
    if let Some(mode) = flags.mode {
        simulation = simulation.mode(mode);
    }
    if let Some(bytes) = flags.memory {
        simulation = simulation.memory(bytes);
    }
    if let Some(debug) = &abilities.events {
        simulation = (debug.show)(simulation);
    }
    if flags.tuning.lazy
        && let Some(cancel_lazily) = abilities.lazy
    {
        simulation = cancel_lazily(simulation);
    }
    if flags.check
        && let Some(check) = abilities.check
    {
        simulation = check(simulation);
    }
    flags.job.apply(flags.tuning.apply(simulation))
}

struct TypedModel<P: Program> {
    model: P::Model,
    rows: Option<Rows<P::Model>>,
    abilities: Abilities<P::Model>,
}

impl<P: Program> AnyModel for TypedModel<P> {
    fn lps(&self) -> u32 {
        self.model.lps()
    }

    fn lp_name(&self, lp: u32) -> Option<String> {
        self.model.lp_name(lp)
    }

    fn columns(&self) -> Option<&[String]> {
        Some(&self.rows.as_ref()?.columns)
    }

    // The flags that the model lacks an ability for have been refused.
    fn prepare(&'static self, run: RunRequest) -> Result<Box<dyn AnySimulation>, Error> {
        let (flags, abilities) = (run.flags, &self.abilities);
        let simulation = Simulation::new(&self.model)
            .seed(flags.seed)
            .monitor(run.monitor)
            .profile(flags.reports.is_wanted());
        let mut simulation = configure(simulation, flags, run.settings, abilities);
        if let Some(threads) = flags.threads {
            simulation = simulation.threads(threads);
        }
        if let Some(ranks) = &abilities.ranks {
            simulation = (ranks.spread)(run.job, simulation);
        }
        if let Some(trace) = run.trace
            && let Some(debug) = &abilities.events
        {
            simulation = (debug.trace)(simulation, trace);
        }
        if run.resumes_lazily
            && let Some(cancel_lazily) = abilities.lazy
        {
            simulation = cancel_lazily(simulation);
        }
        if let Some(checkpoint) = run.resume
            && let Some(checkpoints) = &abilities.checkpoints
        {
            simulation = (checkpoints.resume)(simulation, checkpoint)?;
        }
        Ok(Box::new(TypedSimulation { model: self, simulation }))
    }
}

impl<P: Program> TypedModel<P> {
    /// Takes one output into the digest and into `--output`.
    #[inline]
    fn record(
        &self,
        recorder: &mut Recorder,
        time: <P::Model as Model>::Time,
        lp: u32,
        output: &<P::Model as Model>::Output,
    ) {
        if let Some(hashes) = &self.abilities.digest {
            recorder.hash(|digest| (hashes.output)(digest, time, lp, output));
        }
        let print = if let Some(rows) = &self.rows { Some(rows.print) } else { self.abilities.print };
        if let Some(print) = print {
            recorder.print(|row| print(row, time, lp, output));
        }
    }

    fn run_live(
        &'static self,
        simulation: Simulation<&'static P::Model>,
        recorder: SharedRecorder,
        interaction: Interaction,
    ) -> Result<Outcome<&'static P::Model>, Error> {
        let live = simulation.start()?;
        live.subscribe(move |update| {
            match update {
                Update::Output { time, lp, value } => self.record(&mut recorder.lock(), time, lp, value),
                Update::End => Interaction::run_has_ended(&recorder),
                // Whoever reads the output of a slow run should not wait for a buffer to fill.
                _ => recorder.flush(),
            }
            true
        });
        if let Some(rate) = interaction.rate {
            // The rate is valid, so only a run that has ended refuses it, and the result says why that has.
            let _ = live.pace(rate);
        }
        match (interaction.listener, self.abilities.listen) {
            (Some(listener), Some(serve)) => serve(listener, live),
            _ => live.finish(),
        }
    }
}

struct TypedSimulation<P: Program> {
    model: &'static TypedModel<P>,
    simulation: Simulation<&'static P::Model>,
}

impl<P: Program> AnySimulation for TypedSimulation<P> {
    fn run(
        self: Box<Self>,
        recorder: &SharedRecorder,
        checkpoint: Option<&Checkpoint>,
        interaction: Option<Interaction>,
    ) -> Result<Box<dyn AnyOutcome>, Error> {
        let Self { model, mut simulation } = *self;
        if let Some(checkpoint) = checkpoint
            && let Some(checkpoints) = &model.abilities.checkpoints
        {
            simulation = (checkpoints.save_periodically)(simulation, checkpoint);
        }
        let outcome = if let Some(interaction) = interaction {
            model.run_live(simulation, recorder.clone(), interaction)
        } else {
            let recorder = &mut *recorder.lock();
            simulation.run_with(|time, lp, output| model.record(recorder, time, lp, &output))
        };
        Ok(Box::new(TypedOutcome { model, outcome: outcome? }))
    }
}

struct TypedOutcome<P: Program> {
    model: &'static TypedModel<P>,
    outcome: Outcome<&'static P::Model>,
}

impl<P: Program> AnyOutcome for TypedOutcome<P> {
    fn ending(&self) -> Ending<'_> {
        Ending {
            stop: self.outcome.stop(),
            time: Timestamp::of(self.outcome.time()),
            is_mid_time: self.outcome.is_mid_time(),
            lookahead: self.outcome.model().lookahead().to_f64(),
            statistics: self.outcome.statistics(),
        }
    }

    fn save(&mut self, job: &Job, checkpoint: &Checkpoint) -> Result<(), Error> {
        match &self.model.abilities.checkpoints {
            Some(checkpoints) => (checkpoints.save)(job, &mut self.outcome, checkpoint),
            None => Ok(()),
        }
    }

    fn read_states(&self, job: &Job, summary: &mut Summary) -> Result<(), Error> {
        let abilities = &self.model.abilities;
        let mut read = |states: States<P::Model>| {
            let mut hashed = states.map(|(lp, state)| {
                if let (Some(hashes), Some(digest)) = (&abilities.digest, &mut summary.digest) {
                    (hashes.state)(digest, lp, &state);
                }
                state
            });
            summary.results = results::<P>(&self.outcome, &mut hashed);
            // The digest also needs the states that the results did not.
            while hashed.next().is_some() {}
        };
        match &abilities.ranks {
            Some(ranks) => (ranks.gather)(job, &self.outcome, &mut read),
            None => {
                read_own_states(&self.outcome, &mut read);
                Ok(())
            }
        }
    }

    fn report(&self, results: &Results) -> Report {
        self.outcome.report_with(results)
    }
}
