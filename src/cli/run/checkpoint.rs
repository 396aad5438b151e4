//! `--checkpoint` and `--resume`.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::checkpoint::{Checkpoint, Contents};
use anyhow::Context;

use crate::cli::{console, values};
use crate::files::PartialFile;
use crate::files::paths::{fixed_partial_name, is_same_file};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Checkpoints")]
pub struct CheckpointFlags {
    /// Save the run to this file as it goes, and when it ends or is stopped
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The time between two saves, such as 0.5s, 10m or 2h [default: 10m]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    checkpoint_every: Option<Duration>,
    /// Go on from this checkpoint; if --checkpoint names it too, it need not exist yet
    #[arg(long, value_name = "FILE")]
    resume: Option<PathBuf>,
}

/// What tells a run from others: the model's name, and the flags that the result depends on.
pub struct Identity {
    pub model: String,
    pub parameters: BTreeMap<String, String>,
}

impl Identity {
    fn at(&self, file: &Path) -> Checkpoint {
        let checkpoint = Checkpoint::at(file).model(&self.model);
        self.parameters.iter().fold(checkpoint, |checkpoint, (name, value)| checkpoint.parameter(name, value))
    }
}

impl CheckpointFlags {
    pub fn is_wanted(&self) -> bool {
        self.checkpoint.is_some() || self.resume.is_some()
    }

    /// All that it reads or writes.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.written().chain(self.resume.clone())
    }

    fn written(&self) -> impl Iterator<Item = PathBuf> {
        self.checkpoint.iter().flat_map(|file| [file.clone(), fixed_partial_name(file)])
    }

    pub fn would_replace(&self, input: &Path) -> bool {
        self.written().any(|file| is_same_file(&file, input))
    }

    /// Where the run is to be saved.
    pub fn target(&self, identity: &Identity) -> Option<Checkpoint> {
        let checkpoint = identity.at(self.checkpoint.as_deref()?);
        Some(self.checkpoint_every.into_iter().fold(checkpoint, Checkpoint::every))
    }

    /// Fails before the run if the checkpoint has nowhere to go.
    pub fn check_target(&self) -> anyhow::Result<()> {
        let Some(file) = &self.checkpoint else {
            anyhow::ensure!(self.checkpoint_every.is_none(), "--checkpoint-every needs --checkpoint");
            return Ok(());
        };
        let probe = if file == Path::new("-") {
            Err(io::Error::other("it is not a file"))
        } else {
            PartialFile::check_place(file)
        };
        probe.with_context(|| format!("cannot save the checkpoint {}", file.display()))
    }

    /// The checkpoint to go on from, with what it holds.
    pub fn source(&self, identity: &Identity) -> anyhow::Result<Option<(Checkpoint, Contents)>> {
        let Some(file) = &self.resume else { return Ok(None) };
        if matches!(file.try_exists(), Ok(false))
            && self.checkpoint.as_deref().is_some_and(|target| is_same_file(target, file))
        {
            console::tell(format_args!(
                "note: {} does not exist yet, so the run starts from the beginning",
                file.display()
            ));
            return Ok(None);
        }
        Ok(Some((identity.at(file), Contents::read(file)?)))
    }
}
