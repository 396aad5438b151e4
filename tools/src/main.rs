//! The `warpline` command.

mod bench;
mod inspect;
mod lab;
mod models;
mod text;
mod watch;

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{Arg, CommandFactory, FromArgMatches, Parser, Subcommand};
use warpline::cli::{BuildError, Tool};

/// Parallel discrete-event simulation that commits exactly the sequential result.
#[derive(Parser)]
#[command(name = "warpline", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

/// `run` is a program of its own, as a user's model would be.
#[derive(Subcommand)]
enum Command {
    /// Say what a checkpoint holds
    Inspect(inspect::Flags),
    /// Follow a run that was started with --listen
    Watch(watch::Flags),
    /// Compare the GVT algorithms on a simulated network
    Lab(lab::Flags),
    /// Measure how the engine scales on this machine
    Bench(bench::Flags),
}

fn main() -> ExitCode {
    let mut words = std::env::args_os().skip(1);
    if words.next().is_some_and(|word| word == "run") {
        models::command().main_with(words)
    } else {
        Tool::main(run_other)
    }
}

fn run_other(tool: &mut Tool) -> Result<(), BuildError> {
    let run = models::command().to_clap().name("run").about("Run a built-in model").display_order(0);
    // A negative number is taken as a value, so that its flag gets the blame.
    let allow_negative = |flag: Arg| {
        let takes_values = flag.get_action().takes_values();
        flag.allow_negative_numbers(takes_values)
    };
    let syntax = Cli::command().mut_subcommands(|command| command.mut_args(allow_negative));
    let parsed =
        syntax.subcommand(run.clone()).try_get_matches().and_then(|matches| Cli::from_arg_matches(&matches));
    let command = parsed.map_err(|usage| suggest_run(usage, &run))?.command;
    if tool.ranks() > 1 {
        return Err("only `warpline run` works across ranks\n  help: start this without mpiexec".into());
    }
    match command {
        Command::Inspect(flags) => flags.run(tool),
        Command::Watch(flags) => flags.run(tool),
        Command::Lab(flags) => flags.run(tool),
        Command::Bench(flags) => flags.run(tool),
    }
}

/// Answers `warpline phold` with `warpline run phold`.
fn suggest_run(mut usage: clap::Error, run: &clap::Command) -> clap::Error {
    if let Some(ContextValue::String(word)) = usage.get(ContextKind::InvalidSubcommand)
        && run.find_subcommand(word).is_some()
    {
        let tip = format!("to run this model, use 'warpline run {word}'");
        usage.remove(ContextKind::SuggestedSubcommand);
        usage.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    usage
}
