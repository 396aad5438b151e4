//! The door into a program: from its command line to a run or a study.

use std::ffi::OsString;
use std::fmt;
use std::process::ExitCode;

use super::abilities::Abilities;
use super::arguments::{Choice, Invocation, Syntax};
use super::job::Job;
use super::parameters::Point;
use super::work::Work;
use super::{Program, Setup, console, run, study};
use crate::models::ParameterError;

type Start = Box<dyn Fn(&Invocation, &Job) -> anyhow::Result<ExitCode>>;

/// A whole program, from [`command!`](super::command).
#[must_use = "a command does nothing until its `main` is called"]
pub struct Command {
    syntax: Syntax,
    /// One for each choice of the syntax.
    starts: Vec<Start>,
}

impl Command {
    #[doc(hidden)]
    pub fn of<P: Program>(abilities: Abilities<P::Model>, name: &str, version: &'static str) -> Self {
        let choice = Choice {
            name: name.to_owned(),
            add_flags: P::augment_args,
            neutral: P::NEUTRAL_FLAGS,
            lacks: abilities.lacks(),
        };
        let start = move |invocation: &Invocation, job: &Job| {
            let work = Work {
                invocation,
                job,
                abilities: &abilities,
                results: |model, states, end| P::results(model, states, end),
            };
            let mut setups = invocation.points.iter().map(build::<P>).collect::<anyhow::Result<Vec<_>>>()?;
            if invocation.flags.study.is_wanted() {
                study::run(setups, &work)
            } else {
                run::run(setups.remove(0), &work)
            }
        };
        Self { syntax: Syntax { title: None, version, choices: vec![choice] }, starts: vec![Box::new(start)] }
    }

    /// The model's name in help, results and checkpoints. By default it is the program's.
    pub fn name(mut self, name: &str) -> Self {
        *self.syntax.title.as_mut().unwrap_or_else(|| &mut self.syntax.choices[0].name) = name.to_owned();
        self
    }

    /// A program with this `name` whose first word chooses one of several models, as that of `warpline run` does.
    pub fn one_of(name: &str, commands: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Self {
            syntax: Syntax { title: Some(name.to_owned()), version: "", choices: Vec::new() },
            starts: Vec::new(),
        };
        for Self { syntax, starts } in commands {
            all.syntax.version = syntax.version;
            all.syntax.choices.extend(syntax.choices);
            all.starts.extend(starts);
        }
        all
    }

    /// All its flags, for a manual page or a shell's completions.
    pub fn to_clap(&self) -> clap::Command {
        self.syntax.command()
    }

    /// Does what the command line says, and returns the exit status. It takes over the signals that stop a program, and is
    /// meant to be the last thing that `main` does.
    pub fn main(self) -> ExitCode {
        self.main_with(std::env::args_os().skip(1))
    }

    /// The same with other `words`, which do not begin with the program's name.
    pub fn main_with(self, words: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
        let words: Vec<_> = words.into_iter().map(Into::into).collect();
        Job::main(|job| match job.agree(self.syntax.parse(&words))? {
            Ok(invocation) => {
                job.compare_files(&invocation.inputs())?;
                invocation.inputs().iter().try_for_each(|input| invocation.flags.protect_input(input))?;
                self.starts[invocation.choice](&invocation, job)
            }
            Err(usage) => Ok(console::show_usage(&usage)),
        })
    }
}

fn build<P: Program>(point: &Point) -> anyhow::Result<Setup<P::Model>> {
    let setup = P::from_arg_matches(&point.matches)?.build();
    // The console knows this error, and names its flag.
    let setup = setup.map_err(|error| {
        error.downcast::<ParameterError>().map_or_else(anyhow::Error::from_boxed, |it| (*it).into())
    });
    setup.map_err(|error| {
        point
            .swept
            .iter()
            .rev()
            .fold(error, |error, (name, value)| error.context(format!("with {name}={value}")))
    })
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.syntax.choices.iter().map(|choice| &choice.name)).finish()
    }
}
