//! What limits a run, and what to try.

use warpline::profile::Reading;
use warpline::{Mode, Statistics};

use super::Run;
use crate::numbers::{figure, percent, ratio, seconds, short};

/// Seconds below which starting up hides everything else.
const TOO_SHORT: f64 = 0.05;
/// The share of events rolled back that is worth a remark.
const WASTEFUL: f64 = 0.15;
/// How many times a fair share of the work is too much.
const UNEVEN: f64 = 1.25;
/// How many times the declared lookahead a least delay must be to be worth declaring.
const CLEARLY_WIDER: f64 = 2.0;
/// The events that a window must hold to be of use. Delays that can be arbitrarily short give fewer.
const USEFUL_WINDOW: f64 = 10.0;

/// A few plain sentences, causes before their symptoms.
pub fn advise(run: &Run) -> Vec<String> {
    let statistics = run.statistics;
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
    limits(statistics).into_iter().chain(undeclared_lookahead(run)).collect()
}

fn limits(statistics: &Statistics) -> Vec<String> {
    if statistics.threads <= 1 {
        return vec![format!(
            "One thread ran every event, at {} each. To use more cores, try --mode auto with more --threads.",
            seconds(statistics.elapsed.as_secs_f64() / statistics.committed as f64)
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

fn undeclared_lookahead(run: &Run) -> Option<String> {
    let least = run.statistics.least_delay.filter(|&least| least >= CLEARLY_WIDER * run.lookahead)?;
    let events = run.statistics.committed as f64 * ratio(least, run.time).min(1.0);
    let declared = if run.lookahead > 0.0 {
        format!("a lookahead of only {}", figure(run.lookahead))
    } else {
        "no lookahead".to_owned()
    };
    // The delay is given in full: rounded up, it would be too much to declare.
    (events >= USEFUL_WINDOW).then(|| {
        format!(
            "No event went from one LP to another with a delay below {least}, but the model declares {declared}. \
             Declaring that much would allow windows of about {} events, which need no copies of states and \
             never roll back. This is only what this run saw: declare it only if the model can never send sooner.",
            short(events)
        )
    })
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
        0 if statistics.mode == Mode::Auto => "No LP moved: try a longer run, without --balance off.",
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
    // Tuning flags are no remedy: any of them keeps `auto` from trying the other ways to run.
    let remedy = match statistics.mode {
        Mode::Auto => "Leave out any tuning flags, which keep auto on Time Warp",
        _ => "Try --mode auto, which measures whether speculating pays",
    };
    (share > WASTEFUL).then(|| {
        format!(
            "Rollbacks undid {} of the events that ran. {remedy}, and use no more threads than there are free cores.",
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
    // `auto` sets Nopt itself.
    (share > 0.5 && statistics.mode != Mode::Auto).then(|| {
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

    use warpline::Stop;
    use warpline::profile::Profile;

    use super::*;

    /// The advice on a run of one second and 1,000 events, whose two workers did `service` seconds of work.
    fn advice(service: [f64; 2], change: fn(&mut Statistics)) -> String {
        advice_with_lookahead(0.0, service, change)
    }

    /// The run covers 10 units of virtual time.
    fn advice_with_lookahead(lookahead: f64, service: [f64; 2], change: impl Fn(&mut Statistics)) -> String {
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
        let (statistics, lp_name) = (&statistics, &|_| None);
        advise(&Run { model: "test", stop: Stop::EndTime, time: 10.0, lookahead, statistics, lp_name })
            .join("\n")
    }

    #[test]
    fn each_limit_is_named_alone_with_its_figure() {
        let even = [0.9, 0.9];
        for (advice, figure, remedy) in [
            (advice(even, |_| ()), "90% of their time", "more --threads"),
            (advice([0.2, 0.2], |_| ()), "20% of their time", "fewer --threads"),
            (advice([0.1, 0.9], |_| ()), "worker 1 did 90%", "without --balance off"),
            (advice([0.1, 0.9], |run| run.mode = Mode::TimeWarp), "worker 1 did 90%", "--balance on"),
            (advice([0.1, 0.9], |run| run.migrated = 5), "worker 1 did 90%", "longer run"),
            (advice([0.9, 0.1], |run| run.folded = 800), "80% of the events ran folded", "--balance off"),
            (advice(even, |run| (run.executed, run.rolled_back) = (4000, 3000)), "undid 75%", "Leave out"),
            (
                advice(even, |run| (run.mode, run.rolled_back) = (Mode::TimeWarp, 500)),
                "undid 50%",
                "--mode auto",
            ),
            (
                advice(even, |run| (run.mode, run.gvt_requests.blocked) = (Mode::TimeWarp, 9)),
                "in 100%",
                "higher --nopt",
            ),
            (advice(even, |run| run.threads = 1), "1 ms each", "more --threads"),
            (advice(even, |run| run.committed = 0), "No event", "--end"),
            (advice(even, |run| run.elapsed /= 100), "10 ms", "--end"),
        ] {
            assert!(advice.contains(figure) && advice.contains(remedy) && !advice.contains('\n'), "{advice}");
        }
    }

    #[test]
    fn auto_is_never_told_to_take_a_flag_that_would_keep_it_on_time_warp() {
        for rolled_back in [0, 500] {
            let change =
                |run: &mut Statistics| (run.rolled_back, run.gvt_requests.blocked) = (rolled_back, 9);
            let advice = advice_with_lookahead(0.0, [0.9, 0.9], change);
            assert!(!advice.contains("--nopt") && !advice.contains("--dilate"), "{advice}");
        }
    }

    #[test]
    fn a_least_delay_is_worth_declaring_only_if_it_is_clearly_wider_and_fills_a_window() {
        for (lookahead, least, expected) in [
            (0.0, Some(0.5), Some("below 0.5, but the model declares no lookahead")),
            (0.1, Some(0.5), Some("a lookahead of only 0.1")),
            (0.4, Some(0.5), None),
            (0.0, Some(1e-6), None),
            (0.0, Some(0.0), None),
            (0.0, None, None),
        ] {
            for threads in [1, 2] {
                let change = |run: &mut Statistics| (run.least_delay, run.threads) = (least, threads);
                let advice = advice_with_lookahead(lookahead, [0.9, 0.9], change);
                assert_eq!(advice.contains("only what this run saw"), expected.is_some(), "{advice}");
                let is_told = |text| advice.contains(text) && advice.contains("about 50 events");
                assert!(expected.is_none_or(is_told), "{advice}");
            }
        }
    }
}
