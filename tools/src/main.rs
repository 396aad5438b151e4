//! The `warpline` command.

mod console;
mod lab;
mod models;
mod report;
mod run;
mod token;
mod values;
mod watch;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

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
    /// Follow a run that was started with --listen
    Watch(watch::Flags),
    /// Compare the GVT algorithms on a simulated network
    Lab(lab::Flags),
}

fn main() -> ExitCode {
    let result = match values::parse_command_line::<Cli>().command {
        Command::Run { model, flags } => model.run(&flags),
        Command::Watch(flags) => flags.run(),
        Command::Lab(flags) => flags.run(),
    };
    result.unwrap_or_else(|error| console::fail(&error))
}
