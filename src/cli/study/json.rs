//! What `--json` prints after a study.

use std::time::Duration;

use serde_json::{Value, json};

use crate::cli::arguments::Invocation;
use crate::cli::json::{extend, record, settings_to_json};
use crate::cli::program::Settings;
use crate::study::{Findings, Intervals, Scenario};

/// `summary` and `failures` at the top are those of the first scenario.
pub(super) fn object(
    invocation: &Invocation,
    settings: &[Settings],
    findings: &Findings,
    elapsed: Duration,
) -> Value {
    let scenario = |(index, scenario): (usize, &Scenario)| {
        let mut object = settings_to_json(&invocation.points[index], settings[index]);
        extend(&mut object, found(scenario));
        extend(&mut object, json!({ "differences": intervals(&scenario.differences) }));
        object
    };
    let mut object = record(invocation, &invocation.points[0], settings[0]);
    extend(&mut object, found(&findings.scenarios[0]));
    let rest = json!({
        "confidence": findings.confidence,
        "interrupted": findings.is_interrupted,
        "precise": findings.is_precise,
        "seconds": elapsed.as_secs_f64(),
        "scenarios": findings.scenarios.iter().enumerate().map(scenario).collect::<Value>(),
    });
    extend(&mut object, rest);
    object
}

fn found(scenario: &Scenario) -> Value {
    let failures = scenario.failures().map(
        |(run, error)| json!({ "replication": run.number, "seed": run.seed, "error": error.to_string() }),
    );
    json!({
        "replications": scenario.replications.len(),
        "summary": intervals(&scenario.summary),
        "failures": failures.collect::<Value>(),
    })
}

fn intervals(intervals: &Intervals) -> Value {
    let entries = intervals.iter().map(|(name, it)| {
        (name.to_owned(), json!({ "mean": it.mean, "low": it.low, "high": it.high, "count": it.count }))
    });
    Value::Object(entries.collect())
}
