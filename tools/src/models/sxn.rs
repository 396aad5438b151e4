//! `warpline run sxn`.

use warpline::Model;
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::Sxn;
use warpline::models::sxn::Traffic;
use warpline::study::Results;

/// Packets in a shuffle-exchange ring of switches
#[derive(clap::Args)]
pub struct Flags {
    /// How many rows of switches there are, each with a source and a sink
    #[arg(long, value_name = "N", default_value = "100", value_parser = values::whole::<u32>)]
    rows: u32,
    /// How many columns of switches there are
    #[arg(long, value_name = "N", default_value = "100", value_parser = values::whole::<u32>)]
    columns: u32,
}

impl Program for Flags {
    type Model = Sxn;

    fn build(self) -> Result<Setup<Sxn>, BuildError> {
        let setup = Setup::new(Sxn::new(self.rows, self.columns)?).until(2000);
        Ok(setup.rows(["slot", "lp", "sink", "origin", "born"], |row, slot, lp, packet| {
            row.number(slot).number(lp).number(packet.sink).number(packet.origin).number(packet.born);
        }))
    }

    fn results(model: &Sxn, states: impl Iterator<Item = <Sxn as Model>::State>, end: u64) -> Results {
        let traffic = Traffic::of(states, end);
        Results::new()
            .with("switches", model.lps())
            .with("created", traffic.created)
            .with("delivered", traffic.delivered)
            .with("in_flight", traffic.in_flight)
            .with("misdelivered", traffic.misdelivered)
            .with("mean_latency", traffic.mean_latency)
    }
}
