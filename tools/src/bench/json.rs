//! The object that `--json` prints.

use serde_json::{Value, json};

use super::pinning::Pinning;
use super::primitives::Latency;
use super::results::{Measurement, Results};

pub fn object(results: &Results) -> Value {
    let pinning = |team: &Pinning| json!({ "threads": team.threads, "cpus": team.cpus });
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "debug_build": cfg!(debug_assertions),
        "quick": results.plan.is_quick,
        "threads": results.plan.threads,
        "repeats": results.plan.repeats,
        "seconds": results.elapsed.as_secs_f64(),
        "complete": results.is_complete,
        "checked": results.checks.count,
        "mismatches": results.checks.mismatches,
        "machine": results.machine,
        "pinning": results.pinning.iter().map(pinning).collect::<Value>(),
        "runs": results.measurements.iter().map(|it| run(results, it)).collect::<Value>(),
        "primitives": results.latencies.iter().map(|it| latency(results, it)).collect::<Value>(),
    })
}

/// The keys that `warpline run --json` has too mean the same here.
fn run(results: &Results, measurement: &Measurement) -> Value {
    let Measurement { workload, setup, best, .. } = measurement;
    let statistics = &best.statistics;
    json!({
        "study": measurement.study.name(),
        "case": measurement.case(),
        "workload": {
            "lps": workload.lps,
            "grid": workload.grid(),
            "start_events": workload.start_events,
            "remote": workload.remote,
            "lookahead": workload.lookahead,
            "mean": workload.mean(),
            "work_ns": workload.work_ns,
            "end": workload.end,
        },
        "mode": setup.mode.to_string(),
        "gvt": statistics.gvt.map(|gvt| gvt.to_string()),
        "threads": setup.threads,
        "oversubscribed": results.machine.is_oversubscribed(setup.threads),
        "shares_cores": results.machine.shares_cores(setup.threads),
        "rate": best.rate(),
        "rates": measurement.rates,
        "speedup": results.speedup(measurement),
        "efficiency": results.efficiency(measurement),
        "cut_short": best.is_cut_short,
        "time": best.time,
        "seconds": best.seconds(),
        "committed": statistics.committed,
        "executed": statistics.executed,
        "rolled_back": statistics.rolled_back,
        "antimessages": statistics.antimessages,
        "gvt_rounds": statistics.gvt_rounds,
        "control_messages": statistics.control_messages,
        "migrated": statistics.migrated,
        "folded": statistics.folded,
        "peak_memory": statistics.peak_memory,
        "digest": best.digest,
        "matches": measurement.matches,
    })
}

fn latency(results: &Results, latency: &Latency) -> Value {
    json!({
        "primitive": latency.primitive.name(),
        "threads": latency.threads,
        "oversubscribed": results.machine.is_oversubscribed(latency.threads),
        "shares_cores": results.machine.shares_cores(latency.threads),
        "samples": latency.samples,
        "p50": latency.p50,
        "p90": latency.p90,
        "p99": latency.p99,
        "p999": latency.p999,
        "max": latency.max,
    })
}
