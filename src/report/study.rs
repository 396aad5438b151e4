//! The page of a study.

use super::html::{Page, table};
use super::intervals::{self, Row};
use crate::study::{Findings, Interval, Scenario};
use crate::text::numbers::{grouped, percent, percent_in_full, short};

/// They bound the size of the page. The table has everything.
const MOST_PLOTS: usize = 50;
const MOST_ROWS: usize = 100;
const MOST_MARKS: usize = 100;
const MOST_DIFFERENCES: usize = 5;
/// An interval that reaches further from its mean than this share of it is worth narrowing.
const ROUGH: f64 = 0.05;

pub fn render(findings: &Findings) -> Page {
    let (scenarios, confidence) = (&findings.scenarios, percent_in_full(findings.confidence));
    let runs: usize = scenarios.iter().map(|scenario| scenario.replications.len()).sum();
    let failures: usize = scenarios.iter().map(|scenario| scenario.failures().count()).sum();
    let (verdict, mut reasons, mut to_try) = judge(findings);
    reasons.extend(findings.remarks());
    to_try.extend((failures > 0).then(|| {
        "Repeat a failed run alone, with its --seed. The means leave it out, which may bias them.".into()
    }));
    let facts = [("scenarios", scenarios.len()), ("runs", runs), ("failed", failures)]
        .map(|(name, count)| (name, grouped(count as u64)));
    let mut page = Page::with_verdict("Warpline study", verdict, &reasons, &to_try, &facts);

    let mut names = Vec::new();
    for (name, _) in scenarios.iter().flat_map(|scenario| scenario.summary.iter()) {
        names.extend((names.len() < MOST_PLOTS && !names.contains(&name)).then_some(name));
    }
    let caption =
        format!("The dot is the mean, the bar its {confidence} interval, and each grey mark one run.");
    for name in names {
        let row = |scenario: &Scenario| {
            let values = scenario.replications.iter().filter_map(|run| run.results.as_ref().ok()?.get(name));
            Some(Row {
                label: scenario.label(),
                interval: *scenario.summary.get(name)?,
                values: values.take(MOST_MARKS).collect(),
            })
        };
        page.section(
            name,
            &caption,
            intervals::draw(&scenarios.iter().filter_map(row).take(MOST_ROWS).collect::<Vec<_>>()),
        );
    }
    let meaning = format!("An interval like these holds the true mean {confidence} of the time.");
    page.part("All results", &format!("{meaning} A change compares runs that had the same seed."));
    let rows = findings.rows();
    page.wide_section("", "", table(&rows[0], rows[1..].iter()));
    page
}

/// A verdict, the reasons for it, and what to try.
fn judge(findings: &Findings) -> (&'static str, Vec<String>, Vec<String>) {
    let more =
        "Ask for more --replications, or for a --precision. Four times as many halve an interval.".to_owned();
    let measured =
        findings.scenarios.iter().flat_map(|scenario| scenario.summary.iter()).filter(|(_, it)| it.count > 1);
    let Some((name, widest)) =
        measured.max_by(|one, other| one.1.precision().total_cmp(&other.1.precision()))
    else {
        return (
            "Too few runs to judge",
            vec!["An interval needs a result from two runs or more.".into()],
            vec![more],
        );
    };
    let is_rough = widest.precision() > ROUGH;
    let mut reasons = vec![if widest.precision() < 1.0 {
        format!(
            "The least precise result is {name}: its mean is known to within {}.",
            percent(widest.precision())
        )
    } else {
        format!("The least precise result is {name}: its mean may well be zero.")
    }];
    let is_clear = |it: &Interval| it.low > 0.0 || it.high < 0.0;
    let changes =
        findings.scenarios.iter().flat_map(|it| it.differences.iter().map(move |change| (it, change)));
    let clear: Vec<_> = changes.filter(|(_, (_, change))| is_clear(change)).collect();
    for (scenario, (name, change)) in clear.iter().take(MOST_DIFFERENCES) {
        let (way, by) = (if change.mean > 0.0 { "higher" } else { "lower" }, short(change.mean.abs()));
        reasons.push(format!(
            "With {}, {name} is {way} than with {}, by about {by}.",
            scenario.label(),
            findings.scenarios[0].label()
        ));
    }
    reasons.extend(
        (clear.len() > MOST_DIFFERENCES)
            .then(|| format!("The table has {} more such changes.", clear.len() - MOST_DIFFERENCES)),
    );
    let verdict = match (findings.scenarios.len(), clear.len()) {
        (1, _) if is_rough => "Some results are still rough",
        (1, _) => "The results are precise",
        (_, 0) => "No scenario differs from the first by more than chance",
        _ => "Some scenarios differ from the first by more than chance",
    };
    (verdict, reasons, is_rough.then_some(more).into_iter().collect())
}
