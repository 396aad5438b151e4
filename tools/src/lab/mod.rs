//! `warpline lab`: the GVT algorithms side by side on a simulated network.

mod page;

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::bail;
use serde_json::{Value, json};
use warpline::cli::{BuildError, Tool, values};
use warpline::lab::{Lab, Report};
use warpline::{Gvt, Monitor};

use crate::text::tell;
use page::Experiment;

/// How long a signal may wait to be noticed.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

const HEADINGS: [&str; 9] =
    ["gvt", "nodes", "rounds", "messages", "acks", "busiest", "round ms", "lag", "violations"];

#[derive(clap::Args)]
pub struct Flags {
    /// The algorithms, with commas between [default: all but speedes and fujimoto, which the lab cannot run]
    #[arg(long, value_name = "G", value_delimiter = ',')]
    gvt: Vec<Gvt>,
    /// The sizes of the machine, with commas between
    #[arg(long, value_name = "N", value_delimiter = ',', default_value = "64")]
    #[arg(value_parser = values::whole::<usize>)]
    nodes: Vec<usize>,
    /// The seed of the network, the clocks and the traffic
    #[arg(long, value_name = "S", default_value = "0", value_parser = values::whole::<u64>)]
    seed: u64,
    /// How many rounds to measure
    #[arg(long, value_name = "N", default_value = "10", value_parser = values::whole::<u32>)]
    rounds: u32,
    /// Milliseconds between two rounds, or in a time quantum
    #[arg(long, value_name = "MS", default_value = "10", value_parser = values::milliseconds)]
    interval: Duration,
    /// Events that a node tries to run each millisecond; at 0 it is idle, and from about 20 it never rests
    #[arg(long, value_name = "RATE", default_value = "1", value_parser = values::real)]
    traffic: f64,
    /// Events that each node starts with; more make longer queues
    #[arg(long, value_name = "N", default_value = "4", value_parser = values::whole::<usize>)]
    clients: usize,
    /// Let control messages jump the queue at each node
    #[arg(long)]
    priority: bool,
    /// Provoke races: hold messages up, let nodes oversleep, skew the clocks and start rounds early
    #[arg(long)]
    rough: bool,
    /// For time-quantum: how many nodes report to one master, or `inf` [default: 128]
    #[arg(long, value_name = "N", value_parser = values::limit::<usize>)]
    fan_in: Option<usize>,
    /// For time-quantum: how many quanta's receipts fit in one report, or `inf` [default: 4]
    #[arg(long, value_name = "K", value_parser = values::limit::<usize>)]
    report_length: Option<usize>,
    /// Print a JSON list, with one object for each algorithm and size, in place of the table
    #[arg(long)]
    json: bool,
    /// Write a page that compares the algorithms
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl Flags {
    /// Fails, after printing all the results, if an algorithm gave a wrong estimate or stalled.
    pub fn run(&self, tool: &mut Tool) -> Result<(), BuildError> {
        let algorithms = self.algorithms();
        let pairs = || algorithms.iter().flat_map(|&gvt| self.nodes.iter().map(move |&nodes| (gvt, nodes)));
        for (gvt, nodes) in pairs() {
            self.lab(gvt, nodes).check()?;
        }
        let signal = tool.catch_signals();
        if let Some(path) = &self.report {
            tool.open_report(path)?;
        }
        for (flag, value) in [("fan-in", self.fan_in), ("report-length", self.report_length)] {
            if value.is_some() && !algorithms.contains(&Gvt::TimeQuantum) {
                tell(format_args!("warning: --{flag} has no effect without --gvt time-quantum"));
            }
        }
        if !self.json && !tool.print(row(HEADINGS.map(String::from))) {
            return Ok(());
        }
        let mut experiments = Vec::new();
        let ending = self.conduct(pairs(), &mut experiments, tool, &signal);

        let has_page = self.report.is_some() && !experiments.is_empty();
        let page = has_page.then(|| page::render(&self.settings(), &experiments));
        tool.finish(page.as_ref(), experiments.len() == pairs().count());
        if self.json {
            let objects = experiments.iter().map(|it| object(it.gvt, it.nodes, &it.report));
            tool.print(format_args!("{}\n", Value::from_iter(objects)));
        }
        let describe =
            |it: &Experiment| Some(format!("{} on {} nodes {}", it.gvt, it.nodes, failure(&it.report)?));
        let error = ending.err().map(|error| format!("{error:#}"));
        let failures: Vec<_> = error.into_iter().chain(experiments.iter().filter_map(describe)).collect();
        if failures.is_empty() { Ok(()) } else { Err(failures.join("\n       ").into()) }
    }

    /// Adds to `experiments` until all are done, one fails, a signal comes or stdout takes no more.
    fn conduct(
        &self,
        pairs: impl Iterator<Item = (Gvt, usize)>,
        experiments: &mut Vec<Experiment>,
        tool: &mut Tool,
        signal: &Monitor,
    ) -> anyhow::Result<()> {
        for (gvt, nodes) in pairs {
            let Some(report) = run_until_signalled(self.lab(gvt, nodes), signal)? else { break };
            let line = row(cells(gvt, nodes, &report));
            experiments.push(Experiment { gvt, nodes, report });
            if !self.json && !tool.print(line) {
                break;
            }
        }
        Ok(())
    }

    fn settings(&self) -> [(&'static str, String); 7] {
        let yes_or_no = |flag| if flag { "yes" } else { "no" }.to_owned();
        [
            ("seed", self.seed.to_string()),
            ("rounds", self.rounds.to_string()),
            ("interval", format!("{:?}", self.interval)),
            ("traffic", self.traffic.to_string()),
            ("clients", self.clients.to_string()),
            ("priority", yes_or_no(self.priority)),
            ("rough", yes_or_no(self.rough)),
        ]
    }

    fn algorithms(&self) -> Vec<Gvt> {
        if self.gvt.is_empty() {
            return Gvt::ALL.iter().copied().filter(|&gvt| Lab::new(gvt, 1).check().is_ok()).collect();
        }
        self.gvt.clone()
    }

    fn lab(&self, gvt: Gvt, nodes: usize) -> Lab {
        let lab = Lab::new(gvt, nodes).seed(self.seed).rounds(self.rounds).interval(self.interval);
        let mut lab =
            lab.traffic(self.traffic).clients(self.clients).priority(self.priority).rough(self.rough);
        if let Some(nodes) = self.fan_in {
            lab = lab.fan_in(nodes);
        }
        if let Some(quanta) = self.report_length {
            lab = lab.report_length(quanta);
        }
        lab
    }
}

/// A lab cannot be interrupted, so after a signal its thread is left to end with the process.
fn run_until_signalled(lab: Lab, signal: &Monitor) -> anyhow::Result<Option<Report>> {
    let (sender, result) = mpsc::channel();
    thread::Builder::new().name("lab".into()).spawn(move || drop(sender.send(lab.run())))?;
    while !signal.is_interrupted() {
        match result.recv_timeout(POLL_INTERVAL) {
            Ok(report) => return Ok(Some(report?)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => bail!("the lab panicked"),
        }
    }
    Ok(None)
}

fn failure(report: &Report) -> Option<&'static str> {
    if report.violations > 0 {
        return Some("gave wrong estimates");
    }
    report.stalled.then_some("stalled; if it is swamped, raise --interval, or lower --traffic or --fan-in")
}

fn object(gvt: Gvt, nodes: usize, report: &Report) -> Value {
    json!({
        "gvt": gvt.to_string(),
        "nodes": nodes,
        "rounds": report.rounds,
        "messages_per_round": report.messages_per_round,
        "acks": report.acks,
        "round_time": report.round_time.as_secs_f64(),
        "lag": report.lag,
        "busiest_node_messages": report.busiest_node_messages,
        "antimessages": report.antimessages,
        "violations": report.violations,
        "stalled": report.stalled,
    })
}

fn cells(gvt: Gvt, nodes: usize, report: &Report) -> [String; HEADINGS.len()] {
    [
        gvt.to_string(),
        nodes.to_string(),
        report.rounds.to_string(),
        format!("{:.1}", report.messages_per_round),
        format!("{:.1}", report.acks),
        format!("{:.1}", report.busiest_node_messages),
        format!("{:.3}", report.round_time.as_secs_f64() * 1e3),
        format!("{:.3}", report.lag),
        report.violations.to_string(),
    ]
}

fn row([name, figures @ ..]: [String; HEADINGS.len()]) -> String {
    format!("{name:12}{}\n", figures.map(|figure| format!(" {figure:>10}")).concat())
}
