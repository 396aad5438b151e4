//! `warpline run pcs`.

use serde_json::{Value, json};
use warpline::models::pcs::{Calls, LostCall};
use warpline::models::{ParameterError, Pcs};
use warpline::{Model, Outcome};

use crate::builtin::{Builtin, Print};
use crate::values;

#[derive(clap::Args, serde::Serialize)]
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

impl Flags {
    pub fn build(self) -> Result<Pcs, ParameterError> {
        Pcs::new(self.dimension, self.channels, self.arrival_rate, self.mean_call)?.max_speed(self.max_speed)
    }
}

impl Builtin for Pcs {
    const NAME: &str = "pcs";
    const PRINT: Option<Print<Self>> = Some(|row, time, cell, lost| {
        row.number(time).number(cell).word(if *lost == LostCall::Blocked { "blocked" } else { "dropped" });
    });

    fn columns(&self) -> Vec<String> {
        ["time", "cell", "loss"].map(String::from).into()
    }

    fn default_end(&self) -> f64 {
        1800.0
    }

    fn results(outcome: &Outcome<Self>, states: impl Iterator<Item = Self::State>) -> Value {
        let calls = Calls::of(states);
        json!({
            "cells": outcome.model().lps(),
            "initial": calls.initial,
            "attempts": calls.attempts,
            "blocked": calls.blocked,
            "hand_offs": calls.hand_offs,
            "dropped": calls.dropped,
            "completed": calls.completed,
            "active": calls.active,
            "blocking": calls.blocking(),
            "dropping": calls.dropping(),
            "erlang_b": outcome.model().erlang_b(),
        })
    }
}
