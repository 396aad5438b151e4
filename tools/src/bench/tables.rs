//! The cells of the tables, for the terminal and the page alike.

use bytesize::ByteSize;
use warpline::report::numbers::{percent, seconds, short};

use super::machine::{Cache, Machine, show_list};
use super::results::{Measurement, Results};
use super::study::Study;
use crate::text::{count, ratio};

pub const RUN_HEADINGS: [&str; 12] = [
    "case",
    "threads",
    "LPs",
    "events/s",
    "speed-up",
    "efficiency",
    "rolled back",
    "GVT rounds",
    "took",
    "best of",
    "spread",
    "notes",
];
pub const LATENCY_HEADINGS: [&str; 9] =
    ["operation", "threads", "median", "90%", "99%", "99.9%", "greatest", "samples", "notes"];

/// The machine and the settings, without what is not known.
pub fn facts(results: &Results) -> Vec<(&'static str, String)> {
    let Results { machine, plan, .. } = results;
    let counted = |number: Option<usize>, noun| number.map(|number| count(number, noun));
    let list = |parts: Vec<String>| (!parts.is_empty()).then(|| parts.join(", "));
    let topology = [
        counted(machine.sockets, "socket"),
        counted(machine.cores, "core"),
        counted(machine.threads_per_core, "thread").map(|threads| threads + " a core"),
    ];
    let cpus = [
        Some(format!("{} usable", machine.usable_cpus)),
        machine.online_cpus.map(|online| format!("{online} online")),
        machine.allowed_cpus.as_ref().map(|cpus| format!("{} allowed", show_list(cpus))),
        machine.cpu_quota.map(|quota| format!("a quota of {}", short(quota))),
    ];
    let nodes = machine.numa_nodes.iter().map(|node| format!("{} (CPUs {})", node.id, show_list(&node.cpus)));
    let system = [Some(&*machine.os), machine.kernel.as_deref(), Some(&*machine.arch)];
    let quick = if plan.is_quick { "quick, " } else { "" };
    let facts = [
        ("version", Some(env!("CARGO_PKG_VERSION").to_owned())),
        ("processor", machine.processor.clone()),
        ("topology", list(topology.into_iter().flatten().collect())),
        ("CPUs", list(cpus.into_iter().flatten().collect())),
        ("NUMA nodes", list(nodes.collect())),
        ("caches", list(machine.caches.iter().map(cache).collect())),
        ("memory", machine.memory.map(|bytes| ByteSize(bytes).to_string())),
        ("huge pages", machine.huge_pages.clone()),
        ("frequency governor", machine.frequency_governor.clone()),
        ("system", list(system.into_iter().flatten().map(String::from).collect())),
        ("load average", machine.load_average.map(short)),
        ("bench", Some(format!("{quick}{}", seconds(results.elapsed.as_secs_f64())))),
    ];
    facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect()
}

fn cache(cache: &Cache) -> String {
    let kind = match cache.kind.as_str() {
        "data" => "d",
        "instruction" => "i",
        _ => "",
    };
    format!("L{}{kind} {} × {}", cache.level, cache.count, ByteSize(cache.bytes)).replace(".0 ", " ")
}

pub fn run_rows(results: &Results, study: Study) -> impl Iterator<Item = [String; RUN_HEADINGS.len()]> {
    results.of(study).map(|measurement| {
        let Measurement { best, rates, setup, .. } = measurement;
        let if_parallel = |cell: String| if measurement.is_sequential() { String::new() } else { cell };
        let slowest = rates.iter().copied().fold(f64::INFINITY, f64::min);
        [
            measurement.case(),
            setup.threads.to_string(),
            short(measurement.workload.lps.into()),
            short(best.rate()),
            format!("{:.2}", results.speedup(measurement)),
            percent(results.efficiency(measurement)),
            if_parallel(percent(measurement.rollback_share())),
            if_parallel(short(best.statistics.gvt_rounds as f64)),
            seconds(best.seconds()),
            rates.len().to_string(),
            if rates.len() > 1 { percent(1.0 - ratio(slowest, best.rate())) } else { String::new() },
            notes(&results.machine, measurement),
        ]
    })
}

pub fn notes(machine: &Machine, measurement: &Measurement) -> String {
    let statistics = &measurement.best.statistics;
    let folded = ratio(statistics.folded as f64, statistics.committed as f64);
    let folded_note = format!("{} on one thread", percent(folded));
    let notes = [
        (!measurement.matches).then_some("WRONG RESULT"),
        cpu_shortage(machine, measurement.setup.threads),
        measurement.best.is_cut_short.then_some("cut short"),
        measurement.is_brief().then_some("brief"),
        (folded >= 0.1).then_some(&folded_note),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// The note for more threads than cores.
fn cpu_shortage(machine: &Machine, threads: usize) -> Option<&'static str> {
    if machine.is_oversubscribed(threads) {
        return Some("oversubscribed");
    }
    machine.shares_cores(threads)?.then_some("sharing cores")
}

pub fn latency_rows(results: &Results) -> impl Iterator<Item = [String; LATENCY_HEADINGS.len()]> {
    results.latencies.iter().map(|it| {
        let [p50, p90, p99, p999, max] = [it.p50, it.p90, it.p99, it.p999, it.max].map(seconds);
        let (name, note) =
            (it.primitive.name(), cpu_shortage(&results.machine, it.threads).unwrap_or_default());
        [name.into(), it.threads.to_string(), p50, p90, p99, p999, max, short(it.samples as f64), note.into()]
    })
}

/// Each team, and its CPUs.
pub fn pinning_rows(results: &Results) -> impl Iterator<Item = [String; 2]> {
    results.pinning.iter().map(|team| {
        [count(team.threads, "thread"), team.cpus.as_deref().map_or("not pinned".into(), show_list)]
    })
}

/// Each workload as it was sized, and the command that runs it.
pub fn workload_rows(results: &Results) -> impl Iterator<Item = [String; 2]> {
    let sequential = results.measurements.iter().filter(|it| it.is_sequential());
    sequential.map(|it| [format!("{}, {}", it.study.name(), it.workload.name), it.workload.to_string()])
}
