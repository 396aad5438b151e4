//! What `--json` says of a run and of a study alike.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::arguments::Invocation;
use super::parameters::Point;
use super::program::Settings;
use crate::Statistics;
use crate::study::{Figure, Results};

/// All that it takes to get the result again.
pub(super) fn record(invocation: &Invocation, point: &Point, settings: Settings) -> Value {
    let mut record = json!({
        "model": invocation.name,
        "version": env!("CARGO_PKG_VERSION"),
        "program_version": invocation.version,
        "seed": invocation.flags.seed,
    });
    extend(&mut record, settings_to_json(point, settings));
    record
}

/// The part of the [`record`] that may differ from scenario to scenario.
pub(super) fn settings_to_json(point: &Point, settings: Settings) -> Value {
    json!({
        "parameters": point.to_json(),
        "inputs": point.inputs_to_json(),
        "end": settings.end,
        "warm_up": settings.warm_up,
        "ties": settings.ties.to_string(),
        "depth_limit": settings.depth_limit,
    })
}

/// With the feature `cli`, statistics are an object with the keys that `--json` has for them. Keys may be added.
impl Serialize for Statistics {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        statistics_to_json(self).serialize(serializer)
    }
}

pub(super) fn statistics_to_json(statistics: &Statistics) -> Value {
    json!({
        "mode": statistics.mode.to_string(),
        "gvt": statistics.gvt.map(|gvt| gvt.to_string()),
        "threads": statistics.threads,
        "ranks": statistics.ranks,
        "seconds": statistics.elapsed.as_secs_f64(),
        "committed": statistics.committed,
        "resumed": statistics.resumed,
        "executed": statistics.executed,
        "rolled_back": statistics.rolled_back,
        "antimessages": statistics.antimessages,
        "gvt_rounds": statistics.gvt_rounds,
        "control_messages": statistics.control_messages,
        "migrated": statistics.migrated,
        "folded": statistics.folded,
        "peak_memory": statistics.peak_memory,
        "least_delay": statistics.least_delay,
    })
}

pub(super) fn results_to_json(results: &Results) -> Value {
    let value = |figure| if let Figure::Whole(count) = figure { json!(count) } else { json!(figure.value()) };
    Value::Object(results.iter().map(|(name, figure)| (name.to_owned(), value(figure))).collect())
}

/// Adds the keys of one object to another.
pub(super) fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}
