//! What the command prints after a run.

use bytesize::ByteSize;
use indicatif::HumanCount;
use serde_json::json;

use crate::cli::arguments::Invocation;
use crate::cli::digest::Digest;
use crate::cli::json::{extend, record, results_to_json, statistics_to_json};
use crate::cli::program::Settings;
use crate::live::router::Timestamp;
use crate::study::Results;
use crate::text::numbers::figure;
use crate::text::printable;
use crate::{Statistics, Stop};

/// Labels are padded to the longest, but no further than this, so that one long name does not push all values aside.
const WIDEST_LABEL: usize = 60;

/// What an [`Outcome`](crate::Outcome) says of its run.
pub struct Ending<'a> {
    pub stop: Stop,
    pub time: Timestamp,
    pub is_mid_time: bool,
    /// The lookahead that the model declares.
    pub lookahead: f64,
    pub statistics: &'a Statistics,
}

/// What comes of a run's final states and its output.
#[derive(Default)]
pub struct Summary {
    /// None if the model's types have no `Hash`.
    pub digest: Option<Digest>,
    pub results: Results,
}

impl Summary {
    /// The object that `--json` prints.
    pub(super) fn json(&self, invocation: &Invocation, settings: Settings, ending: &Ending) -> String {
        let mut object = record(invocation, &invocation.points[0], settings);
        extend(&mut object, statistics_to_json(ending.statistics));
        let rest = json!({
            "stop": ending.stop.to_string(),
            "time": ending.time,
            "mid_time": ending.is_mid_time,
            "digest": self.digest.as_ref().map(Digest::to_string),
            "results": results_to_json(&self.results),
        });
        extend(&mut object, rest);
        object.to_string()
    }

    /// The same for a reader, without the rows that do not apply.
    pub(super) fn text(&self, name: &str, ending: &Ending) -> String {
        let statistics = ending.statistics;
        let (committed, seconds) = (statistics.committed, statistics.elapsed.as_secs_f64());
        let rate = HumanCount(((committed - statistics.resumed) as f64 / seconds.max(1e-9)) as u64);
        let mut rows = Vec::new();
        let mut row = |label: &str, text: String| rows.push((printable(&label.replace('_', " ")), text));

        let threads = count(statistics.threads as u64, "thread");
        let ranks =
            if statistics.ranks > 1 { format!("{} ranks of ", statistics.ranks) } else { String::new() };
        row("model", format!("{name}, {} mode, {ranks}{threads}", statistics.mode));
        let among = if ending.is_mid_time { ", before all events of that time had run" } else { "" };
        row("stop", format!("{} at time {}{among}", ending.stop, figure(ending.time.to_f64())));
        row("committed", format!("{} in {seconds:.3} s ({rate} a second)", count(committed, "event")));
        if statistics.resumed > 0 {
            row("resumed", format!("after {} of those", HumanCount(statistics.resumed)));
        }
        if let Some(gvt) = statistics.gvt {
            let (undone, antimessages) =
                (statistics.rolled_back, count(statistics.antimessages, "antimessage"));
            let share = 100.0 * undone as f64 / (statistics.executed - statistics.resumed).max(1) as f64;
            row(
                "rolled back",
                format!("{} ({share:.1}% of those run), {antimessages}", count(undone, "event")),
            );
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
            let lookahead = figure(ending.lookahead);
            row("least delay", format!("{} between LPs, with a lookahead of {lookahead}", figure(least)));
        }
        row("peak memory", ByteSize(statistics.peak_memory).to_string());
        if let Some(digest) = &self.digest {
            row("digest", digest.to_string());
        }
        for (name, value) in self.results.iter() {
            row(name, value.value().map_or("none".into(), figure));
        }

        let width = rows.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0).min(WIDEST_LABEL);
        rows.iter().map(|(label, text)| format!("{label:width$}  {text}")).collect::<Vec<_>>().join("\n")
    }
}

fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(number), if number == 1 { "" } else { "s" })
}
