//! What limits a run, and what to try.

use warpline::profile::Reading;
use warpline::{Mode, Statistics};

use crate::numbers::{percent, ratio, seconds};

/// Seconds below which starting up hides everything else.
const TOO_SHORT: f64 = 0.05;
/// The share of events rolled back that is worth a remark.
const WASTEFUL: f64 = 0.15;
/// How many times a fair share of the work is too much.
const UNEVEN: f64 = 1.25;

/// A few plain sentences, causes before their symptoms.
pub fn advise(statistics: &Statistics) -> Vec<String> {
    let elapsed = statistics.elapsed.as_secs_f64();
    if statistics.committed == 0 {
        return vec!["No event was committed, so there is nothing to measure. Try a later --end.".to_owned()];
    }
    if elapsed < TOO_SHORT {
        return vec![format!(
            "The run took {}, too short to show what limits it. Try a later --end.",
            seconds(elapsed)
        )];
    }
    if statistics.threads <= 1 {
        return vec![format!(
            "One thread ran every event, at {} each. To use more cores, try --mode auto with more --threads.",
            seconds(elapsed / statistics.committed as f64)
        )];
    }
    if let Some(folded) = folding(statistics) {
        return [Some(folded), hot_lp(statistics)].into_iter().flatten().collect();
    }
    let load = hot_lp(statistics).or_else(|| imbalance(statistics));
    let mut findings: Vec<_> =
        [load, rollbacks(statistics), blocking(statistics)].into_iter().flatten().collect();
    if findings.is_empty() {
        findings.push(utilisation(statistics));
    }
    findings
}

/// Each worker's totals, as its last reading has them.
fn totals(statistics: &Statistics) -> impl Iterator<Item = (usize, &Reading)> {
    let workers = statistics.profile.iter().flat_map(|profile| &profile.workers);
    workers.enumerate().filter_map(|(worker, readings)| Some((worker, readings.last()?)))
}

fn folding(statistics: &Statistics) -> Option<String> {
    let share = ratio(statistics.folded as f64, statistics.committed as f64).min(1.0);
    (share > 0.5).then(|| {
        format!(
            "Running in parallel was slower, so {} of the events ran folded onto one worker. Threads need free \
             cores, and enough LPs, lookahead or work in each event; --balance off shows the run unfolded.",
            percent(share)
        )
    })
}

fn hot_lp(statistics: &Statistics) -> Option<String> {
    let lps = &statistics.profile.as_ref()?.lps;
    let busiest = lps.first()?;
    let share = ratio(busiest.service, lps.iter().map(|lp| lp.service).sum());
    (share * statistics.threads as f64 > UNEVEN).then(|| {
        format!(
            "LP {} does {} of the committed work, so no placement can be more than {:.1} times as fast as one \
             thread. Split that LP, or use fewer --threads.",
            busiest.lp,
            percent(share),
            1.0 / share
        )
    })
}

fn imbalance(statistics: &Statistics) -> Option<String> {
    let (worker, busiest) =
        totals(statistics).max_by(|one, other| one.1.service.total_cmp(&other.1.service))?;
    let share = ratio(busiest.service, totals(statistics).map(|(_, total)| total.service).sum());
    let fair = 1.0 / statistics.threads as f64;
    let remedy = match statistics.migrated {
        0 => "No LP moved: try --balance on, or fewer --threads.",
        _ => "Moving LPs has not evened it out: try a longer run, or fewer --threads.",
    };
    (share > UNEVEN * fair).then(|| {
        let (share, fair) = (percent(share), percent(fair));
        format!("The load is uneven: worker {worker} did {share} of the committed work, against a fair {fair}. {remedy}")
    })
}

