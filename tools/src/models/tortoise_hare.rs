//! `warpline run tortoise-hare`.

use std::time::Duration;

use warpline::Model;
use warpline::cli::{BuildError, Program, Setup};
use warpline::models::tortoise_hare::Runner;
use warpline::models::{TortoiseHare, Work};
use warpline::study::Results;

use super::parsers;

/// Bellenot's two LPs that never meet, one twice as fast as the other
#[derive(clap::Args)]
pub struct Flags {
    /// Both take steps of one tick, and the tortoise works twice as long on each
    #[arg(long)]
    racer: bool,
    /// Nanoseconds of arithmetic in one unit of work [default: 0; 1000 with --racer]
    #[arg(long, value_name = "NS", value_parser = parsers::work)]
    work_ns: Option<Duration>,
}

impl Program for Flags {
    type Model = TortoiseHare;
    const NEUTRAL_FLAGS: &[&str] = &["work-ns"];

    fn build(self) -> Result<Setup<TortoiseHare>, BuildError> {
        let model = if self.racer {
            // Racers differ in nothing but their work, so they need some.
            TortoiseHare::racers(Work::lasting(self.work_ns.unwrap_or(Duration::from_micros(1))))
        } else {
            TortoiseHare::new(Work::lasting(self.work_ns.unwrap_or_default()))
        };
        Ok(Setup::new(model).until(1_000_000))
    }

    fn results(
        _: &TortoiseHare,
        states: impl Iterator<Item = <TortoiseHare as Model>::State>,
        _: u64,
    ) -> Results {
        let tracks: Vec<_> = states.collect();
        let steps = |runner: Runner| tracks.get(runner.lp() as usize).map(|track| track.steps());
        Results::new().with("tortoise_steps", steps(Runner::Tortoise)).with("hare_steps", steps(Runner::Hare))
    }
}
