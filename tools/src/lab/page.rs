//! The page of `warpline lab --report`.

use warpline::Gvt;
use warpline::lab::Report;
use warpline::report::numbers::short;
use warpline::report::{self, Axis, Line};

/// One algorithm on one size of machine.
pub struct Experiment {
    pub gvt: Gvt,
    pub nodes: usize,
    pub report: Report,
}

struct Measure {
    heading: &'static str,
    caption: &'static str,
    unit: &'static str,
    value: fn(&Report) -> f64,
}

const MEASURES: [Measure; 4] = [
    Measure {
        heading: "Messages",
        caption: "Control messages and acknowledgements.",
        unit: "messages a round",
        value: |report| report.messages_per_round + report.acks,
    },
    Measure {
        heading: "Load on the busiest node",
        caption: "Control messages that it sent or received.",
        unit: "messages a round",
        value: |report| report.busiest_node_messages,
    },
    Measure {
        heading: "Round time",
        caption: "From a round's first message until some node knows its estimate.",
        unit: "ms",
        value: |report| report.round_time.as_secs_f64() * 1e3,
    },
    Measure {
        heading: "Lag",
        caption: "How far an estimate is behind the true GVT when a node gets it.",
        unit: "mean event delays",
        value: |report| report.lag,
    },
];

/// Charts against the size of the machine if there are several, and a ranking on the largest.
pub fn render(settings: &[(&str, String)], experiments: &[Experiment]) -> report::Report {
    let largest = experiments.iter().map(|experiment| experiment.nodes).max().unwrap_or(0);
    let mut page = report::Report::new("warpline lab", settings, &results(experiments, largest));
    if experiments.iter().any(|experiment| experiment.nodes != largest) {
        for measure in &MEASURES {
            let has_zero = experiments.iter().any(|experiment| (measure.value)(&experiment.report) == 0.0);
            let note = if has_zero { " Zeros are not drawn." } else { "" };
            let (caption, lines) = (format!("{}{note}", measure.caption), lines(experiments, measure));
            page = page.chart(
                measure.heading,
                &caption,
                Axis::Log("nodes", 2.0),
                Axis::Log(measure.unit, 10.0),
                &lines,
            );
        }
    }
    for measure in &MEASURES {
        let rows = ranking(experiments, largest, measure)
            .into_iter()
            .map(|(gvt, value)| [gvt.to_string(), short(value)]);
        let heading = format!("{}, {largest} nodes", measure.heading);
        page = page.table(&heading, measure.caption, &["algorithm", measure.unit], rows);
    }
    page
}

/// An algorithm's figures on each size of machine, leaving out the experiments that failed.
fn figures(experiments: &[Experiment], gvt: Gvt, measure: &Measure) -> Vec<(usize, f64)> {
    let sound =
        experiments.iter().filter(|it| it.gvt == gvt && it.report.violations == 0 && !it.report.stalled);
    let mut figures: Vec<_> = sound.map(|it| (it.nodes, (measure.value)(&it.report))).collect();
    figures.sort_by_key(|&(nodes, _)| nodes);
    figures
}

fn lines(experiments: &[Experiment], measure: &Measure) -> Vec<Line> {
    let line = |&gvt: &Gvt| {
        let figures = figures(experiments, gvt, measure);
        let points = figures.iter().map(|&(nodes, value)| (nodes as f64, value));
        (!figures.is_empty()).then(|| Line::new(gvt, points))
    };
    Gvt::ALL.iter().filter_map(line).collect()
}

/// The best first.
fn ranking(experiments: &[Experiment], nodes: usize, measure: &Measure) -> Vec<(Gvt, f64)> {
    let figure =
        |&gvt: &Gvt| Some((gvt, figures(experiments, gvt, measure).iter().find(|it| it.0 == nodes)?.1));
    let mut ranking: Vec<_> = Gvt::ALL.iter().filter_map(figure).collect();
    ranking.sort_by(|one, other| one.1.total_cmp(&other.1));
    ranking
}

fn results(experiments: &[Experiment], nodes: usize) -> Vec<String> {
    let failures = experiments.iter().filter_map(|Experiment { gvt, nodes, report }| {
        let failure = if report.violations > 0 {
            "gave wrong estimates"
        } else {
            report.stalled.then_some("stalled")?
        };
        Some(format!("{gvt} on {nodes} nodes {failure}, and is left out below."))
    });
    let winners = MEASURES.iter().filter_map(|measure| {
        let (gvt, value) = *ranking(experiments, nodes, measure).first()?;
        Some(format!(
            "{}: none beats {gvt} on {nodes} nodes, at {} {}.",
            measure.heading,
            short(value),
            measure.unit
        ))
    });
    failures.chain(winners).collect()
}
