//! The page of a run.

use crate::profile::{Profile, Reading};
use crate::text::numbers::grouped;
use bytesize::ByteSize;

use super::advice::{Advice, advise};
use super::chart::{self, Axis, Line};
use super::html::Page;
use super::run::Run;
use super::series::{self, by_worker, rate};
use super::{tables, traffic};
use crate::text::numbers::{percent, ratio, seconds, short};

const TERMS: &str = "These measures are for tuning, and none of them changes the result. An LP is one part of the model, and a \
    worker is a thread that runs some of the LPs. A worker may run events ahead of the others. If an earlier event then \
    arrives, a straggler, it undoes them: a rollback. An antimessage takes back an event that was sent. Global Virtual Time \
    (GVT) is the time before which nothing can be undone, and events before it are committed.";

/// A section with nothing to show is left out.
pub fn render(run: &Run) -> Page {
    let Advice { verdict, reasons, to_try } = advise(run);
    let mut page = Page::with_verdict("Warpline run", verdict, &reasons, &to_try, &facts(run));
    page.section("Results", "The model's own figures.", tables::results(run));
    let Some(profile) = &run.statistics.profile else { return page };
    page.section(
        "Busiest LPs",
        "The parts of the model that took most time, from a sample of events.",
        tables::busiest_lps(run, profile),
    );
    page.part("Inside the engine", TERMS);
    for (heading, caption, unit, lines) in charts(profile) {
        page.section(
            heading,
            caption,
            chart::draw(Axis::Linear("wall clock, s"), Axis::Linear(unit), &lines),
        );
    }
    page.section("Moves of LPs", "The latest times that LPs changed worker.", tables::migrations(profile));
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
    page
}

fn facts(run: &Run) -> Vec<(&'static str, String)> {
    let statistics = run.statistics;
    let (committed, elapsed) = (statistics.committed, statistics.elapsed.as_secs_f64());
    vec![
        ("mode", statistics.mode.to_string()),
        ("threads", statistics.threads.to_string()),
        ("stop", format!("{} at {}", run.stop, short(run.time))),
        ("wall clock", seconds(elapsed)),
        ("events", grouped(committed)),
        ("events a second", short(ratio((committed - statistics.resumed) as f64, elapsed))),
        ("events undone", percent(run.wasted())),
        ("peak memory", ByteSize(statistics.peak_memory).to_string()),
    ]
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
        charts.push(("Placement", "A worker's line stops while the run uses fewer.", "LPs held", lps));
    }
    charts
}

#[cfg(test)]
mod tests {
    use crate::{Statistics, Stop};

    use super::*;
    use crate::study::Results;

    /// The page of a run in which `value` gives every measurement, from the reading's number.
    fn page(workers: usize, readings: u32, value: impl Fn(u32) -> f64) -> String {
        let reading = |index| {
            let (mut reading, value) = (Reading::default(), value(index));
            (reading.wall, reading.gvt, reading.local_time) = (index.into(), value, Some(value));
            (reading.busy, reading.service, reading.local_velocity) = (value, value, Some(-value));
            reading
        };
        let profile =
            Profile { workers: vec![(0..readings).map(reading).collect(); workers], ..Profile::default() };
        let mut statistics = Statistics::default();
        (statistics.committed, statistics.threads, statistics.profile) = (1, workers, Some(profile));
        let run = Run {
            results: &Results::new(),
            stop: Stop::Interrupted,
            time: 0.0,
            lookahead: 0.0,
            statistics: &statistics,
            lp_name: &|_| None,
        };
        render(&run).to_string()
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
