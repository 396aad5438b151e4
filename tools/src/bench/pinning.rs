//! Finds out where the engine pins its workers, by looking at a short run.

use std::time::{Duration, Instant};

use warpline::Mode;
use warpline::cli::pinned_workers;

use super::phold::ROW;
use super::runner::Runner;
use super::workload::{Setup, Workload};

const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Pinning {
    pub threads: usize,
    /// Each worker's CPU, if they were pinned.
    pub cpus: Option<Vec<usize>>,
}

pub fn observe(runner: &mut Runner, threads: usize) -> anyhow::Result<Pinning> {
    let mut cpus = None;
    if cfg!(target_os = "linux") {
        // The work keeps the run from getting far, so that its check is quick.
        let workload = Workload { lps: ROW * threads as u32, end: 1e9, ..Workload::SPARSE.with_work(1000) };
        let (setup, started) = (Setup { mode: Mode::TimeWarp, gvt: None, threads }, Instant::now());
        let trial = runner.watched(&workload, setup, |monitor| {
            // Nothing commits in Time Warp before every worker has reported, which is after it was pinned.
            if monitor.events() > 0 {
                cpus = pinned_workers(threads);
                return None;
            }
            (started.elapsed() < TIMEOUT).then_some(Duration::from_millis(1))
        })?;
        runner.check(&workload, setup, &trial, &mut None)?;
    }
    Ok(Pinning { threads, cpus })
}
