//! `warpline run phold`.

use std::time::Duration;

use warpline::Model;
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::{Phold, Work};
use warpline::study::Results;

use super::parsers;

/// PHOLD, the standard benchmark: events hop between LPs at random
#[derive(clap::Args)]
pub struct Flags {
    /// How many LPs there are
    #[arg(long, value_name = "N", default_value = "8192", value_parser = values::whole::<u32>)]
    lps: u32,
    /// Lay the LPs out on a wrapped grid, and send events to the four nearest neighbours
    #[arg(long, value_name = "WxH", conflicts_with = "lps", value_parser = parsers::grid)]
    grid: Option<(u32, u32)>,
    /// How many events each LP starts with
    #[arg(long, value_name = "N", default_value = "16", value_parser = values::whole::<u32>)]
    start_events: u32,
    /// The probability that an event draws a new LP [default: 0.25; 1 on a grid]
    #[arg(long, value_name = "P", value_parser = values::real)]
    remote: Option<f64>,
    /// The fixed part of each delay [default: 0.1; 0 on a grid]
    #[arg(long, value_name = "T", value_parser = values::real)]
    lookahead: Option<f64>,
    /// The mean of the exponential part of each delay [default: 0.9; 1 on a grid]
    #[arg(long, value_name = "T", value_parser = values::real)]
    mean: Option<f64>,
    /// Nanoseconds of arithmetic added to each event; the result stays the same
    #[arg(long, value_name = "NS", default_value = "0", value_parser = parsers::work)]
    work_ns: Duration,
    /// The first half of the LPs do F times the work of --work-ns
    #[arg(long, value_name = "F", default_value = "1", requires = "work_ns", value_parser = values::real)]
    skew: f64,
    /// Move the skewed half on by a quarter of all LPs every T of virtual time
    #[arg(long, value_name = "T", requires = "skew", value_parser = values::real)]
    hot_spot_period: Option<f64>,
}

impl Program for Flags {
    type Model = Phold;
    const NEUTRAL_FLAGS: &[&str] = &["work-ns", "skew", "hot-spot-period"];

    fn build(self) -> Result<Setup<Phold>, BuildError> {
        let (model, remote, lookahead, mean) = match self.grid {
            None => (Phold::new(self.lps)?, 0.25, 0.1, 0.9),
            Some((width, height)) => (Phold::grid(width, height)?, 1.0, 0.0, 1.0),
        };
        let model = match self.hot_spot_period {
            Some(period) => model.hot_spot_period(period)?,
            None => model,
        };
        let model = model
            .skew(self.skew)?
            .start_events(self.start_events)
            .remote(self.remote.unwrap_or(remote))?
            .delays(self.lookahead.unwrap_or(lookahead), self.mean.unwrap_or(mean))?
            .work(Work::lasting(self.work_ns));
        Ok(Setup::new(model).until(1000.0))
    }

    fn results(model: &Phold, _: impl Iterator<Item = <Phold as Model>::State>, end: f64) -> Results {
        Results::new()
            .with("lps", model.lps())
            .with("population", model.initial_events())
            .with("expected_events", model.expected_events(end).round() as u64)
    }
}
