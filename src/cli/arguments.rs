//! Reads a command line: the model's own flags, those that every program has, a config file and a sweep.
//!
//! A config file and a sweep only add words to the line, so that every value meets the same checks.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail, ensure};
use clap::builder::Resettable;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use super::config::{self, Entry};
use super::features::Features;
use super::flags::RunFlags;
use super::parameters::{Point, name_of};
use super::values;

/// Every scenario's model is built before any runs.
const MOST_SCENARIOS: usize = 100_000;

/// All that a program accepts.
pub(super) struct Syntax {
    /// The program's name, if its first word chooses the model.
    pub title: Option<String>,
    pub version: &'static str,
    pub choices: Vec<Choice>,
}

/// One model.
pub(super) struct Choice {
    pub name: String,
    pub add_flags: fn(Command) -> Command,
    pub neutral: &'static [&'static str],
    pub features: Features,
}

/// What a command line asks for.
pub(super) struct Invocation {
    /// The model's place among the choices.
    pub choice: usize,
    /// The model's name.
    pub name: String,
    pub features: Features,
    /// The program's version.
    pub version: &'static str,
    /// The words that start it, such as `warpline run phold`.
    pub title: String,
    pub flags: RunFlags,
    /// What this program calls `--seed`.
    pub seed_flag: String,
    /// What a checkpoint knows the run by, if it has one.
    pub identity: BTreeMap<String, String>,
    /// The models to build, of which there is at least one.
    pub points: Vec<Point>,
}

impl Invocation {
    pub fn inputs(&self) -> Vec<&Path> {
        let mut inputs: Vec<_> =
            self.points.iter().flat_map(Point::inputs).chain(self.flags.config.as_deref()).collect();
        inputs.sort();
        inputs.dedup();
        inputs
    }
}

fn run_command() -> Command {
    RunFlags::augment_args(Command::new("run").no_binary_name(true))
}

/// The model's flags may have any names, so those that every program has go by others.
fn run_id(name: &str) -> String {
    format!("run {name}")
}

impl Choice {
    fn command(&self) -> Command {
        (self.add_flags)(Command::new(&self.name)).name(&self.name)
    }
}

impl Syntax {
    pub fn command(&self) -> Command {
        let models: Vec<_> = self.choices.iter().map(Choice::command).collect();
        let is_taken =
            |name: &str| models.iter().flat_map(Command::get_arguments).any(|flag| name_of(flag) == name);
        let adapt = |flag: &Arg| {
            let name = name_of(flag);
            let is_lost = self.choices.iter().all(|choice| choice.features.missing_for(&name).is_some());
            let long = if is_taken(&name) { format!("run-{name}") } else { name.clone() };
            flag.clone()
                .id(run_id(&name))
                .long(long)
                .hide(is_lost)
                .conflicts_with(Resettable::Reset)
                .global(self.title.is_some())
        };
        let (shared, has_version) =
            (run_command().get_arguments().map(adapt).collect::<Vec<_>>(), is_taken("version"));
        let command = match &self.title {
            None => models.into_iter().next().expect("a program has a model"),
            Some(title) => Command::new(title)
                .subcommands(models)
                .subcommand_value_name("MODEL")
                .subcommand_help_heading("Models")
                .subcommand_required(true)
                .disable_help_subcommand(true)
                .arg_required_else_help(true),
        };
        let wants_version = command.get_version().is_none() && !has_version && self.title.is_none();
        let command = if wants_version { command.version(self.version) } else { command };
        values::allow_negatives(command.args(shared).max_term_width(110))
    }

    /// The inner error is clap's, which may also be a request for help.
    pub fn parse(&self, words: &[OsString]) -> anyhow::Result<Result<Invocation, clap::Error>> {
        self.try_parse(words).map(Ok).or_else(|error| error.downcast().map(Err))
    }

