//! `warpline run queues`.

use serde_json::{Value, json};
use warpline::models::{ParameterError, Queues};
use warpline::{Model, Outcome};

use crate::builtin::{Builtin, Print};
use crate::values;

#[derive(clap::Args, serde::Serialize)]
pub struct Flags {
    /// How many servers there are, one LP each
    #[arg(long, value_name = "N", default_value = "200", value_parser = values::whole::<u32>)]
    servers: u32,
    /// How many clients circulate [default: one for each server]
    #[arg(long, value_name = "K", value_parser = values::whole::<u32>)]
    clients: Option<u32>,
}

impl Flags {
    pub fn build(self) -> Result<Queues, ParameterError> {
        Queues::new(self.servers, self.clients.unwrap_or(self.servers))
    }
}

impl Builtin for Queues {
    const NAME: &str = "queues";
    const PRINT: Option<Print<Self>> = Some(|row, time, _, departure| {
        row.number(time).number(departure.client).number(departure.from).number(departure.to);
    });

    fn columns(&self) -> Vec<String> {
        ["time", "client", "from", "to"].map(String::from).into()
    }

    fn default_end(&self) -> f64 {
        50_000.0
    }

    fn results(outcome: &Outcome<Self>, states: impl Iterator<Item = Self::State>) -> Value {
        let model = outcome.model();
        json!({
            "servers": model.lps(),
            "clients": model.initial_events(),
            "utilization": model.utilization(states, outcome.time()),
            "expected_utilization": model.expected_utilization(),
        })
    }
}
