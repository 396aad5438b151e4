//! `warpline bench`: how the engine scales on this machine.

mod findings;
mod flags;
mod json;
mod machine;
pub mod models;
mod page;
mod phold;
mod pinning;
mod plan;
mod primitives;
mod progress;
mod results;
mod runner;
mod scaling;
mod study;
mod tables;
mod text;
mod workload;

use std::time::Instant;

use warpline::Monitor;
use warpline::cli::{BuildError, Tool};

pub use flags::Flags;
use machine::Machine;
use plan::{Plan, Task};
use primitives::Primitive;
use progress::Progress;
use results::Results;
use runner::{Engine, Interrupted, Runner};
use study::Study;

impl Flags {
    /// However it ends, it first reports all that it has measured.
    pub fn run(&self, tool: &mut Tool) -> Result<(), BuildError> {
        let signal = tool.catch_signals();
        if let Some(path) = &self.report {
            tool.open_report(path)?;
        }
        let (results, ending) = self.measure(runner::simulate, signal);

        // The page comes first, so that a stdout which is not read cannot lose it. A failure comes last, for the same reason.
        let page = self.report.is_some().then(|| page::render(&results));
        tool.finish(page.as_ref(), results.is_complete);
        let text = if self.json { json::object(&results).to_string() } else { text::render(&results) };
        tool.print(text + "\n");
        Ok(failure(&results, ending)?)
    }

    fn measure(&self, engine: Engine, signal: Monitor) -> (Results, anyhow::Result<()>) {
        let (started, machine) = (Instant::now(), Machine::read());
        let mut results = Results::new(Plan::new(self, &machine), machine);
        let mut runner = Runner::new(engine, signal);
        let ending = run_plan(&mut runner, &mut results);
        (results.checks, results.elapsed, results.is_complete) =
            (runner.checks, started.elapsed(), ending.is_ok());
        (results, ending)
    }
}

fn run_plan(runner: &mut Runner, results: &mut Results) -> anyhow::Result<()> {
    let Results { plan, machine, pinning, latencies, measurements, .. } = results;
    let tasks = plan.tasks();
    let mut progress = Progress::start(plan.time, tasks.iter().map(|task| task.1).collect());
    for threads in plan.teams() {
        progress.show(format_args!("pinning, {threads} threads"));
        pinning.push(pinning::observe(runner, threads)?);
    }
    for (task, _) in &tasks {
        match task {
            Task::Primitives => {
                let time = progress.begin(Study::Primitives.title());
                let each = time / (pinning.len() * Primitive::ALL.len()) as u32;
                for primitive in Primitive::ALL {
                    for team in pinning.iter() {
                        progress.show(format_args!("{}, {} threads", primitive.name(), team.threads));
                        latencies.push(primitive.measure(team, each, &runner.signal)?);
                    }
                }
            }
            Task::Runs(group) => {
                let time = progress.begin(&format!("{}: {}", group.study.title(), group.workload.name));
                let pace = scaling::Pace { time, repeats: plan.repeats, cpus: machine.usable_cpus };
                scaling::measure(runner, group, pace, &progress, measurements)?;
            }
        }
    }
    Ok(())
}

/// A wrong result outranks every other way to end.
fn failure(results: &Results, ending: anyhow::Result<()>) -> anyhow::Result<()> {
    let mismatches = &results.checks.mismatches;
    anyhow::ensure!(
        mismatches.is_empty(),
        "{}\n  help: this is a fault in Warpline or in the machine; please report it",
        mismatches.join("\n       ")
    );
    match ending {
        Err(error) if error.is::<Interrupted>() => Ok(()),
        ending => ending,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use warpline::Gvt;

    use super::workload::Workload;
    use super::*;

    #[test]
    fn one_algorithm_with_a_wrong_result_fails_the_bench_by_name() {
        let flags = Flags {
            threads: vec![2],
            only: vec![Study::Gvt],
            seconds: Some(Duration::from_millis(300)),
            repeats: Some(1),
            ..Flags::default()
        };
        // More LPs show even in a run that is cut short before its first event.
        let engine: Engine = |workload, setup, monitor| match setup.gvt {
            Some(Gvt::Ring) => {
                runner::simulate(&Workload { lps: workload.lps + 1, ..*workload }, setup, monitor)
            }
            _ => runner::simulate(workload, setup, monitor),
        };
        let (results, ending) = flags.measure(engine, Monitor::new());
        let object = json::object(&results);
        let wrong = object["runs"].as_array().unwrap().iter().filter(|run| run["matches"] == false);
        assert_eq!(wrong.map(|run| &run["gvt"]).collect::<Vec<_>>(), ["ring"]);
        assert_eq!(object["mismatches"].as_array().unwrap().len(), 1);
        for shown in [text::render(&results), page::render(&results).to_string()] {
            assert!(shown.contains("WRONG RESULT") && !shown.contains("has the sequential"), "{shown}");
        }
        let error = failure(&results, ending).unwrap_err().to_string();
        assert!(error.contains("--mode time-warp --gvt ring --threads 2` gave the digest"), "{error}");
    }
}