    fn try_parse(&self, words: &[OsString]) -> anyhow::Result<Invocation> {
        let mut line = Line { command: self.command(), words, flags: Vec::new() };
        // A flag that the model must have may still come from the file or the sweep.
        let given = line.command.clone().ignore_errors(true).try_get_matches_from(line.with(&[])?)?;
        let chosen = given.subcommand().filter(|_| self.title.is_some());
        let choice = chosen
            .and_then(|(name, _)| self.choices.iter().position(|choice| choice.name == name))
            .unwrap_or(0);
        let own: Vec<_> = self
            .choices
            .get(choice)
            .map(Choice::command)
            .iter()
            .flat_map(Command::get_arguments)
            .cloned()
            .collect();
        line.flags = own
            .iter()
            .chain(
                line.command.get_arguments().filter(|flag| flag.get_id().as_str().starts_with(&run_id(""))),
            )
            .cloned()
            .collect();
        let given = chosen.map_or(&given, |(_, given)| given);
        let is_given = |flag: &Arg| {
            given.ids().any(|id| id == flag.get_id())
                && given.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine)
        };

        let mut entries = Vec::new();
        if let Some(path) = given
            .try_get_one::<PathBuf>(&run_id("config"))
            .ok()
            .flatten()
            .filter(|_| chosen.is_some() || self.title.is_none())
        {
            for entry in config::read(path)? {
                let flag = line.flag(&entry.0).filter(|flag| *flag.get_id() != run_id("config"));
                let flag = flag.ok_or_else(|| {
                    anyhow!("{} sets `{}`, which is not a flag that it can set", path.display(), entry.0)
                })?;
                entries.extend((!is_given(flag)).then_some(entry));
            }
        }
        let from_file = entries
            .iter()
            .filter(|(name, _)| line.flag(name).is_some_and(|flag| *flag.get_id() == run_id("sweep")));
        let from_line = given.try_get_many::<String>(&run_id("sweep")).ok().flatten().into_iter().flatten();
        let axes = sweep(from_file.flat_map(|(_, values)| values).chain(from_line), &own, is_given)?;
        entries.retain(|(name, _)| axes.iter().all(|(swept, _)| swept != name));

        let mut points = Vec::new();
        for swept in grid(&axes)? {
            let added: Vec<_> =
                swept.iter().map(|(name, value)| (name.clone(), vec![value.clone()])).collect();
            let (words, (flags, bare)) = (line.with(&[&entries[..], &added].concat())?, line.spell(&added)?);
            let mut matches = line.command.try_get_matches_from_mut(words)?;
            let matches = self
                .title
                .as_ref()
                .and_then(|_| matches.remove_subcommand())
                .map_or(matches, |(_, matches)| matches);
            points.push(Point::new(
                swept,
                [flags, bare].concat(),
                matches,
                &own,
                self.choices[choice].neutral,
            ));
        }
        let Choice { name, features, .. } = &self.choices[choice];
        let title = self.title.iter().chain([name]).cloned().collect::<Vec<_>>().join(" ");
        let (flags, seed) = (
            run_flags(&points[0].matches, features)?,
            line.flags.iter().find(|flag| *flag.get_id() == run_id("seed")),
        );
        let identity = flags
            .checkpoints
            .is_wanted()
            .then(|| points[0].for_checkpoint())
            .transpose()?
            .unwrap_or_default();
        Ok(Invocation {
            choice,
            name: name.clone(),
            features: *features,
            version: self.version,
            title,
            flags,
            seed_flag: seed.map(name_of).unwrap_or_default(),
            identity,
            points,
        })
    }
}

/// A command line that can be added to.
struct Line<'a> {
    command: Command,
    words: &'a [OsString],
    flags: Vec<Arg>,
}

