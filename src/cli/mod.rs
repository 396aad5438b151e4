//! Makes a model a program, with all that `warpline run` has. It needs the `cli` feature.
//!
//! Implement [`Program`] for a [`clap`] struct of the model's own flags, and call [`command!`] in `main`:
//!
//! ```no_run
//! use warpline::cli::{BuildError, Program, Setup, clap};
//! use warpline::models::Queues;
//!
//! /// A network of queues.
//! #[derive(clap::Args)]
//! struct Flags {
//!     /// How many clients circulate
//!     #[arg(long, default_value_t = 50)]
//!     clients: u32,
//! }
//!
//! impl Program for Flags {
//!     type Model = Queues;
//!
//!     fn build(self) -> Result<Setup<Queues>, BuildError> {
//!         Ok(Setup::new(Queues::new(20, self.clients)?).until(1000.0))
//!     }
//! }
//!
//! fn main() -> std::process::ExitCode {
//!     warpline::cli::command!(Flags).main()
//! }
//! ```
//!
//! Some flags need traits of the model's types. A model that lacks one loses only those flags.
//!
//! | flag | `State` | `Event` | `Output` |
//! |---|---|---|---|
//! | `--check` | `Debug` | `Debug` | `Debug` |
//! | `--trace`, and events in errors | | `Debug` | |
//! | `--output` | | | `Serialize` or `Debug`, unless it has [rows](Setup::rows) |
//! | the digest | `Hash` | | `Hash` |
//! | `--lazy` | | `Clone`, `PartialEq` | |
//! | `--checkpoint`, `--resume` | serde | serde | |
//! | `--listen` | `Serialize` | `Deserialize` | `Serialize` |
//! | several ranks under `mpiexec` | serde | serde | serde |
//!
//! [`values`] lets a model's own flags take numbers as the others do. The rest serves programs that arrange their own runs,
//! as `warpline bench` does: see [`Tool`].

#![forbid(unsafe_code)]

// Only `command!` uses it, and it may change in any release.
#[doc(hidden)]
pub mod abilities;
mod any_model;
mod arguments;
mod config;
mod console;
mod digest;
mod entry;
mod features;
mod flags;
mod interrupt;
mod job;
mod json;
mod output;
mod parameters;
mod program;
mod reports;
mod rows;
mod run;
mod states;
mod study;
mod token;
mod tool;
mod tuning;
mod typed;
pub mod values;

/// The version of `clap` that [`Program`] works with.
pub use clap;
pub use digest::Digest;
pub use entry::Command;
pub use program::{BuildError, Program, Setup};
pub use rows::Row;
pub use token::TokenFlags;
pub use tool::Tool;

#[doc(inline)]
pub use crate::__command as command;
pub use crate::comm::machine::description::{describe_machine, pinned_workers};

/// Makes the [`Command`] of a type that implements [`Program`]. It is a macro so that it can see which traits the model has.
#[doc(hidden)]
#[macro_export]
macro_rules! __command {
    ($program:ty) => {{
        #[allow(unused_imports)]
        use $crate::cli::abilities::Lacks as _;
        let none = $crate::cli::abilities::Abilities::<<$program as $crate::cli::Program>::Model>::none();
        $crate::cli::Command::from_macro::<$program>(
            none.check().events().lazy().checkpoints().listen().ranks().digest().debug_output().json_output(),
            option_env!("CARGO_BIN_NAME").unwrap_or(module_path!()),
            option_env!("CARGO_PKG_VERSION").unwrap_or_default(),
        )
    }};
}