fn rollbacks(statistics: &Statistics) -> Option<String> {
    let share = ratio(statistics.rolled_back as f64, statistics.executed as f64);
    let is_dilated = totals(statistics).any(|(_, total)| total.dilated > 0.0);
    let remedy = match statistics.mode {
        Mode::TimeWarp => "--mode auto or a lower --nopt",
        _ if is_dilated => "a lower --nopt",
        _ => "--dilate or a lower --nopt",
    };
    (share > WASTEFUL).then(|| {
        format!(
            "Rollbacks undid {} of the events that ran. Try {remedy} to keep the workers closer in virtual time, \
             and use no more threads than there are free cores.",
            percent(share)
        )
    })
}

fn blocking(statistics: &Statistics) -> Option<String> {
    let why = &statistics.gvt_requests;
    let others = why.elapsed + why.events + why.messages + why.horizon + why.broadcast_horizon + why.end;
    let share = ratio(why.blocked as f64, (why.blocked + others) as f64);
    let remedy = if rollbacks(statistics).is_some() {
        "Letting them run further would only waste more."
    } else {
        "Little was rolled back, so try a higher --nopt or --memory."
    };
    (share > 0.5).then(|| {
        format!(
            "Nopt or the memory bound had stopped the worker in {} of its requests for GVT. {remedy}",
            percent(share)
        )
    })
}

fn utilisation(statistics: &Statistics) -> String {
    if totals(statistics).next().is_none() {
        return "Little was rolled back. The run has no readings that would say more.".to_owned();
    }
    let service = totals(statistics).map(|(_, total)| total.service).sum();
    let share = ratio(service, statistics.elapsed.as_secs_f64() * statistics.threads as f64).min(1.0);
    let verdict = if share > 0.6 {
        "The events themselves limit this run: try more --threads if there are free cores."
    } else {
        "The rest went on synchronising and waiting: try fewer --threads, above all if other programs are using \
         the cores, or a model with more LPs or lookahead."
    };
    format!("The workers spent {} of their time on events that committed. {verdict}", percent(share))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use warpline::profile::Profile;

    use super::*;

    /// The advice on a run of one second and 1,000 events, whose two workers did `service` seconds of work.
    fn advice(service: [f64; 2], change: fn(&mut Statistics)) -> String {
        let readings = |service| {
            let mut reading = Reading::default();
            reading.service = service;
            vec![reading]
        };
        let (mut statistics, mut profile) = (Statistics::default(), Profile::default());
        profile.workers = service.map(readings).into();
        (statistics.committed, statistics.executed, statistics.threads) = (1000, 1000, 2);
        (statistics.elapsed, statistics.profile) = (Duration::from_secs(1), Some(profile));
        change(&mut statistics);
        advise(&statistics).join("\n")
    }

    #[test]
    fn each_limit_is_named_alone_with_its_figure() {
        let even = [0.9, 0.9];
        for (advice, figure, remedy) in [
            (advice(even, |_| ()), "90% of their time", "more --threads"),
            (advice([0.2, 0.2], |_| ()), "20% of their time", "fewer --threads"),
            (advice([0.1, 0.9], |_| ()), "worker 1 did 90%", "--balance on"),
            (advice([0.1, 0.9], |run| run.migrated = 5), "worker 1 did 90%", "longer run"),
            (advice([0.9, 0.1], |run| run.folded = 800), "80% of the events ran folded", "--balance off"),
            (advice(even, |run| (run.executed, run.rolled_back) = (4000, 3000)), "undid 75%", "--dilate"),
            (advice(even, |run| run.gvt_requests.blocked = 9), "in 100%", "higher --nopt"),
            (advice(even, |run| run.threads = 1), "1 ms each", "more --threads"),
            (advice(even, |run| run.committed = 0), "No event", "--end"),
            (advice(even, |run| run.elapsed /= 100), "10 ms", "--end"),
        ] {
            assert!(advice.contains(figure) && advice.contains(remedy) && !advice.contains('\n'), "{advice}");
        }
    }

    #[test]
    fn it_never_advises_both_a_higher_and_a_lower_nopt() {
        let advice = advice([0.9, 0.9], |run| (run.rolled_back, run.gvt_requests.blocked) = (500, 9));
        assert!(advice.contains("lower --nopt") && !advice.contains("higher"), "{advice}");
    }
}
