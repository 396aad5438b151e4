//! Finds out where the engine pins its workers, by looking at a short run.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use warpline::Mode;

use super::machine::field;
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
                cpus = pinned_workers(Path::new("/proc/self/task"), threads);
                return None;
            }
            (started.elapsed() < TIMEOUT).then_some(Duration::from_millis(1))
        })?;
        runner.check(&workload, setup, &trial, &mut None)?;
    }
    Ok(Pinning { threads, cpus })
}

/// The CPU of each of the threads that the engine names as its workers, if each has one of its own.
fn pinned_workers(tasks: &Path, workers: usize) -> Option<Vec<usize>> {
    let pinned = fs::read_dir(tasks).ok()?.flatten().filter_map(|task| {
        let status = fs::read_to_string(task.path().join("status")).ok()?;
        let worker: usize = field(&status, "Name")?.strip_prefix("warpline-")?.parse().ok()?;
        Some((worker, field(&status, "Cpus_allowed_list")?.parse::<usize>().ok()?))
    });
    let mut pinned: Vec<_> = pinned.collect();
    pinned.sort_unstable();
    let mut cpus: Vec<_> = pinned.into_iter().map(|(_, cpu)| cpu).collect();
    // In a process that has one CPU, all threads show that one.
    cpus.dedup();
    (cpus.len() == workers).then_some(cpus)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn workers_are_pinned_only_if_each_has_one_cpu_of_its_own() {
        for (second, expected) in [("3", Some(vec![7, 3])), ("0-7", None), ("7", None)] {
            let tasks = tempfile::tempdir().unwrap();
            for (id, name, cpus) in [(1, "warpline", "5"), (2, "warpline-1", second), (3, "warpline-0", "7")]
            {
                let task = tasks.path().join(id.to_string());
                fs::create_dir(&task).unwrap();
                let status = format!("Name:\t{name}\nCpus_allowed:\tff\nCpus_allowed_list:\t{cpus}\n");
                fs::write(task.join("status"), status).unwrap();
            }
            assert_eq!(pinned_workers(tasks.path(), 2), expected);
        }
    }
}
