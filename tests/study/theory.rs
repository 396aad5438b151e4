//! The resource and the statistics, held against formulas and against the sequential run.

use warpline::stats::{Level, Tally};
use warpline::study::Study;
use warpline::{Mode, Simulation};

use crate::clinic::{Clinics, results};

/// Each figure must lie in its 99.9% interval, and that must be narrow enough to tell a wrong formula.
#[track_caller]
fn assert_matches(model: Clinics, expected: &[(&str, f64)]) {
    let findings =
        Study::new(model).replications(16).confidence(0.999).run(|run| results(run, 10_000.0)).unwrap();
    for &(name, value) in expected {
        let found = findings.scenarios[0].summary[name];
        assert!(
            (found.low..=found.high).contains(&value) && found.precision() < 0.08,
            "{name} {value}: {found:?}"
        );
    }
}

/// The chance of each number of patients in a clinic, where `departures` gives the rate at which so many leave.
fn birth_and_death(rate: f64, most: usize, departures: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut weights = vec![1.0];
    (1..=most).for_each(|count| weights.push(weights[count - 1] * rate / departures(count as f64)));
    weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
}

/// The chance of waiting, with three servers and a load of two.
const ERLANG_C: f64 = 4.0 / 9.0;

#[test]
fn waits_follow_erlang_c() {
    let p95 = (ERLANG_C / 0.05).ln();
    assert_matches(
        Clinics::new(2.0, 3),
        &[
            ("wait", ERLANG_C),
            ("queue", 2.0 * ERLANG_C),
            ("utilisation", 2.0 / 3.0),
            ("p95", p95),
            ("rate", 2.0),
        ],
    );
}

#[test]
fn reneging_follows_erlang_a() {
    let chances = birth_and_death(4.0, 200, |count| count.min(3.0) + (count - 3.0).max(0.0) / 2.0);
    let queue: f64 =
        chances.iter().skip(3).enumerate().map(|(waiting, chance)| waiting as f64 * chance).sum();
    let reneged = queue / 2.0 / 4.0;
    let expected = [("queue", queue), ("reneged", reneged), ("utilisation", 4.0 * (1.0 - reneged) / 3.0)];
    assert_matches(Clinics { mean_patience: 2.0, ..Clinics::new(4.0, 3) }, &expected);
}

#[test]
fn priorities_follow_cobhams_formula() {
    let (residual, urgent_load, load) = (ERLANG_C / 3.0, 0.5 / 3.0, 2.0 / 3.0);
    let urgent = residual / (1.0 - urgent_load);
    assert_matches(
        Clinics { urgent_share: 0.25, ..Clinics::new(2.0, 3) },
        &[("urgent wait", urgent), ("other wait", urgent / (1.0 - load))],
    );
}

#[test]
fn a_bounded_queue_refuses_as_often_as_it_is_full() {
    for queue_limit in [0, 2] {
        let full = *birth_and_death(3.0, 3 + queue_limit, |count| count.min(3.0)).last().unwrap();
        assert_matches(
            Clinics { queue_limit: queue_limit as u64, ..Clinics::new(3.0, 3) },
            &[("refused", full)],
        );
    }
}

#[test]
fn intervals_cover_the_true_mm1_wait_95_times_in_100() {
    let covers = |&seed: &u64| {
        let findings = Study::new(Clinics::new(0.4, 1))
            .replications(5)
            .seed(seed)
            .run(|run| results(run, 1500.0))
            .unwrap();
        let wait = findings.scenarios[0].summary["wait"];
        (wait.low..wait.high).contains(&(0.4 / 0.6))
    };
    // The normal distribution in place of Student's would give 88 in 100.
    let covered = (0..500).filter(covers).count();
    assert!((460..=490).contains(&covered), "{covered} of 500");
}

#[test]
fn statistics_roll_back_merge_and_leave_out_the_warm_up() {
    let model =
        Clinics { lps: 6, queue_limit: 2, urgent_share: 0.3, mean_patience: 1.0, ..Clinics::new(4.0, 3) };
    let run = |mode, warm_up, end| {
        let outcome =
            Simulation::new(&model).mode(mode).threads(3).shake(1).warm_up(warm_up).until(end).run().unwrap();
        (
            outcome.states().map(|(_, clinic)| clinic.clone()).collect::<Vec<_>>(),
            outcome.statistics().rolled_back,
        )
    };
    let (late, _) = run(Mode::Sequential, 100.0, 400.0);
    let parallel: Vec<_> = Mode::ALL.iter().map(|&mode| run(mode, 100.0, 400.0)).collect();
    assert!(
        parallel.iter().all(|(clinics, _)| *clinics == late)
            && parallel.iter().any(|(_, undone)| *undone > 0)
    );
    let lateness: Tally = late.iter().map(|clinic| clinic.lateness).sum();
    assert!(lateness.count() > 100 && lateness.max() == 0.0);

    let (early, whole) = (run(Mode::Sequential, 0.0, 100.0).0, run(Mode::Sequential, 0.0, 400.0).0);
    let area = |clinics: &[crate::clinic::Clinic], start, end: f64| {
        let merged = clinics.iter().map(|clinic| clinic.doctors.queue()).sum::<Level>().mean(end);
        assert!(
            (merged - clinics.iter().map(|clinic| clinic.doctors.queue().mean(end)).sum::<f64>()).abs()
                < 1e-9
        );
        merged * (end - start)
    };
    assert!((area(&early, 0.0, 100.0) + area(&late, 100.0, 400.0) - area(&whole, 0.0, 400.0)).abs() < 1e-6);
    let counts = [&early, &late, &whole]
        .map(|it| [it[0].arrivals.total(), it[0].doctors.waits().count(), it[0].waits[0].tally().count()]);
    assert!(
        (0..3).all(|kind| counts[0][kind] > 0 && counts[0][kind] + counts[1][kind] == counts[2][kind]),
        "{counts:?}"
    );
}
