//! What a study has found.

use std::collections::HashMap;
use std::ops::Index;

use super::interval::CriticalValues;
use super::{Interval, Results};
use crate::Error;
use crate::stats::Tally;

/// The result of a [`Study`](super::Study). `Display` prints it as a table.
#[derive(Debug)]
#[non_exhaustive]
pub struct Findings {
    /// In the order in which they were given.
    pub scenarios: Vec<Scenario>,
    /// How often an interval holds the true mean, such as 0.95.
    pub confidence: f64,
    /// Whether an interrupt ended the study. It then has the replications that had finished.
    pub is_interrupted: bool,
    /// Whether the wanted precision was reached, if one was wanted.
    pub is_precise: Option<bool>,
}

/// One model of a study, with its replications.
#[derive(Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// What tells it from the others: names and values.
    pub parameters: Vec<(String, String)>,
    /// In order, those that failed included.
    pub replications: Vec<Replication>,
    /// Of each result.
    pub summary: Intervals,
    /// Of each result less that of the first scenario, replication by replication. The first has none.
    pub differences: Intervals,
}

/// One run of a study.
#[derive(Debug)]
#[non_exhaustive]
pub struct Replication {
    /// Its number, from 0.
    pub number: u64,
    /// A single run with this [seed](crate::Simulation::seed) repeats it. All scenarios have the same for one number.
    pub seed: u64,
    /// What it gave.
    pub results: Result<Results, Error>,
}

/// An interval for each name, in order. Indexing by a name that it lacks panics.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Intervals(Vec<(String, Interval)>);

impl Intervals {
    /// That of one result.
    pub fn get(&self, name: &str) -> Option<&Interval> {
        self.iter().find(|(own, _)| *own == name).map(|(_, interval)| interval)
    }

    /// Each name and its interval.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Interval)> {
        self.0.iter().map(|(name, interval)| (&**name, interval))
    }

    fn of<'a>(values: impl Iterator<Item = (&'a str, Option<f64>)>, critical: &mut CriticalValues) -> Self {
        let (mut tallies, mut places, mut place) = (Vec::<(&str, Tally)>::new(), HashMap::new(), 0);
        for (name, value) in values {
            // Nearly always, every run has the same names in the same order.
            place = if place + 1 < tallies.len() { place + 1 } else { 0 };
            if tallies.get(place).is_none_or(|(own, _)| *own != name) {
                place = *places.entry(name).or_insert_with(|| {
                    tallies.push((name, Tally::default()));
                    tallies.len() - 1
                });
            }
            if let Some(value) = value {
                tallies[place].1.push(value);
            }
        }
        Self(
            tallies
                .iter()
                .map(|(name, values)| ((*name).to_owned(), Interval::of(values, critical)))
                .collect(),
        )
    }
}

impl Index<&str> for Intervals {
    type Output = Interval;

    fn index(&self, name: &str) -> &Interval {
        self.get(name).unwrap_or_else(|| panic!("no replication has a result named {name:?}"))
    }
}

impl Scenario {
    pub(super) fn new(parameters: Vec<(String, String)>) -> Self {
        let (summary, differences) = Default::default();
        Self { parameters, replications: Vec::new(), summary, differences }
    }

    /// Its parameters, as in `beds=4 rate=1.5`.
    pub fn label(&self) -> String {
        self.parameters.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
    }

    /// The replications that failed, each with its error.
    pub fn failures(&self) -> impl Iterator<Item = (&Replication, &Error)> {
        self.replications.iter().filter_map(|run| Some((run, run.results.as_ref().err()?)))
    }

    pub(super) fn successes(&self) -> impl Iterator<Item = (&Replication, &Results)> {
        self.replications.iter().filter_map(|run| Some((run, run.results.as_ref().ok()?)))
    }

    fn results(&self, number: u64) -> Option<&Results> {
        let at = self.replications.binary_search_by_key(&number, |run| run.number).ok()?;
        self.replications[at].results.as_ref().ok()
    }
}

impl Findings {
    /// Works out all intervals from the replications so far.
    pub(super) fn summarise(&mut self) {
        let critical = &mut CriticalValues::new(self.confidence);
        for scenario in &mut self.scenarios {
            let figures = scenario.successes().flat_map(|(_, results)| results.iter());
            scenario.summary = Intervals::of(figures.map(|(name, figure)| (name, figure.value())), critical);
        }
        let Some((first, others)) = self.scenarios.split_first_mut() else { return };
        for scenario in others {
            let pairs = scenario.successes().filter_map(|(run, own)| Some((own, first.results(run.number)?)));
            let differences = pairs.flat_map(|(own, base)| {
                own.iter()
                    .map(|(name, figure)| (name, figure.value().zip(base.get(name)).map(|(a, b)| a - b)))
            });
            scenario.differences = Intervals::of(differences, critical);
        }
    }
}
