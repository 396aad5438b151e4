//! Replications, sweeps, precision, failures and interrupts.

use std::convert::Infallible;

use warpline::study::{Findings, Results, Study};
use warpline::{Error, Monitor, Simulation};

use crate::clinic::{Clinics, results};

fn short(simulation: Simulation<&Clinics>) -> Result<Results, Error> {
    results(simulation, 300.0)
}

fn sweep() -> Study<Clinics> {
    let grid = [("rate", &[1.0, 2.0][..]), ("servers", &[3.0, 4.0, 5.0])];
    Study::sweep(grid, |[rate, servers]| {
        Ok::<_, Infallible>(Clinics { lps: 4, ..Clinics::new(rate, servers as u32) })
    })
    .unwrap()
}

fn text(findings: &Findings) -> String {
    format!("{findings}{}{}{}", findings.to_csv(), findings.replications_to_csv(), findings.report())
}

#[test]
fn findings_do_not_depend_on_threads_and_each_seed_repeats_its_run() {
    let study = |threads, seed| sweep().replications(2).seed(seed).threads(threads).run(short).unwrap();
    let findings = study(1, 7);
    assert!([2, 5, 30].into_iter().all(|threads| text(&study(threads, 7)) == text(&findings)));
    assert!(text(&study(1, 8)) != text(&findings));

    let (scenario, model) = (&findings.scenarios[4], Clinics { lps: 4, ..Clinics::new(2.0, 4) });
    let alone = short(Simulation::new(&model).seed(scenario.replications[1].seed)).unwrap();
    assert_eq!(scenario.label(), "rate=2 servers=4");
    assert_eq!(alone.get("wait"), scenario.replications[1].results.as_ref().unwrap().get("wait"));
}

#[test]
fn a_change_in_service_shifts_no_arrival_and_differences_are_paired() {
    let findings = sweep().replications(8).run(short).unwrap();
    let (base, other) = (&findings.scenarios[0], &findings.scenarios[1]);
    let (arrivals, wait) = (other.differences["arrivals"], other.differences["wait"]);
    assert!(other.summary["arrivals"].precision() > 0.01 && [arrivals.low, arrivals.high] == [0.0; 2]);
    assert!(
        wait.high < 0.0 && (wait.mean - other.summary["wait"].mean + base.summary["wait"].mean).abs() < 1e-12
    );
    assert!(base.differences.iter().next().is_none() && other.summary["urgent wait"].count == 0);
    assert!(
        findings
            .report()
            .to_string()
            .contains("With rate=1 servers=4, wait is lower than with rate=1 servers=3")
    );
}

#[test]
fn a_branch_with_another_seed_has_other_streams() {
    let model = Clinics::new(2.0, 3);
    let mut warm = Simulation::new(&model).until(10.0).run().unwrap();
    let arrivals = [0, 0, 1].map(|seed| {
        warm.branch(&model).unwrap().seed(seed).until(2000.0).run().unwrap().state(0).unwrap().arrivals
    });
    assert!(arrivals[0] == arrivals[1] && arrivals[0] != arrivals[2]);
}

#[test]
fn a_precision_is_reached_with_the_same_runs_on_any_threads_or_given_up() {
    let study = |threads| Study::new(Clinics::new(2.0, 3)).threads(threads).precision_of("wait", 0.05);
    let findings = study(1).run(short).unwrap();
    let wait = findings.scenarios[0].summary["wait"];
    assert!(
        findings.is_precise == Some(true) && wait.count > 30 && (0.03..=0.05).contains(&wait.precision()),
        "{wait:?}"
    );
    assert_eq!(text(&study(3).run(short).unwrap()), text(&findings));

    let capped = study(2).max_replications(15).run(short).unwrap();
    assert!(capped.scenarios[0].replications.len() == 15 && capped.to_string().ends_with("was not reached."));
    assert_eq!(study(2).precision(0.5).run(short).unwrap().is_precise, Some(true));
}

