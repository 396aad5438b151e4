//! The start of a program: from its command line to a run or a study.

use std::ffi::OsString;
use std::fmt;
use std::process::ExitCode;

use super::abilities::Abilities;
use super::any_model::AnyProgram;
use super::arguments::{Choice, Invocation, Syntax};
use super::job::Job;
use super::parameters::Point;
use super::program::Settings;
use super::{Program, console, run, study, typed};

/// A whole program, from [`command!`](super::command).
#[must_use = "a command does nothing until its `main` is called"]
pub struct Command {
    syntax: Syntax,
    /// One for each choice of the syntax.
    programs: Vec<Box<dyn AnyProgram>>,
}

impl Command {
    /// What [`command!`](super::command) expands to.
    #[doc(hidden)]
    pub fn from_macro<P: Program>(abilities: Abilities<P::Model>, name: &str, version: &'static str) -> Self {
        let choice = Choice {
            name: name.to_owned(),
            add_flags: P::augment_args,
            neutral: P::NEUTRAL_FLAGS,
            features: abilities.features(),
        };
        Self::of_one(choice, typed::program::<P>(abilities), version)
    }

    fn of_one(choice: Choice, program: Box<dyn AnyProgram>, version: &'static str) -> Self {
        Self { syntax: Syntax { title: None, version, choices: vec![choice] }, programs: vec![program] }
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
            programs: Vec::new(),
        };
        for Self { syntax, programs } in commands {
            all.syntax.version = syntax.version;
            all.syntax.choices.extend(syntax.choices);
            all.programs.extend(programs);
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
        self.run(words.into_iter().map(Into::into).collect())
    }

    fn run(mut self, words: Vec<OsString>) -> ExitCode {
        Job::main(|job| match job.agree(self.syntax.parse(&words))? {
            Ok(invocation) => start(self.programs.swap_remove(invocation.choice), &invocation, job),
            Err(usage) => Ok(console::show_usage(&usage)),
        })
    }
}

fn start(mut program: Box<dyn AnyProgram>, invocation: &Invocation, job: &Job) -> anyhow::Result<ExitCode> {
    let inputs = invocation.inputs();
    job.compare_files(&inputs)?;
    for input in inputs {
        invocation.flags.protect_input(input)?;
    }
    let defaults: Vec<_> =
        invocation.points.iter().map(|point| build(&mut *program, point)).collect::<anyhow::Result<_>>()?;
    if invocation.flags.study.is_wanted() {
        study::run(program, &defaults, invocation, job)
    } else {
        run::run(program.into_model(), defaults[0], invocation, job)
    }
}

/// Builds the model of one point. In a sweep, an error names that point.
fn build(program: &mut dyn AnyProgram, point: &Point) -> anyhow::Result<Settings> {
    program.build(&point.matches).map_err(|error| {
        let mut error = console::unbox(error);
        for (name, value) in point.swept.iter().rev() {
            error = error.context(format!("with {name}={value}"));
        }
        error
    })
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.syntax.choices.iter().map(|choice| &choice.name)).finish()
    }
}
