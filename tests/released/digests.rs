//! Timers, priorities, zero delays, stops and injections give the recorded result, however the model is run.

use warpline::live::Injection;
use warpline::{Error, Mode, Outcome, Simulation};

use crate::recorded::{assert_kept, in_time};
use crate::relay::{END, Event, LPS, Relay, Station, fold, relay};

type Output = Vec<(u64, u32, u64)>;

struct Case {
    name: String,
    seed: u64,
    lookahead: u64,
    injections: Vec<Injection<Relay>>,
}

impl Case {
    fn simulation(&self) -> Simulation<Relay> {
        relay(self.lookahead).seed(self.seed)
    }

    fn line(&self, output: &Output, ending: Result<Outcome<Relay>, Error>) -> String {
        let ending = match ending {
            Ok(outcome) => format!(
                "{} at {}, {} events, states {:016x}",
                outcome.stop(),
                outcome.time(),
                outcome.statistics().committed,
                digest(outcome.states().map(|(_, station)| station))
            ),
            Err(Error::Event { lp, time, .. }) => format!("LP {lp} failed at {time}"),
            Err(error) => panic!("{}: {error}", self.name),
        };
        let words = output.iter().flat_map(|&(time, lp, value)| [time, lp.into(), value]);
        format!("{}: {ending}, {} outputs {:016x}", self.name, output.len(), words.fold(0, fold))
    }

    fn replay(&self, simulation: Simulation<Relay>) -> String {
        let mut output = Output::new();
        let simulation = simulation.replay(self.injections.clone());
        let ending = simulation.run_with(|time, lp, value| output.push((time, lp, value)));
        self.line(&output, ending)
    }
}

fn digest<'a>(stations: impl Iterator<Item = &'a Station>) -> u64 {
    stations.map(|station| station.hash).fold(0, fold)
}

fn cases() -> Vec<Case> {
    use Event::{Ask, Baton, Fail, Note, Stop};
    let scripts = [
        ("plain", vec![]),
        (
            "injected",
            vec![(0, 1, Note(7)), (50, 2, Note(9)), (50, 2, Baton(8)), (20, 5, Baton(1)), (END, 0, Ask)],
        ),
        ("stopped", vec![(90, 3, Stop), (90, 3, Note(1))]),
        ("failed", vec![(70, 4, Fail)]),
    ];
    let mut cases = Vec::new();
    for (seed, lookahead) in [(0, 0), (0, 2), (u64::MAX, 0), (u64::MAX, 2)] {
        for (script, events) in scripts.clone() {
            let injections =
                events.into_iter().map(|(time, lp, event)| Injection::new(time, lp, event)).collect();
            let name = format!("{script}, seed {seed}, lookahead {lookahead}");
            cases.push(Case { name, seed, lookahead, injections });
        }
    }
    cases
}

fn assert_recorded(run: impl Fn(&Case) -> String + Send + 'static) {
    assert_kept("relay.txt", &in_time(move || cases().iter().map(run).collect::<Vec<_>>()));
}

#[test]
fn every_mode_gives_the_recorded_digests() {
    for &mode in Mode::ALL {
        println!("{mode}");
        assert_recorded(move |case| {
            let is_refused = mode == Mode::FixedTimeBuckets && case.lookahead == 0;
            case.replay(case.simulation().mode(if is_refused { Mode::Sequential } else { mode }))
        });
    }
}

/// Lazy cancellation numbers an LP's sends in a way of its own, which must order ties as the usual way does.
#[test]
fn lazy_cancellation_gives_the_recorded_digests() {
    assert_recorded(|case| {
        case.replay(case.simulation().mode(Mode::BreathingTimeBuckets).lazy_cancellation())
    });
}

#[test]
fn a_checked_run_gives_the_recorded_digests() {
    assert_recorded(|case| case.replay(case.simulation().check()));
}

#[test]
fn a_live_run_gives_the_recorded_digests() {
    assert_recorded(|case| {
        let live = case.simulation().start().unwrap();
        let outputs = live.outputs();
        for Injection { time, lp, event, .. } in case.injections.clone() {
            live.inject_at(time, lp, event).unwrap();
        }
        let ending = live.finish();
        case.line(&outputs.collect(), ending)
    });
}

#[test]
fn injections_into_the_past_give_the_recorded_states() {
    let mut lines = Vec::new();
    for case in cases().into_iter().filter(|case| case.name.starts_with("injected")) {
        lines.push(in_time(move || {
            let mut run = case.simulation().what_if(0).unwrap();
            run.run_until(END).unwrap();
            for Injection { time, lp, event, .. } in case.injections {
                run.inject_at(time, lp, event).unwrap();
            }
            let at = |time| digest((0..LPS).map(|lp| run.state_at(lp, time).unwrap()));
            format!("{}: states {:016x} at 60, {:016x} at the end", case.name, at(60), at(END))
        }));
    }
    assert_kept("relay-what-if.txt", &lines);
}
