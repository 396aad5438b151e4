//! The `warpline` command.

mod bench;
mod inspect;
mod lab;
mod models;
mod watch;

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use warpline::cli::job::Job;
use warpline::cli::{console, values};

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
        Job::main(run_other)
    }
}

fn run_other(job: &Job) -> anyhow::Result<ExitCode> {
    let run = models::command().to_clap().name("run").about("Run a built-in model").display_order(0);
    let matches = values::allow_negatives(Cli::command().subcommand(run.clone())).try_get_matches();
    let command = match matches.and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => cli.command,
        Err(mut usage) => {
            suggest_run(&mut usage, &run);
            return Ok(console::show_usage(&usage));
        }
    };
    anyhow::ensure!(
        job.ranks() == 1,
        "only `warpline run` works across ranks\n  help: start this without mpiexec"
    );
    match command {
        Command::Inspect(flags) => flags.run(),
        Command::Watch(flags) => flags.run(),
        Command::Lab(flags) => flags.run(),
        Command::Bench(flags) => flags.run(),
    }
}

/// Answers `warpline phold` with `warpline run phold`.
fn suggest_run(usage: &mut clap::Error, run: &clap::Command) {
    if let Some(ContextValue::String(word)) = usage.get(ContextKind::InvalidSubcommand)
        && run.find_subcommand(word).is_some()
    {
        let tip = format!("to run this model, use 'warpline run {word}'");
        usage.remove(ContextKind::SuggestedSubcommand);
        usage.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
}
