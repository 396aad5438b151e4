//! Studies give the recorded replications, intervals and tables.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use warpline::live::Injection;
use warpline::study::{Figure, Findings, Interval, Intervals, Replication, Results, Scenario, Study};
use warpline::{Error, Model, Monitor, Simulation};

use super::model::{Clinics, Event, WARM_UP, results};
use super::{rounded, rounded_cells};
use crate::recorded::{assert_kept, in_time};

fn measure(simulation: Simulation<&Clinics>) -> Result<Results, Error> {
    let outcome = simulation.warm_up(WARM_UP).until(200).pin(false).run()?;
    let sites: Vec<_> = outcome.states().map(|(_, site)| site).collect();
    Ok(results(&sites, outcome.time()))
}

fn describe_intervals(intervals: &Intervals) -> Vec<String> {
    let describe = |(name, interval): (&str, &Interval)| {
        assert!(intervals.get(name) == Some(interval) && intervals[name] == *interval);
        let Interval { mean, low, high, count, .. } = *interval;
        let [mean, low, high] = [mean, low, high].map(rounded);
        format!("{name} {mean}, from {low} to {high}, of {count}")
    };
    intervals.iter().map(describe).collect()
}

fn describe(findings: &Findings) -> Vec<String> {
    let mut lines = Vec::new();
    for scenario in &findings.scenarios {
        let Scenario { parameters, summary, differences, .. } = scenario;
        let label = scenario.label();
        lines.push(format!("{label}: {parameters:?}"));
        lines.extend(describe_intervals(summary).iter().map(|line| format!("{label}: {line}")));
        lines.extend(describe_intervals(differences).iter().map(|line| format!("{label}: change in {line}")));
    }
    for table in [findings.to_csv(), findings.replications_to_csv()] {
        lines.extend(table.lines().map(rounded_cells));
    }
    lines
}

#[test]
fn a_sweep_gives_the_recorded_findings_on_any_number_of_threads() {
    in_time(|| {
        for threads in [1, 2] {
            let study =
                Study::sweep([("beds", &[2, 3][..]), ("gap", &[7, 5][..])], |[beds, gap]: [u32; 2]| {
                    Ok::<_, Infallible>(Clinics { beds, longest_gap: gap.into(), ..Clinics::default() })
                });
            let study = study.unwrap().replications(5).confidence(0.9).seed(3).threads(threads);
            let findings: Findings = study.run(measure).unwrap();
            assert_eq!(
                (findings.confidence, findings.is_interrupted, findings.is_precise),
                (0.9, false, None)
            );
            assert!(findings.to_string().contains("beds=3 gap=5"));
            assert!(findings.report().to_string().contains("arrivals"));
            assert_kept("clinics-sweep.txt", &describe(&findings));
        }
    });
}

#[test]
fn a_study_keeps_its_defaults_and_a_seed_repeats_a_replication() {
    in_time(|| {
        let (clinics, calls) = (Clinics::default(), Arc::new(AtomicU64::new(0)));
        let counted = calls.clone();
        let study = Study::new(clinics.clone()).progress(move |finished: u64, planned: u64| {
            counted.fetch_add((finished <= planned).into(), Relaxed);
        });
        let findings = study.run(measure).unwrap();
        assert_kept("clinics-study.txt", &describe(&findings));
        let Replication { number, seed, results, .. } = &findings.scenarios[0].replications[9];
        assert_eq!((*number, calls.load(Relaxed)), (9_u64, 10));
        assert_eq!(results.as_ref().unwrap(), &measure(Simulation::new(&clinics).seed(*seed)).unwrap());
    });
}

/// How many replications that takes is not pinned.
#[test]
fn a_study_says_whether_it_reached_its_precision() {
    in_time(|| {
        let study = Study::new(Clinics::default()).replications(4).precision_of("present", 0.05);
        let findings = study.run(measure).unwrap();
        assert_eq!(findings.is_precise, Some(true));
        assert!(findings.scenarios[0].summary["present"].precision() <= 0.05);

        let findings = study.precision(1e-6).max_replications(12).run(measure).unwrap();
        assert_eq!((findings.is_precise, findings.scenarios[0].replications.len()), (Some(false), 12));
    });
}

#[test]
fn a_study_keeps_failures_and_heeds_its_monitor() {
    in_time(|| {
        let scenario = |weather: &str| (vec![("weather".to_owned(), weather.to_owned())], Clinics::default());
        let monitor = Monitor::new();
        let study = Study::of_scenarios([scenario("dry"), scenario("wet")]).replications(2).monitor(&monitor);
        let findings = study.run_scenarios(|scenario: usize, simulation| {
            measure(simulation.replay((scenario == 1).then(|| Injection::new(7, 0, Event::Fail))))
        });
        let scenarios: Vec<Scenario> = findings.unwrap().scenarios;
        let failures: Vec<(&Replication, &Error)> = scenarios[1].failures().collect();
        assert!(matches!(failures[..], [(_, Error::Event { .. }), (_, Error::Event { .. })]));
        assert_eq!(scenarios[0].failures().count(), 0);

        monitor.interrupt();
        assert!(study.run(measure).unwrap().is_interrupted);
    });
}

#[test]
fn results_take_any_number() {
    let whole: [Figure; 7] =
        [2_u8.into(), 2_u16.into(), 2_u32.into(), 2_u64.into(), 2_usize.into(), 2_i32.into(), 2_i64.into()];
    assert_eq!(whole, [Figure::Whole(2); 7]);
    let results = Results::new().with("a", 1).with(String::from("b"), 0.5_f32).with("a", Some(-2));
    assert!(results.iter().eq([("a", Figure::Real(-2.0)), ("b", Figure::Real(0.5))]));
    assert_eq!((results.get("b"), results.with("c", None::<f64>).get("c")), (Some(0.5), None));
    assert_eq!((Figure::Whole(2).value(), Figure::Real(f64::NAN).value()), (Some(2.0), None));
}

/// Only compiled. Nothing but `Model` is asked of a model, and the closure may borrow.
fn _study_any<M: Model>(model: M, end: &M::Time) -> Result<Findings, Error> {
    Study::new(model).run(|simulation| simulation.until(*end).run().map(|_| Results::new()))
}
