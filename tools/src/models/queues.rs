//! `warpline run queues`.

use warpline::Model;
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::Queues;
use warpline::study::Results;

/// A closed, fully connected network of FIFO queues
#[derive(clap::Args)]
pub struct Flags {
    /// How many servers there are, one LP each
    #[arg(long, value_name = "N", default_value = "200", value_parser = values::whole::<u32>)]
    servers: u32,
    /// How many clients circulate [default: one for each server]
    #[arg(long, value_name = "K", value_parser = values::whole::<u32>)]
    clients: Option<u32>,
}

impl Program for Flags {
    type Model = Queues;

    fn build(self) -> Result<Setup<Queues>, BuildError> {
        let setup =
            Setup::new(Queues::new(self.servers, self.clients.unwrap_or(self.servers))?).until(50_000.0);
        Ok(setup.rows(["time", "client", "from", "to"], |row, time, _, departure| {
            row.number(time).number(departure.client).number(departure.from).number(departure.to);
        }))
    }

    fn results(model: &Queues, states: impl Iterator<Item = <Queues as Model>::State>, end: f64) -> Results {
        Results::new()
            .with("servers", model.lps())
            .with("clients", model.initial_events())
            .with("utilization", model.utilization(states, end))
            .with("expected_utilization", model.expected_utilization())
    }
}
