//! The page of `warpline bench --report`.

use super::findings::findings;
use super::primitives::{Latency, Primitive};
use super::results::{Measurement, Results};
use super::study::Study;
use super::tables::{self, LATENCY_HEADINGS, RUN_HEADINGS};
use warpline::report::chart::{self, Axis, Line};
use warpline::report::html::{Page, table};

const THREADS: Axis = Axis::Log("threads", 2.0);

pub fn render(results: &Results) -> String {
    let mut page = Page::new("warpline bench", &tables::facts(results), &findings(results));
    for study in Study::OF_RUNS {
        page.wide_section(
            study.title(),
            study.caption(),
            table(RUN_HEADINGS, tables::run_rows(results, study)),
        );
        draw_runs(&mut page, results, study);
    }
    let latencies = table(LATENCY_HEADINGS, tables::latency_rows(results));
    page.wide_section(Study::Primitives.title(), Study::Primitives.caption(), latencies);
    draw_latencies(&mut page, results, "median", |latency| latency.p50);
    draw_latencies(&mut page, results, "99th percentile", |latency| latency.p99);
    page.wide_section(
        "Pinning",
        "The CPUs of the workers.",
        table(["team", "CPUs"], tables::pinning_rows(results)),
    );
    let workloads = table(["workload", "command"], tables::workload_rows(results));
    page.wide_section("Workloads", "As sized for this machine; in weak scaling, for one thread.", workloads);
    page.to_string()
}

fn draw_runs(page: &mut Page, results: &Results, study: Study) {
    let compares_setups = matches!(study, Study::Modes | Study::Gvt);
    let is_drawn = |it: &&Measurement| results.is_sound(it) && !(compares_setups && it.is_sequential());
    let drawn: Vec<_> = results.of(study).filter(is_drawn).collect();
    let lines = |value: &dyn Fn(&Measurement) -> f64| -> Vec<_> {
        let line = |case: &[&Measurement]| {
            Line::new(case[0].case(), case.iter().map(|it| (it.setup.threads as f64, value(it))))
        };
        drawn.chunk_by(|one, other| one.case() == other.case()).map(line).collect()
    };
    let heading = |figure| format!("{}: {figure}", study.title());

    let mut speedups = lines(&|it| results.speedup(it));
    if !has_slope(&speedups) {
        return;
    }
    if !compares_setups {
        let most = drawn.iter().map(|it| it.setup.threads).max().unwrap_or(1) as f64;
        speedups.push(Line::new("linear", [(1.0, 1.0), (most, most)]));
    }
    let chart = chart::draw(THREADS, Axis::Log("speed-up", 2.0), &speedups);
    page.section(&heading("speed-up"), "Events a second, over those of the sequential run.", chart);
    let (figure, caption, shares) = if compares_setups {
        ("rolled back", "The share of executed events.", lines(&|it| 100.0 * it.rollback_share()))
    } else {
        ("efficiency", "Speed-up for each thread.", lines(&|it| 100.0 * results.efficiency(it)))
    };
    page.section(&heading(figure), caption, chart::draw(THREADS, Axis::Linear("%"), &shares));
}

fn draw_latencies(page: &mut Page, results: &Results, figure: &str, value: fn(&Latency) -> f64) {
    let line = |primitive: Primitive| {
        let is_drawn =
            |it: &&Latency| it.primitive == primitive && !results.machine.is_oversubscribed(it.threads);
        let points = results.latencies.iter().filter(is_drawn).map(|it| (it.threads as f64, 1e9 * value(it)));
        Line::new(primitive.name(), points)
    };
    let lines = Primitive::ALL.map(line);
    if has_slope(&lines) {
        let chart = chart::draw(THREADS, Axis::Log("ns", 10.0), &lines);
        page.section(&format!("Primitives: {figure}"), "A send is a round trip.", chart);
    }
}

/// Single points would show nothing that the table does not.
fn has_slope(lines: &[Line]) -> bool {
    lines.iter().any(|line| line.points.len() > 1)
}