#[test]
fn failed_replications_are_reported_with_their_seeds_and_the_others_kept() {
    let model = Clinics { breaks_at: 299.5, ..Clinics::new(1.0, 3) };
    let findings = Study::new(model).replications(20).run(short).unwrap();
    let scenario = &findings.scenarios[0];
    let (failures, (run, error)) = (scenario.failures().count() as u64, scenario.failures().next().unwrap());
    assert!(failures < 20 && scenario.summary["wait"].count == 20 - failures);
    assert_eq!(short(Simulation::new(&model).seed(run.seed)).unwrap_err().to_string(), error.to_string());
    assert!(
        findings.to_string().contains(&format!("seed {} repeats it: LP 0 failed", run.seed)),
        "{findings}"
    );

    let pair = [1.0, f64::INFINITY].map(|breaks_at| (Vec::new(), Clinics { breaks_at, ..model }));
    assert_eq!(
        Study::of_scenarios(pair).precision_of("rate", 0.5).run(short).unwrap().is_precise,
        Some(false)
    );

    let all = Study::new(model).precision(0.01).run(|_| panic!("no results")).unwrap();
    assert!(all.scenarios[0].failures().count() == 10 && all.report().to_string().contains("no results"));
}

#[test]
fn an_interrupt_keeps_the_replications_that_finished() {
    let monitor = Monitor::new();
    let study = Study::new(Clinics::new(1.0, 3)).replications(1000).threads(1).monitor(&monitor);
    let whole = Study::new(Clinics::new(1.0, 3)).replications(4).run(short).unwrap();
    let runs = std::sync::atomic::AtomicU32::new(0);
    let findings = study.run(|run| {
        let is_fifth = runs.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 4;
        if is_fifth {
            monitor.interrupt();
        }
        results(run, if is_fifth { f64::INFINITY } else { 300.0 })
    });
    let findings = findings.unwrap();
    assert!(findings.is_interrupted && findings.to_csv() == whole.to_csv(), "{findings}");
}

#[test]
fn bad_settings_end_a_study() {
    let study = || Study::new(Clinics::new(1.0, 3));
    for (result, cause) in [
        (study().replications(0).run(short), "from 1 to"),
        (sweep().replications(u64::MAX).run(short), "from 1 to"),
        (study().threads(0).run(short), "threads"),
        (study().confidence(95.0).run(short), "confidence"),
        (study().precision(f64::NAN).run(short), "precision"),
        (study().precision_of("weight", 0.1).run(short), "choose one of arrivals, rate, wait"),
        (study().run(|run| results(run, -1.0)), "end time"),
        (study().run(|run| run.warm_up(f64::NAN).run().map(|_| Results::new())), "warm-up"),
    ] {
        assert!(matches!(&result, Err(Error::Settings(text)) if text.contains(cause)), "{cause}: {result:?}");
    }
}

#[test]
fn names_stay_text_and_a_report_is_one_line() {
    let scenarios = [("=1+1", 3), ("-2", 4)]
        .map(|(value, servers)| (vec![("mean".into(), value.into())], Clinics::new(1.0, servers)));
    let findings = Study::of_scenarios(scenarios)
        .replications(2)
        .run(|_| Ok(Results::new().with("@<b>,\n", -1)))
        .unwrap();
    let expected = "mean#2,result,replications,mean,low,high,difference,difference_low,difference_high\n\
                    '=1+1,\"'@<b>,\n\",2,-1.0,-1.0,-1.0,,,\n-2,\"'@<b>,\n\",2,-1.0,-1.0,-1.0,0.0,0.0,0.0\n";
    assert_eq!(findings.to_csv(), expected);
    assert!(!findings.report().title("<b>").to_string().contains("<b>"));

    let (folder, model) = (tempfile::tempdir().unwrap(), Clinics::new(1.0, 3));
    let outcome = Simulation::new(&model).until(1e3).profile(true).run().unwrap();
    outcome.report().save(folder.path().join("r.html")).unwrap();
    let page = std::fs::read_to_string(folder.path().join("r.html")).unwrap();
    assert!(page.find("What to try").unwrap() < page.find("GVT").unwrap() && page.contains("<svg"));
    assert!(
        outcome.report().save(folder.path().join("no/r.html")).unwrap_err().to_string().contains("no/r.html")
    );
}
