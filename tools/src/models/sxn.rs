//! `warpline run sxn`.

use serde_json::{Value, json};
use warpline::models::sxn::Traffic;
use warpline::models::{ParameterError, Sxn};
use warpline::{Model, Outcome};

use crate::builtin::{Builtin, Print};
use crate::values;

#[derive(clap::Args, serde::Serialize)]
pub struct Flags {
    /// How many rows of switches there are, each with a source and a sink
    #[arg(long, value_name = "N", default_value = "100", value_parser = values::whole::<u32>)]
    rows: u32,
    /// How many columns of switches there are
    #[arg(long, value_name = "N", default_value = "100", value_parser = values::whole::<u32>)]
    columns: u32,
}

impl Flags {
    pub fn build(self) -> Result<Sxn, ParameterError> {
        Sxn::new(self.rows, self.columns)
    }
}

impl Builtin for Sxn {
    const NAME: &str = "sxn";
    const PRINT: Option<Print<Self>> = Some(|row, slot, lp, packet| {
        row.number(slot).number(lp).number(packet.sink).number(packet.origin).number(packet.born);
    });

    fn columns(&self) -> Vec<String> {
        ["slot", "lp", "sink", "origin", "born"].map(String::from).into()
    }

    fn default_end(&self) -> u64 {
        2000
    }

    fn results(outcome: &Outcome<Self>, states: impl Iterator<Item = Self::State>) -> Value {
        let traffic = Traffic::of(states, outcome.time());
        json!({
            "switches": outcome.model().lps(),
            "created": traffic.created,
            "delivered": traffic.delivered,
            "in_flight": traffic.in_flight,
            "misdelivered": traffic.misdelivered,
            "mean_latency": traffic.mean_latency,
        })
    }
}
