//! The page of `warpline run --report`.

use bytesize::ByteSize;
use indicatif::HumanCount;
use warpline::profile::{Profile, Reading};

use super::chart::{self, Axis, Line};
use super::html::Page;
use super::run::Run;
use super::series::{self, by_worker, rate};
use super::{advice, tables, traffic};
use crate::numbers::{percent, ratio, seconds, short};

/// A section with nothing to show is left out.
pub fn render(run: &Run, profile: &Profile) -> anyhow::Result<String> {
    let title = format!("warpline run {}", run.model);
    let mut page = Page::new(&title, &facts(run), &advice::advise(run));
    for (heading, caption, unit, lines) in charts(profile) {
        page.section(
            heading,
            caption,
            chart::draw(Axis::Linear("wall clock, s"), Axis::Linear(unit), &lines)?,
        );
    }
    page.section("Migrations and folds", "The latest changes of placement.", tables::migrations(profile));
    page.section(
        "GVT latency and rollback length",
        "From asking for GVT to getting it, and the events that one rollback undoes.",
        tables::percentiles(profile),
    );
    page.section(
        "Time-like traffic",
        "Events between workers that arrive in the receiver's future.",
        traffic::matrix(profile, |pair| pair.time_like),
    );
    page.section(
        "Space-like traffic",
        "Events whose delay is less than the receiver advances meanwhile.",
        traffic::matrix(profile, |pair| pair.space_like),
    );
    page.section(
        "Causes of rollbacks",
        "The pairs of LPs whose stragglers and antimessages caused most.",
        tables::rollback_causes(run, profile),
    );
    page.section("Busiest LPs", "Estimated from a sample of events.", tables::busiest_lps(run, profile));
    Ok(page.finish())
}

fn facts(run: &Run) -> Vec<(&'static str, String)> {
    let statistics = run.statistics;
    let (committed, elapsed) = (statistics.committed, statistics.elapsed.as_secs_f64());
    let mut facts = vec![
        ("mode", statistics.mode.to_string()),
        ("threads", statistics.threads.to_string()),
        ("stop", format!("{} at {}", run.stop, short(run.time))),
        ("wall clock", seconds(elapsed)),
        ("committed", HumanCount(committed).to_string()),
        ("events a second", short(ratio((committed - statistics.resumed) as f64, elapsed))),
        ("rolled back", percent(ratio(statistics.rolled_back as f64, statistics.executed as f64))),
        ("peak memory", ByteSize(statistics.peak_memory).to_string()),
    ];
    facts.extend(statistics.gvt.map(|gvt| ("GVT", gvt.to_string())));
    facts
}

/// Each chart's heading, caption, unit and lines.
fn charts(profile: &Profile) -> Vec<(&'static str, &'static str, &'static str, Vec<Line>)> {
    let mut progress = by_worker(profile, |reading| reading.local_time);
    progress.push(series::gvt(profile));
    let events = vec![
        rate(profile, "committed", |reading| reading.committed as f64),
        rate(profile, "rolled back", |reading| reading.rolled_back as f64),
    ];
    let time = vec![
        rate(profile, "committed events", |reading| reading.service),
        rate(profile, "all events", |reading| reading.busy),
        rate(profile, "dilation", |reading| reading.dilated),
    ];
    let lead = |reading: &Reading| Some(reading.local_time? - reading.gvt);
    let mut charts = vec![
        ("Progress", "GVT, and the time of each worker's next event.", "virtual time", progress),
        (
            "Lead over GVT",
            "The worker nearest zero holds the others back. A lead is work at risk.",
            "virtual time",
            by_worker(profile, lead),
        ),
        ("Committed and wasted work", "Summed over the workers.", "events a second", events),
        ("Where the time goes", "The rest is synchronising and waiting.", "workers kept busy", time),
        (
            "Historical virtual velocity",
            "Virtual time per second of committed work. The lowest bounds the run.",
            "virtual time a second",
            by_worker(profile, |reading| reading.historical_velocity),
        ),
        (
            "Local virtual velocity",
            "Local time per second of wall clock. It is negative after a long rollback.",
            "virtual time a second",
            by_worker(profile, |reading| reading.local_velocity),
        ),
        (
            "Memory",
            "History and messages.",
            "bytes",
            by_worker(profile, |reading| Some(reading.memory as f64)),
        ),
    ];
    if !profile.migrations.is_empty() {
        let lps = by_worker(profile, |reading| Some(reading.lps.into()));
        charts.push((
            "Placement",
            "A worker's line stops while the run is folded onto fewer.",
            "LPs held",
            lps,
        ));
    }
    charts
}

#[cfg(test)]
mod tests {
    use warpline::{Statistics, Stop};

    use super::*;

    /// The page of a run in which `value` gives every measurement, from the reading's number.
    fn page(workers: usize, readings: u32, value: impl Fn(u32) -> f64) -> String {
        let reading = |index| {
            let (mut reading, value) = (Reading::default(), value(index));
            (reading.wall, reading.gvt, reading.local_time) = (index.into(), value, Some(value));
            (reading.busy, reading.service, reading.local_velocity) = (value, value, Some(-value));
            reading
        };
        let mut profile = Profile::default();
        profile.workers = vec![(0..readings).map(reading).collect(); workers];
        let mut statistics = Statistics::default();
        (statistics.committed, statistics.threads, statistics.profile) = (1, workers, Some(profile.clone()));
        let run = Run {
            model: "m",
            stop: Stop::Interrupted,
            time: 0.0,
            lookahead: 0.0,
            statistics: &statistics,
            lp_name: &|_| None,
        };
        render(&run, &profile).unwrap()
    }

    #[test]
    fn degenerate_readings_still_make_a_page() {
        for value in [0.0, 1.0, 5e-324, 2e-12, 9e299, f64::MAX, f64::INFINITY, f64::NAN] {
            for (workers, readings) in [(0, 0), (2, 0), (1, 1), (2, 3), (9, 1), (9, 3)] {
                let page = page(workers, readings, |_| value);
                assert_eq!(page.contains("<svg"), readings > 0, "{value}, {workers}, {readings}");
                assert!(!page.contains("NaN"), "{value}, {workers}, {readings}");
            }
        }
    }

    #[test]
    fn the_size_is_bounded() {
        let broken = |index| if index % 2 == 0 { f64::from(index) } else { f64::NAN };
        for size in [page(4096, 256, f64::from).len(), page(6, 256, broken).len()] {
            assert!(size < 1 << 20, "{size}");
        }
    }
}
