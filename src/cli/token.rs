//! The Host Router's token, for both of its ends.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use anyhow::Context;

use super::BuildError;

/// More than any token, so that the router refuses a file that is too long, and a device cannot hang the reading.
const MOST_BYTES: u64 = 1 << 16;

/// The flags `--token` and `--token-file`, for a client of a run that was started with `--listen` to flatten into its own.
#[derive(Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub struct TokenFlags {
    /// The secret that clients present; other users can see a command line, so prefer a file or the variable
    #[arg(long, global = true, value_name = "TEXT", env = "WARPLINE_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Read the token from this file
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) token_file: Option<PathBuf>,
}

impl TokenFlags {
    /// The token, if there is one. A file comes before the flag, and the flag before the environment.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, or is not UTF-8 or UTF-16 text.
    pub fn read(&self) -> Result<Option<String>, BuildError> {
        let Some(path) = &self.token_file else { return Ok(self.token.clone()) };
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read the token in {}", path.display()))?;
        // Windows marks its text files, and PowerShell's `>` writes UTF-16.
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        if is_damaged {
            return Err(format!("the token in {} is not UTF-8 or UTF-16 text", path.display()).into());
        }
        Ok(Some(text.trim().to_owned()))
    }
}

/// It leaves the token out.
impl fmt::Debug for TokenFlags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenFlags").field("token_file", &self.token_file).finish_non_exhaustive()
    }
}
