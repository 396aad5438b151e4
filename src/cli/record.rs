//! What `--json` says of a run and of a study alike.

use serde_json::{Value, json};

use super::arguments::Invocation;
use super::parameters::Point;
use super::program::Defaults;
use super::values::time_to_json;
use crate::Time;
use crate::study::{Figure, Results};

/// All that it takes to get the result again.
pub(super) fn record<T: Time>(invocation: &Invocation, point: &Point, settings: Defaults<T>) -> Value {
    let mut record = json!({
        "model": invocation.name,
        "version": env!("CARGO_PKG_VERSION"),
        "program_version": invocation.version,
        "seed": invocation.flags.seed,
    });
    extend(&mut record, settings_to_json(point, settings));
    record
}

/// The part of that which may differ from scenario to scenario.
pub(super) fn settings_to_json<T: Time>(point: &Point, settings: Defaults<T>) -> Value {
    json!({
        "parameters": point.to_json(),
        "inputs": point.inputs_to_json(),
        "end": settings.end.map(time_to_json),
        "warm_up": time_to_json(settings.warm_up),
        "ties": settings.ties.to_string(),
        "depth_limit": settings.depth_limit,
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
