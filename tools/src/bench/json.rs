//! The object that `--json` prints.

use serde_json::{Value, json};

use super::pinning::Pinning;
use super::primitives::Latency;
use super::results::{Measurement, Results};
use super::workload::Workload;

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
    let own = json!({
        "study": measurement.study.name(),
        "case": measurement.case(),
        "workload": parameters(workload),
        "threads": setup.threads,
        "oversubscribed": results.machine.is_oversubscribed(setup.threads),
        "shares_cores": results.machine.shares_cores(setup.threads),
        "rate": best.rate(),
        "rates": measurement.rates,
        "speedup": results.speedup(measurement),
        "efficiency": results.efficiency(measurement),
        "cut_short": best.is_cut_short,
        "time": best.time,
        "digest": best.digest,
        "matches": measurement.matches,
    });
    let mut object = json!(best.statistics);
    if let (Value::Object(object), Value::Object(own)) = (&mut object, own) {
        object.extend(own);
    }
    object
}

/// Every workload has every key, so that a reader that knows only PHOLD's finds them.
fn parameters(workload: &Workload) -> Value {
    let phold = workload.shape.phold();
    json!({
        "lps": workload.lps,
        "grid": phold.and_then(|phold| phold.grid(workload.lps)),
        "start_events": phold.map(|phold| phold.start_events),
        "remote": phold.map(|phold| phold.remote),
        "lookahead": phold.map(|phold| phold.lookahead),
        "mean": phold.map(|phold| phold.mean()),
        "work_ns": phold.map(|phold| phold.work_ns),
        "end": workload.end,
        "model": workload.shape.model(),
        "command": workload.to_string(),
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
