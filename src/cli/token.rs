//! The Host Router's token, for both of its ends.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, ensure};

#[derive(Clone, clap::Args)]
pub struct TokenFlags {
    /// The secret that clients present; other users can see a command line, so prefer a file or the variable
    #[arg(long, global = true, value_name = "TEXT", env = "WARPLINE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Read the token from this file
    #[arg(long, global = true, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
}

impl TokenFlags {
    /// The token, if there is one. A file comes before the flag, and the flag before the environment.
    pub fn read(&self) -> anyhow::Result<Option<String>> {
        let Some(path) = &self.token_file else { return Ok(self.token.clone()) };
        // More than any token, so that the router refuses a file that is too long, and a device cannot hang this.
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(1 << 16).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read the token in {}", path.display()))?;
        // Windows marks its text files, and PowerShell's `>` writes UTF-16.
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(!is_damaged, "the token in {} is not UTF-8 or UTF-16 text", path.display());
        Ok(Some(text.trim().to_owned()))
    }
}
