//! `warpline run tortoise-hare`.

use std::time::Duration;

use serde_json::{Value, json};
use warpline::Outcome;
use warpline::models::tortoise_hare::Runner;
use warpline::models::{TortoiseHare, Work};

use crate::builtin::{Builtin, Print};
use crate::values;

#[derive(clap::Args, serde::Serialize)]
pub struct Flags {
    /// Both take steps of one tick, and the tortoise works twice as long on each
    #[arg(long)]
    racer: bool,
    /// Nanoseconds of arithmetic in one unit of work [default: 0; 1000 with --racer]
    #[arg(long, value_name = "NS", value_parser = values::work)]
    #[serde(skip)]
    work_ns: Option<Duration>,
}

impl Flags {
    pub fn build(self) -> TortoiseHare {
        if self.racer {
            // Racers differ in nothing but their work, so they need some.
            TortoiseHare::racers(Work::lasting(self.work_ns.unwrap_or(Duration::from_micros(1))))
        } else {
            TortoiseHare::new(Work::lasting(self.work_ns.unwrap_or_default()))
        }
    }
}

impl Builtin for TortoiseHare {
    const NAME: &str = "tortoise-hare";
    const PRINT: Option<Print<Self>> = None;

    fn default_end(&self) -> u64 {
        1_000_000
    }

    fn results(_: &Outcome<Self>, states: impl Iterator<Item = Self::State>) -> Value {
        let tracks: Vec<_> = states.collect();
        let steps = |runner: Runner| tracks.get(runner.lp() as usize).map(|track| track.steps());
        json!({ "tortoise_steps": steps(Runner::Tortoise), "hare_steps": steps(Runner::Hare) })
    }
}
