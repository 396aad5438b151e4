//! The flags of `warpline bench`.

use std::path::PathBuf;
use std::time::Duration;

use super::study::Study;
use warpline::cli::values;

/// The engine's own limit.
const MOST_THREADS: usize = 4096;

#[derive(Default, clap::Args)]
pub struct Flags {
    /// Take an eighth of the time, and compare modes and GVT algorithms at one thread count only
    #[arg(long)]
    pub(super) quick: bool,
    /// The thread counts, with commas between [default: 1, 2, 4 and so on, the physical cores, and all CPUs]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = thread_count)]
    pub(super) threads: Vec<usize>,
    /// The studies, with commas between [default: all]
    #[arg(long, value_name = "STUDY", value_delimiter = ',')]
    pub(super) only: Vec<Study>,
    /// About how long to take in all [default: 120 for each thread count; 15 with --quick]
    #[arg(long, value_name = "S", value_parser = values::seconds)]
    pub(super) seconds: Option<Duration>,
    /// Report the best of this many runs [default: 3; 2 with --quick]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub(super) repeats: Option<u32>,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    pub(super) json: bool,
    /// Write a page with the tables and their charts
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<PathBuf>,
}

fn thread_count(text: &str) -> Result<usize, String> {
    let count = values::whole(text).ok().filter(|count| (1..=MOST_THREADS).contains(count));
    count.ok_or_else(|| format!("expected a whole number from 1 to {MOST_THREADS}"))
}
