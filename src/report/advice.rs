//! What limits a run, and what to try.

use super::run::Run;
use crate::profile::Reading;
use crate::text::numbers::{figure, percent, ratio, seconds, short};
use crate::{Mode, Statistics};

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

/// In plain words, causes before their symptoms.
pub struct Advice {
    pub verdict: &'static str,
    pub reasons: Vec<String>,
    pub to_try: Vec<String>,
}

/// A verdict, the reason for it, and what to try.
type Finding = (&'static str, String, String);

pub fn advise(run: &Run) -> Advice {
    let (statistics, longer) = (run.statistics, "Run to a later time (--end).".to_owned());
    let elapsed = statistics.elapsed.as_secs_f64();
    let findings = if statistics.committed == statistics.resumed {
        vec![("Nothing happened", "No event ran, so there is nothing to measure.".to_owned(), longer)]
    } else if elapsed < TOO_SHORT {
        vec![(
            "Too short to judge",
            format!("The run took {}, most of it to start.", seconds(elapsed)),
            longer,
        )]
    } else {
        limits(run).into_iter().chain(undeclared_lookahead(run)).collect()
    };
    let verdict = findings[0].0;
    let (reasons, to_try) = findings.into_iter().map(|(_, reason, remedy)| (reason, remedy)).unzip();
    Advice { verdict, reasons, to_try }
}

/// There is at least one.
fn limits(run: &Run) -> Vec<Finding> {
    let statistics = run.statistics;
    if statistics.threads <= 1 {
        let each = statistics.elapsed.as_secs_f64() / (statistics.committed - statistics.resumed) as f64;
        return vec![(
            "It ran on one thread",
            format!("That thread ran every event, at {} each.", seconds(each)),
            "To use more cores, choose --mode auto with more --threads.".to_owned(),
        )];
    }
    if let Some(alone) = ran_alone(statistics) {
        return [Some(alone), hot_lp(run)].into_iter().flatten().collect();
    }
    let load = hot_lp(run).or_else(|| imbalance(statistics));
    let mut findings: Vec<_> = [load, rollbacks(run), blocking(run)].into_iter().flatten().collect();
    if findings.is_empty() {
        findings.push(utilisation(statistics));
    }
    findings
}

fn undeclared_lookahead(run: &Run) -> Option<Finding> {
    let least = run.statistics.least_delay.filter(|&least| least >= CLEARLY_WIDER * run.lookahead)?;
    let events = run.statistics.committed as f64 * ratio(least, run.time).min(1.0);
    let declared = if run.lookahead > 0.0 {
        format!("a lookahead of only {}", figure(run.lookahead))
    } else {
        "no lookahead".to_owned()
    };
    // The delay is given in full: rounded up, it would be too much to declare.
    let reason = format!(
        "No event went from one part of the model (an LP) to another with a delay below {least}, but the model declares \
         {declared}. The lookahead is the least such delay that it promises."
    );
    let remedy = format!(
        "Return {least} from Model::lookahead. About {} events at a time could then run side by side, with no copies of \
         states and nothing to undo. This is only what this run saw: declare it only if the model can never send sooner.",
        short(events)
    );
    (events >= USEFUL_WINDOW).then_some(("The model could promise more", reason, remedy))
}

/// Each worker's totals, as its last reading has them.
fn totals(statistics: &Statistics) -> impl Iterator<Item = (usize, &Reading)> {
    let workers = statistics.profile.iter().flat_map(|profile| &profile.workers);
    workers.enumerate().filter_map(|(worker, readings)| Some((worker, readings.last()?)))
}

fn ran_alone(statistics: &Statistics) -> Option<Finding> {
    let share = ratio(statistics.folded as f64, (statistics.committed - statistics.resumed) as f64).min(1.0);
    let reason =
        format!("More threads would not have paid, so Warpline ran {} of the events on one.", percent(share));
    let remedy = "If you need many runs, ask for --replications, which gives each core a run of its own. One run gains from \
                  threads if cores are free, and the model has many parts, long delays between them, or much work in each event.";
    (share > 0.5).then(|| ("One thread was fastest", reason, remedy.to_owned()))
}

fn hot_lp(run: &Run) -> Option<Finding> {
    let lps = &run.statistics.profile.as_ref()?.lps;
    let busiest = lps.first()?;
    let share = ratio(busiest.service, lps.iter().map(|lp| lp.service).sum());
    let reason = format!(
        "{} does {} of the work. Its events run one after another, so no number of threads can be more than {:.1} times \
         as fast as one.",
        run.lp(busiest.lp),
        percent(share),
        1.0 / share
    );
    let remedy = "Split that part into several LPs, or use fewer --threads.".to_owned();
    (share * run.statistics.threads as f64 > UNEVEN).then_some((
        "One part of the model holds it back",
        reason,
        remedy,
    ))
}

fn imbalance(statistics: &Statistics) -> Option<Finding> {
    let (worker, busiest) =
        totals(statistics).max_by(|one, other| one.1.service.total_cmp(&other.1.service))?;
    let share = ratio(busiest.service, totals(statistics).map(|(_, total)| total.service).sum());
    let fair = 1.0 / statistics.threads as f64;
    let remedy = match statistics.migrated {
        0 if statistics.mode == Mode::Auto => {
            "No work moved between threads: run for longer, without --balance off."
        }
        0 => "Let work move between threads with --balance on, or use fewer --threads.",
        _ => "Moving work has not evened it out yet: run for longer, or use fewer --threads.",
    };
    let reason =
        format!("Thread {worker} did {} of the work, against a fair {}.", percent(share), percent(fair));
    (share > UNEVEN * fair).then(|| ("The threads had uneven shares of the work", reason, remedy.to_owned()))
}

fn rollbacks(run: &Run) -> Option<Finding> {
    // Tuning flags are no remedy: any of them keeps `auto` from trying the other ways to run.
    let remedy = match run.statistics.mode {
        Mode::Auto => "Leave out any tuning flags, which keep Warpline from choosing a better way",
        _ => "Choose --mode auto, which measures whether running ahead pays",
    };
    let reason = format!(
        "Threads ran ahead of each other, and {} of all events had to be undone.",
        percent(run.wasted())
    );
    let remedy = format!("{remedy}, and use no more threads than there are free cores.");
    (run.wasted() > WASTEFUL).then_some(("Much work was done in vain", reason, remedy))
}

fn blocking(run: &Run) -> Option<Finding> {
    let why = &run.statistics.gvt_requests;
    let others = why.elapsed + why.events + why.messages + why.horizon + why.broadcast_horizon + why.end;
    let share = ratio(why.blocked as f64, (why.blocked + others) as f64);
    let remedy = if rollbacks(run).is_some() {
        "Keep that limit: letting them run further would only waste more."
    } else {
        "Little was undone, so let them run further, with a higher --nopt or --memory."
    };
    let reason = format!(
        "In {} of their rounds, threads had reached the limit on how far they may run ahead.",
        percent(share)
    );
    // `auto` sets Nopt itself.
    (share > 0.5 && run.statistics.mode != Mode::Auto)
        .then(|| ("The threads were held back", reason, remedy.to_owned()))
}

fn utilisation(statistics: &Statistics) -> Finding {
    if totals(statistics).next().is_none() {
        let (reason, remedy) = (
            "The run was not measured in detail.",
            "To see where its time goes, run it with Simulation::profile.",
        );
        return ("Little work was wasted", reason.to_owned(), remedy.to_owned());
    }
    let service = totals(statistics).map(|(_, total)| total.service).sum();
    let share = ratio(service, statistics.elapsed.as_secs_f64() * statistics.threads as f64).min(1.0);
    let (verdict, remedy) = if share > 0.6 {
        (
            "The threads were well used",
            "If there are free cores, give it more --threads. Otherwise only a faster handler helps.",
        )
    } else {
        (
            "The threads spent much of their time waiting",
            "Use fewer --threads, above all if other programs are using the cores. A model with more parts, or longer \
             delays between them, keeps more threads busy.",
        )
    };
    (verdict, format!("They spent {} of their time on events that count.", percent(share)), remedy.to_owned())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use crate::Stop;
    use crate::profile::Profile;

    use super::*;

    /// The advice on a run of one second and 1,000 events, whose two workers did `service` seconds of work.
    fn advice(service: [f64; 2], change: fn(&mut Statistics)) -> String {
        advice_with_lookahead(0.0, service, change)
    }

    /// The run covers 10 units of virtual time.
    fn advice_with_lookahead(lookahead: f64, service: [f64; 2], change: impl Fn(&mut Statistics)) -> String {
        let readings = |service| vec![Reading { service, ..Reading::default() }];
        let (mut statistics, mut profile) = (Statistics::default(), Profile::default());
        profile.workers = service.map(readings).into();
        (statistics.committed, statistics.executed, statistics.threads) = (1000, 1000, 2);
        (statistics.elapsed, statistics.profile) = (Duration::from_secs(1), Some(profile));
        change(&mut statistics);
        let (statistics, lp_name) = (&statistics, &|_| None);
        let results = &crate::study::Results::new();
        let Advice { reasons, to_try, .. } =
            advise(&Run { results, stop: Stop::EndTime, time: 10.0, lookahead, statistics, lp_name });
        reasons
            .iter()
            .zip(to_try)
            .map(|(reason, remedy)| format!("{reason} {remedy}"))
            .collect::<Vec<_>>()
            .join("\n")
    }

    #[test]
    fn each_limit_is_named_alone_with_its_figure() {
        let even = [0.9, 0.9];
        for (advice, figure, remedy) in [
            (advice(even, |_| ()), "90% of their time", "more --threads"),
            (advice([0.2, 0.2], |_| ()), "20% of their time", "fewer --threads"),
            (advice([0.1, 0.9], |_| ()), "Thread 1 did 90%", "without --balance off"),
            (advice([0.1, 0.9], |run| run.mode = Mode::TimeWarp), "Thread 1 did 90%", "--balance on"),
            (advice([0.1, 0.9], |run| run.migrated = 5), "Thread 1 did 90%", "for longer"),
            (advice([0.9, 0.1], |run| run.folded = 800), "80% of the events on one", "--replications"),
            (advice(even, |run| (run.executed, run.rolled_back) = (4000, 3000)), "75% of all", "Leave out"),
            (
                advice(even, |run| (run.mode, run.rolled_back) = (Mode::TimeWarp, 500)),
                "50% of all",
                "--mode auto",
            ),
            (
                advice(even, |run| (run.mode, run.gvt_requests.blocked) = (Mode::TimeWarp, 9)),
                "In 100%",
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
                let is_told = |text| advice.contains(text) && advice.contains("About 50 events");
                assert!(expected.is_none_or(is_told), "{advice}");
            }
        }
    }
}
