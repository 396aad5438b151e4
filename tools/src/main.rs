//! The `warpline` command.

mod bench;
mod builtin;
mod checksum;
mod console;
mod digest;
mod final_states;
mod inspect;
mod interrupt;
mod job;
mod lab;
mod models;
mod numbers;
mod output;
mod report;
mod rows;
mod run;
mod token;
mod values;
mod watch;

use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{Parser, Subcommand};

use job::Job;

/// Parallel discrete-event simulation that commits exactly the sequential result.
#[derive(Parser)]
#[command(name = "warpline", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a built-in model
    #[command(subcommand_value_name = "MODEL", subcommand_help_heading = "Models")]
    #[command(disable_help_subcommand = true, arg_required_else_help = true)]
    Run {
        #[command(subcommand)]
        model: models::Choice,
        #[command(flatten)]
        flags: Box<run::RunFlags>,
    },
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
    match Job::join() {
        // The job is left only afterwards: a launcher ends all ranks as soon as one has failed.
        Ok(job) => job.agree(run_command(&job)).unwrap_or_else(|error| console::fail(&error)),
        Err(error) => console::fail(&error),
    }
}

fn run_command(job: &Job) -> anyhow::Result<ExitCode> {
    job.compare_arguments()?;
    let command = match values::parse_command_line::<Cli>() {
        Ok(cli) => cli.command,
        Err(mut usage) => {
            suggest_run(&mut usage);
            // A closed stream leaves nowhere to complain.
            drop(job.is_first().then(|| usage.print()));
            return Ok(ExitCode::from(usage.exit_code() as u8));
        }
    };
    match command {
        Command::Run { model, flags } => model.run(&flags, job),
        _ if job.ranks() > 1 => {
            anyhow::bail!("only `warpline run` works across ranks\n  help: start this without mpiexec")
        }
        Command::Inspect(flags) => flags.run(),
        Command::Watch(flags) => flags.run(),
        Command::Lab(flags) => flags.run(),
        Command::Bench(flags) => flags.run(),
    }
}

/// Answers `warpline phold` with `warpline run phold`.
fn suggest_run(usage: &mut clap::Error) {
    if let Some(ContextValue::String(word)) = usage.get(ContextKind::InvalidSubcommand)
        && models::Choice::has_subcommand(word)
    {
        let tip = format!("to run this model, use 'warpline run {word}'");
        usage.remove(ContextKind::SuggestedSubcommand);
        usage.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
}
