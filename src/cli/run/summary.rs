//! What the command prints after a run.

use bytesize::ByteSize;
use indicatif::HumanCount;
use serde_json::{Value, json};

use crate::cli::digest::Digest;
use crate::cli::record::{extend, results_to_json};
use crate::cli::values::time_to_json;
use crate::study::Results;
use crate::text::numbers::figure;
use crate::text::printable;
use crate::{Model, Outcome, Time};

/// What comes of a run's final states and its output.
#[derive(Default)]
pub struct Summary {
    /// None if the model's types have no `Hash`.
    pub digest: Option<Digest>,
    pub results: Results,
}

/// The object that `--json` prints. It goes on from the run's `record`.
pub fn json<M: Model>(
    mut record: Value,
    outcome: &Outcome<M>,
    Summary { digest, results }: &Summary,
) -> String {
    let statistics = outcome.statistics();
    let report = json!({
        "mode": statistics.mode.to_string(),
        "gvt": statistics.gvt.map(|gvt| gvt.to_string()),
        "threads": statistics.threads,
        "ranks": statistics.ranks,
        "stop": outcome.stop().to_string(),
        "time": time_to_json(outcome.time()),
        "mid_time": outcome.is_mid_time(),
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
        "digest": digest.as_ref().map(Digest::to_string),
        "results": results_to_json(results),
    });
    extend(&mut record, report);
    record.to_string()
}

/// The same for a reader, without the rows that do not apply.
pub fn text<M: Model>(name: &str, outcome: &Outcome<M>, Summary { digest, results }: &Summary) -> String {
    let statistics = outcome.statistics();
    let (committed, seconds) = (statistics.committed, statistics.elapsed.as_secs_f64());
    let rate = HumanCount(((committed - statistics.resumed) as f64 / seconds.max(1e-9)) as u64);
    let mut rows = Vec::new();
    let mut row = |label: &str, text: String| rows.push((printable(&label.replace('_', " ")), text));

    let threads = count(statistics.threads as u64, "thread");
    let ranks = if statistics.ranks > 1 { format!("{} ranks of ", statistics.ranks) } else { String::new() };
    row("model", format!("{name}, {} mode, {ranks}{threads}", statistics.mode));
    let among = if outcome.is_mid_time() { ", before all events of that time had run" } else { "" };
    row("stop", format!("{} at time {}{among}", outcome.stop(), figure(outcome.time().to_f64())));
    row("committed", format!("{} in {seconds:.3} s ({rate} a second)", count(committed, "event")));
    if statistics.resumed > 0 {
        row("resumed", format!("after {} of those", HumanCount(statistics.resumed)));
    }
    if let Some(gvt) = statistics.gvt {
        let (undone, antimessages) = (statistics.rolled_back, count(statistics.antimessages, "antimessage"));
        let share = 100.0 * undone as f64 / (statistics.executed - statistics.resumed).max(1) as f64;
        row("rolled back", format!("{} ({share:.1}% of those run), {antimessages}", count(undone, "event")));
        let messages = count(statistics.control_messages, "control message");
        row("GVT", format!("{gvt}, {}, {messages}", count(statistics.gvt_rounds, "round")));
    }
    if statistics.migrated > 0 {
        row("migrated", count(statistics.migrated, "LP"));
    }
    if statistics.folded > 0 {
        row("on one thread", count(statistics.folded, "event"));
    }
    if let Some(least) = statistics.least_delay {
        let lookahead = figure(outcome.model().lookahead().to_f64());
        row("least delay", format!("{} between LPs, with a lookahead of {lookahead}", figure(least)));
    }
    row("peak memory", ByteSize(statistics.peak_memory).to_string());
    digest.iter().for_each(|digest| row("digest", digest.to_string()));
    for (name, value) in results.iter() {
        row(name, value.value().map_or("none".into(), figure));
    }

    let width = rows.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0).min(60);
    rows.iter().map(|(label, text)| format!("{label:width$}  {text}")).collect::<Vec<_>>().join("\n")
}

fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(number), if number == 1 { "" } else { "s" })
}
