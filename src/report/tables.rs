//! The tables of a run's page.

use crate::profile::{LpService, Migration, Percentiles, Profile, RollbackCause};
use crate::text::numbers::grouped;

use super::html::table;
use super::run::Run;
use crate::study::Figure;
use crate::text::numbers::{figure, percent, ratio, seconds, short};

const MOST_ROWS: usize = 10;

pub fn percentiles(profile: &Profile) -> Option<String> {
    let row = |(name, of, show): (&str, Percentiles, fn(f64) -> String)| {
        let [p50, p90, p99, max] = [of.p50, of.p90, of.p99, of.max].map(show);
        (of.count > 0).then(|| [name.to_owned(), grouped(of.count), p50, p90, p99, max])
    };
    let rows = [
        row(("GVT latency", profile.gvt_latency, seconds)),
        row(("rollback length", profile.rollback_length, short)),
    ];
    table(["", "count", "median", "90%", "99%", "greatest"], rows.into_iter().flatten())
}

pub fn migrations(profile: &Profile) -> Option<String> {
    let row = |change: &Migration| {
        let lps = grouped(change.lps.into());
        [seconds(change.wall), short(change.time), lps, change.workers.to_string()]
    };
    let latest = &profile.migrations[profile.migrations.len().saturating_sub(MOST_ROWS)..];
    table(["wall clock", "virtual time", "LPs moved", "workers after"], latest.iter().map(row))
}

pub fn rollback_causes(run: &Run, profile: &Profile) -> Option<String> {
    let row = |cause: &RollbackCause| {
        let pair = format!("{} → {}", run.lp(cause.sender), run.lp(cause.receiver));
        [pair, grouped(cause.rollbacks)]
    };
    table(["sender → receiver", "rollbacks"], profile.rollback_causes.iter().take(MOST_ROWS).map(row))
}

pub fn busiest_lps(run: &Run, profile: &Profile) -> Option<String> {
    let total = profile.lps.iter().map(|lp| lp.service).sum();
    let row = |busy: &LpService| {
        let share = percent(ratio(busy.service, total));
        [run.lp(busy.lp), seconds(busy.service), share, short(busy.historical_velocity)]
    };
    table(
        ["LP", "time taken", "share", "model time a second of that"],
        profile.lps.iter().take(MOST_ROWS).map(row),
    )
}

pub fn results(run: &Run) -> Option<String> {
    let row = |(name, value): (&str, Figure)| [name.to_owned(), value.value().map_or("none".into(), figure)];
    table(["result", "value"], run.results.iter().map(row))
}
