//! The tables of a run's page.

use indicatif::HumanCount;
use warpline::profile::{LpService, Migration, Percentiles, Profile, RollbackCause};

use super::html::table;
use super::run::Run;
use crate::numbers::{percent, ratio, seconds, short};

const MOST_ROWS: usize = 10;
const LONGEST_NAME: usize = 60;

pub fn percentiles(profile: &Profile) -> Option<String> {
    let row = |(name, of, show): (&str, Percentiles, fn(f64) -> String)| {
        let [p50, p90, p99, max] = [of.p50, of.p90, of.p99, of.max].map(show);
        (of.count > 0).then(|| [name.to_owned(), HumanCount(of.count).to_string(), p50, p90, p99, max])
    };
    let rows = [
        row(("GVT latency", profile.gvt_latency, seconds)),
        row(("rollback length", profile.rollback_length, short)),
    ];
    table(["", "count", "median", "90%", "99%", "greatest"], rows.into_iter().flatten())
}

pub fn migrations(profile: &Profile) -> Option<String> {
    let row = |change: &Migration| {
        let lps = HumanCount(change.lps.into()).to_string();
        [seconds(change.wall), short(change.time), lps, change.workers.to_string()]
    };
    let latest = &profile.migrations[profile.migrations.len().saturating_sub(MOST_ROWS)..];
    table(["wall clock", "virtual time", "LPs moved", "workers after"], latest.iter().map(row))
}

pub fn rollback_causes(run: &Run, profile: &Profile) -> Option<String> {
    let row = |cause: &RollbackCause| {
        let pair = format!("{} → {}", lp(run, cause.sender), lp(run, cause.receiver));
        [pair, HumanCount(cause.rollbacks).to_string()]
    };
    table(["sender → receiver", "rollbacks"], profile.rollback_causes.iter().take(MOST_ROWS).map(row))
}

pub fn busiest_lps(run: &Run, profile: &Profile) -> Option<String> {
    let total = profile.lps.iter().map(|lp| lp.service).sum();
    let row = |busy: &LpService| {
        let share = percent(ratio(busy.service, total));
        [lp(run, busy.lp), seconds(busy.service), share, short(busy.historical_velocity)]
    };
    table(
        ["LP", "committed work", "share", "historical velocity"],
        profile.lps.iter().take(MOST_ROWS).map(row),
    )
}

fn lp(run: &Run, lp: u32) -> String {
    if lp == u32::MAX {
        return "injections".to_owned();
    }
    let Some(name) = (run.lp_name)(lp) else { return format!("LP {lp}") };
    match name.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => format!("{}… (LP {lp})", &name[..end]),
        None => format!("{name} (LP {lp})"),
    }
}