impl Line<'_> {
    fn flag(&self, name: &str) -> Option<&Arg> {
        self.flags.iter().find(|flag| name_of(flag) == name)
    }

    /// The words for these flags: of those with names, and of those without.
    fn spell(&self, entries: &[Entry]) -> anyhow::Result<(Vec<String>, Vec<String>)> {
        let (mut flags, mut bare) = (Vec::new(), Vec::new());
        // In the order of the flags, on which those without names depend.
        for flag in &self.flags {
            let values =
                entries.iter().filter(|(name, _)| *name == name_of(flag)).flat_map(|(_, values)| values);
            let Some(start) = flag
                .get_long()
                .map(|long| format!("--{long}"))
                .or(flag.get_short().map(|short| format!("-{short}")))
            else {
                bare.extend(values.cloned());
                continue;
            };
            for value in values {
                match (flag.get_action(), &**value) {
                    (action, _) if action.takes_values() => flags.push(format!("{start}={value}")),
                    (_, "true") => flags.push(start.clone()),
                    (_, "false") => {}
                    (ArgAction::Count, _) => flags.extend(vec![start.clone(); value.parse::<u8>()?.into()]),
                    _ => bail!("`{}` must be true or false, not {value}", name_of(flag)),
                }
            }
        }
        Ok((flags, bare))
    }

    /// Its words, after the program's name, and with these flags.
    fn with(&self, entries: &[Entry]) -> anyhow::Result<Vec<OsString>> {
        let (flags, bare) = self.spell(entries)?;
        let (before, after) =
            self.words.split_at(self.words.iter().position(|word| word == "--").unwrap_or(self.words.len()));
        let dashes = (after.is_empty() && !bare.is_empty()).then(|| "--".into());
        let start = [self.command.get_name().into()].into_iter().chain(before.iter().cloned());
        Ok(start
            .chain(flags.into_iter().map(OsString::from))
            .chain(dashes)
            .chain(after.iter().cloned())
            .chain(bare.into_iter().map(OsString::from))
            .collect())
    }
}

/// The flags of `--sweep`, each with its values. `own` are the model's.
fn sweep<'a>(
    texts: impl Iterator<Item = &'a String>,
    own: &[Arg],
    is_given: impl Fn(&Arg) -> bool,
) -> anyhow::Result<Vec<Entry>> {
    let mut axes: Vec<Entry> = Vec::new();
    for text in texts {
        let (name, values) = text.split_once('=').unwrap_or((text, ""));
        let name = name.trim().trim_start_matches('-').replace('_', "-");
        let values: Vec<_> = values.split(',').map(|value| value.trim().to_owned()).collect();
        ensure!(
            !values.contains(&String::new()),
            "--sweep takes a flag and its values, as in beds=4,5,6, not {text:?}"
        );
        let Some(flag) = own.iter().find(|flag| name_of(flag) == name) else {
            let names: Vec<_> = own.iter().map(name_of).collect();
            bail!(
                "--sweep varies the model's own flags, and `{name}` is none of them\n  help: it has: {}",
                names.join(", ")
            );
        };
        ensure!(!is_given(flag), "--{name} and --sweep {name} are both given\n  help: leave one out");
        ensure!(axes.iter().all(|(other, _)| *other != name), "--sweep {name} is given twice");
        axes.push((name, values));
    }
    Ok(axes)
}

/// Every combination of values. The last flag varies fastest.
fn grid(axes: &[Entry]) -> anyhow::Result<Vec<Vec<(String, String)>>> {
    let size = axes.iter().map(|(_, values)| values.len()).fold(1, usize::saturating_mul);
    ensure!(size <= MOST_SCENARIOS, "a sweep can have {MOST_SCENARIOS} scenarios, and this has {size}");
    Ok(axes.iter().fold(vec![Vec::new()], |points, (name, values)| {
        let longer = |point: &Vec<_>| {
            values
                .iter()
                .map(|value| [&point[..], &[(name.clone(), value.clone())]].concat())
                .collect::<Vec<_>>()
        };
        points.iter().flat_map(longer).collect()
    }))
}

/// Reads them again under their own names.
fn run_flags(matches: &ArgMatches, features: &Features) -> anyhow::Result<RunFlags> {
    let (command, mut words) = (run_command(), Vec::new());
    for flag in command.get_arguments() {
        let (name, id) = (name_of(flag), run_id(&name_of(flag)));
        if matches.value_source(&id) != Some(ValueSource::CommandLine) {
            continue;
        }
        if let Some(need) = features.missing_for(&name) {
            bail!("--{name} needs {need}\n  help: derive that, and build the program again");
        }
        let word = |value| match flag.get_action().takes_values() {
            true => OsString::from_iter([format!("--{name}=").as_ref(), value]),
            false => format!("--{name}").into(),
        };
        words.extend(matches.get_raw(&id).into_iter().flatten().map(word));
    }
    Ok(RunFlags::from_arg_matches(&command.try_get_matches_from(words)?)?)
}
