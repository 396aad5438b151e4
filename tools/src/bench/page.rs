//! The page of `warpline bench --report`.

use warpline::report::{Axis, Line, Report};

use super::findings::findings;
use super::primitives::{Latency, Primitive};
use super::results::{Measurement, Results};
use super::study::Study;
use super::tables::{self, LATENCY_HEADINGS, RUN_HEADINGS};

const THREADS: Axis = Axis::Log("threads", 2.0);

pub fn render(results: &Results) -> Report {
    let mut page = Report::new("warpline bench", &tables::facts(results), &findings(results));
    for study in Study::OF_RUNS {
        page =
            page.wide_table(study.title(), study.caption(), &RUN_HEADINGS, tables::run_rows(results, study));
        page = draw_runs(page, results, study);
    }
    let (title, caption) = (Study::Primitives.title(), Study::Primitives.caption());
    page = page.wide_table(title, caption, &LATENCY_HEADINGS, tables::latency_rows(results));
    page = draw_latencies(page, results, "median", |latency| latency.p50);
    page = draw_latencies(page, results, "99th percentile", |latency| latency.p99);
    page = page.wide_table(
        "Pinning",
        "The CPUs of the workers.",
        &["team", "CPUs"],
        tables::pinning_rows(results),
    );
    let caption = "As sized for this machine; in weak scaling, for one thread.";
    page.wide_table("Workloads", caption, &["workload", "command"], tables::workload_rows(results))
}

fn draw_runs(page: Report, results: &Results, study: Study) -> Report {
    let compares_setups = matches!(study, Study::Modes | Study::Gvt);
    let is_drawn = |it: &&Measurement| results.is_sound(it) && !(compares_setups && it.is_sequential());
    let drawn: Vec<_> = results.of(study).filter(is_drawn).collect();
    let cases: Vec<_> = drawn.chunk_by(|one, other| one.case() == other.case()).collect();
    // Single points would show nothing that the table does not.
    if cases.iter().all(|case| case.len() == 1) {
        return page;
    }
    let lines = |value: &dyn Fn(&Measurement) -> f64| -> Vec<_> {
        let line = |case: &&[&Measurement]| {
            Line::new(case[0].case(), case.iter().map(|it| (it.setup.threads as f64, value(it))))
        };
        cases.iter().map(line).collect()
    };
    let heading = |figure| format!("{}: {figure}", study.title());

    let mut speedups = lines(&|it| results.speedup(it));
    if !compares_setups {
        let most = drawn.iter().map(|it| it.setup.threads).max().unwrap_or(1) as f64;
        speedups.push(Line::new("linear", [(1.0, 1.0), (most, most)]));
    }
    let caption = "Events a second, over those of the sequential run.";
    let page = page.chart(&heading("speed-up"), caption, THREADS, Axis::Log("speed-up", 2.0), &speedups);
    let (figure, caption, shares) = if compares_setups {
        ("rolled back", "The share of executed events.", lines(&|it| 100.0 * it.rollback_share()))
    } else {
        ("efficiency", "Speed-up for each thread.", lines(&|it| 100.0 * results.efficiency(it)))
    };
    page.chart(&heading(figure), caption, THREADS, Axis::Linear("%"), &shares)
}

fn draw_latencies(page: Report, results: &Results, figure: &str, value: fn(&Latency) -> f64) -> Report {
    let points = |primitive: Primitive| {
        let is_drawn =
            move |it: &&Latency| it.primitive == primitive && !results.machine.is_oversubscribed(it.threads);
        results.latencies.iter().filter(is_drawn).map(|it| (it.threads as f64, 1e9 * value(it)))
    };
    // Single points would show nothing that the table does not.
    if Primitive::ALL.into_iter().all(|primitive| points(primitive).count() <= 1) {
        return page;
    }
    let lines = Primitive::ALL.map(|primitive| Line::new(primitive.name(), points(primitive)));
    page.chart(
        &format!("Primitives: {figure}"),
        "A send is a round trip.",
        THREADS,
        Axis::Log("ns", 10.0),
        &lines,
    )
}
