//! `warpline run pcs`.

use warpline::Model;
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::Pcs;
use warpline::models::pcs::{Calls, LostCall};
use warpline::study::Results;

/// Mobile telephone calls on a wrapped hexagonal mesh of cells
#[derive(clap::Args)]
pub struct Flags {
    /// How many cells lie on each side of the hexagon; there are 3N² − 3N + 1 in all
    #[arg(long, value_name = "N", default_value = "60", value_parser = values::whole::<u32>)]
    dimension: u32,
    /// How many channels each cell has
    #[arg(long, value_name = "C", default_value = "500", value_parser = values::whole::<u32>)]
    channels: u32,
    /// New calls a second in each cell
    #[arg(long, value_name = "RATE", default_value = "0.1", value_parser = values::real)]
    arrival_rate: f64,
    /// The mean length of a call, in seconds
    #[arg(long, value_name = "S", default_value = "300", value_parser = values::real)]
    mean_call: f64,
    /// The greatest speed of a call, in km/h; a cell is 1 km wide
    #[arg(long, value_name = "KM/H", default_value = "30", value_parser = values::real)]
    max_speed: f64,
}

impl Program for Flags {
    type Model = Pcs;

    fn build(self) -> Result<Setup<Pcs>, BuildError> {
        let model = Pcs::new(self.dimension, self.channels, self.arrival_rate, self.mean_call)?
            .max_speed(self.max_speed)?;
        Ok(Setup::new(model).until(1800.0).rows(["time", "cell", "loss"], |row, time, cell, lost| {
            row.number(time).number(cell).word(if *lost == LostCall::Blocked {
                "blocked"
            } else {
                "dropped"
            });
        }))
    }

    fn results(model: &Pcs, states: impl Iterator<Item = <Pcs as Model>::State>, _: f64) -> Results {
        let calls = Calls::of(states);
        Results::new()
            .with("cells", model.lps())
            .with("initial", calls.initial)
            .with("attempts", calls.attempts)
            .with("blocked", calls.blocked)
            .with("hand_offs", calls.hand_offs)
            .with("dropped", calls.dropped)
            .with("completed", calls.completed)
            .with("active", calls.active)
            .with("blocking", calls.blocking())
            .with("dropping", calls.dropping())
            .with("erlang_b", model.erlang_b())
    }
}
