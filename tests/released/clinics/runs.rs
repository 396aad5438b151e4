//! Single runs: statistics, ties, traces, errors, reports, and going on from an outcome.

use std::sync::{Arc, mpsc};

use warpline::live::Injection;
use warpline::report::Report;
use warpline::stats::{Count, Histogram, Level, Tally};
use warpline::study::Results;
use warpline::trace::{self, Cause, Trace};
use warpline::{Details, Error, Fault, Model, Moment, Monitor, Outcome, Simulation, Statistics, Ties};

use super::model::{Clinics, Discharges, END, Event, describe, run_and_describe};
use super::modes_and_threads;
use crate::recorded::{assert_kept, in_time};

#[test]
fn statistics_are_the_recorded_ones_with_either_rule_for_ties() {
    in_time(|| {
        let clinics = Clinics::default();
        for (mode, threads) in modes_and_threads() {
            println!("{mode} on {threads}");
            let lines = [Ties::Sender, Ties::Random].map(|ties| {
                assert!(Ties::ALL.contains(&ties));
                let simulation = clinics.simulation().seed(1).ties(ties).mode(mode).threads(threads);
                run_and_describe(&format!("ties by {ties}"), simulation)
            });
            assert_kept("clinics.txt", &lines.concat());
        }
        assert_eq!(Ties::default(), Ties::Sender);
    });
}

#[test]
fn a_resumed_outcome_gives_the_result_of_one_run() {
    in_time(|| {
        let (clinics, mut discharges) = (Clinics::default(), Discharges::new());
        let mut keep = |time, lp, patient| discharges.push((time, lp, patient));
        let half = clinics.simulation().until(END / 2).run_with(&mut keep).unwrap();
        let (before, is_mid_time) = (half.statistics().committed, half.is_mid_time());
        let whole = half.resume().unwrap().until(END).run_with(&mut keep).unwrap();
        assert_eq!(describe("", &whole, &discharges), run_and_describe("", clinics.simulation()));
        let Statistics { resumed, least_delay, .. } = *whole.statistics();
        assert_eq!((resumed, least_delay, is_mid_time), (before, Some(2.0), false));
    });
}

#[test]
fn branches_of_an_outcome_give_the_recorded_results() {
    in_time(|| {
        let (clinics, busier) = (Clinics::default(), Clinics { longest_gap: 5, ..Clinics::default() });
        let mut half = clinics.simulation().until(END / 2).run().unwrap();
        let lines = [
            run_and_describe("busier", half.branch(&busier).unwrap().until(END)),
            run_and_describe("another seed", half.branch(&clinics).unwrap().seed(9).until(END)),
        ];
        assert_kept("clinics-branches.txt", &lines.concat());
    });
}

#[test]
fn a_trace_lists_the_recorded_events() {
    in_time(|| {
        let clinics = Clinics::default();
        for (mode, threads) in modes_and_threads() {
            let (sink, traced) = mpsc::channel();
            let trace = Trace::new(move |event: &trace::Event| sink.send(describe_traced(event)).unwrap());
            let trace = trace.lps([0, 4]).lps(1..2).during(50.0..70.0);
            clinics.simulation().mode(mode).threads(threads).trace(trace).run().unwrap();
            let mut lines: Vec<String> = traced.try_iter().collect();
            lines.push(format!("{} events", lines.len()));
            assert_kept("clinics-trace.txt", &lines);
        }
    });
}

/// It leaves out the event's fields, since what `Debug` prints of a ticket may change.
fn describe_traced(event: &trace::Event) -> String {
    let trace::Event { number, time, place_in_time, lp, sender, cause, text, .. } = event;
    let _: (&u64, &Moment, &u64, &u32, &Option<u32>) = (number, time, place_in_time, lp, sender);
    let cause: Option<(u64, f64, u64)> =
        cause.map(|Cause { number, time, place_in_time, .. }| (number, time.to_f64(), place_in_time));
    let variant = text.split('(').next().unwrap();
    format!(
        "{number}: {variant} on LP {lp} at {time}, place {place_in_time}, from {sender:?}, cause {cause:?}"
    )
}

#[test]
fn an_error_names_the_lp_and_the_event() {
    in_time(|| {
        let clinics = Clinics::default();
        let failed = clinics.simulation().show_events().replay([Injection::new(7, 1, Event::Fail)]).run();
        let Err(Error::Event { lp: 1, details, .. }) = failed else { panic!("{failed:?}") };
        let Details { lp_name, sender, sender_name, event, has_speculated, .. } = *details;
        assert_eq!((lp_name.as_deref(), event.as_deref()), (Some("Clinic Centre"), Some("Fail")));
        assert_eq!((sender, sender_name), (None::<u32>, None::<String>));
        let _: bool = has_speculated;
    });
}

#[test]
fn a_report_shows_its_title_and_the_results() {
    in_time(|| {
        let (clinics, folder) = (Clinics::default(), tempfile::tempdir().unwrap());
        let outcome = clinics.simulation().profile(true).run().unwrap();
        assert!(outcome.report().to_string().contains("<html"));
        let report: Report = outcome.report_with(&Results::new().with("stretchers", 3)).title("Four clinics");
        report.save(folder.path().join("run.html")).unwrap();
        let page = std::fs::read_to_string(folder.path().join("run.html")).unwrap();
        assert!(page.contains("Four clinics") && page.contains("stretchers"));
    });
}

// What follows is only compiled.

fn _run_shared<M: Model + Send>(model: Arc<M>) -> Result<Outcome<Arc<M>>, Error> {
    Simulation::new(model).run()?.resume()?.run()
}

fn _branch_any<M: Model<Event: Clone>>(outcome: &mut Outcome<M>, model: M) -> Result<Report, Error> {
    Ok(outcome.branch(model)?.run()?.report())
}

fn _merge(mut count: Count, mut level: Level, mut tally: Tally, mut histogram: Histogram) -> [f64; 2] {
    count.merge(&[count].into_iter().sum());
    level.merge(&[level].into_iter().sum());
    tally.merge(&[tally].into_iter().sum());
    histogram.merge(&[histogram.clone()].into_iter().sum());
    [count.rate(1.5), level.mean(1.5)]
}

fn _errors(error: Error, fault: Fault, monitor: Monitor) -> bool {
    match error {
        Error::Checkpoint(text) => drop::<String>(text),
        Error::Unrepeatable { lp_name, .. } => drop::<Option<String>>(lp_name),
        Error::Memory { stuck_at: Some(time), .. } => println!("{}", Moment::to_f64(time)),
        _ => {}
    }
    match fault {
        Fault::PastTime(text) => String::is_empty(&text),
        Fault::EndlessLookahead => true,
        _ => monitor.is_interrupted(),
    }
}
