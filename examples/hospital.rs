//! A network of hospitals. Urgent patients go first, others give up if they wait too long, and a hospital whose waiting
//! room is full sends patients on. How many beds does it take?
//!
//!     cargo run --release --features cli --example hospital -- --replications 30 --sweep beds=8,9,10

use serde::{Deserialize, Serialize};
use warpline::cli::{BuildError, Program, Setup, clap};
use warpline::rand_distr::Exp1;
use warpline::stats::{Request, Resource, Tally, Ticket};
use warpline::study::Results;
use warpline::topology::{Topology, parse_edges, read_edges};
use warpline::{Context, Model, Ties, rand::RngExt};

const URGENT: i8 = -1;
const ROADS: &str = "from,to,delay\nNorth,Centre,0.5\nSouth,Centre,0.4\nEast,Centre,0.7\nEast,South,0.9";

/// A network of hospitals. Times are in hours.
#[derive(clap::Args)]
struct Flags {
    /// Beds in each hospital
    #[arg(long, default_value_t = 9)]
    beds: u32,
    /// Patients an hour in each town
    #[arg(long, default_value_t = 2.0)]
    rate: f64,
    /// The roads between hospitals: a CSV file with the columns from, to and delay
    #[arg(long)]
    roads: Option<std::path::PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kind {
    Town,
    Hospital,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Event {
    FallIll,
    Arrive { priority: i8, stay: f64 },
    GiveUp(Ticket),
    Discharge,
}

struct Network {
    map: Topology<Kind>,
    flags: Flags,
}

impl Model for Network {
    type Time = f64;
    type State = Resource<f64>; // beds, and the stays of those who wait for one
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        self.map.lps()
    }

    fn lookahead(&self) -> f64 {
        self.map.lookahead()
    }

    fn lp_name(&self, lp: u32) -> Option<String> {
        self.map.lp_name(lp)
    }

    fn init(&self, cx: &mut Context<Self>) -> Resource<f64> {
        if self.map.kind(cx.me()) == Kind::Town {
            cx.send(cx.me(), cx.draw(Exp1) / self.flags.rate, Event::FallIll);
        }
        Resource::new(self.flags.beds).queue_limit(4)
    }

    fn handle(&self, beds: &mut Resource<f64>, event: &Event, cx: &mut Context<Self>) {
        let (me, roads) = (cx.me(), self.map.links(cx.me()));
        match *event {
            // A town draws all that is random about a patient, so every scenario has the same patients.
            Event::FallIll => {
                let (priority, stay) =
                    (if cx.rng().random_bool(0.2) { URGENT } else { 0 }, 4.0 * cx.draw(Exp1));
                cx.send(roads[0].to, roads[0].delay, Event::Arrive { priority, stay });
                cx.send(me, cx.draw(Exp1) / self.flags.rate, Event::FallIll);
            }
            Event::Arrive { priority, stay } => match beds.request_with_priority(cx, priority, stay) {
                Request::Started(stay) => cx.send(me, stay, Event::Discharge),
                Request::Queued(_) if priority == URGENT => {}
                Request::Queued(ticket) => cx.send(me, 3.0, Event::GiveUp(ticket)),
                Request::Refused(_) => {
                    let road = roads[cx.rng().random_range(0..roads.len())];
                    cx.send(road.to, road.delay, *event);
                }
            },
            Event::GiveUp(ticket) => _ = beds.renege(cx, ticket),
            Event::Discharge => beds.release(cx).map_or((), |stay| cx.send(me, stay, Event::Discharge)),
        }
    }
}

impl Program for Flags {
    type Model = Network;

    fn build(self) -> Result<Setup<Network>, BuildError> {
        let mut map = Topology::new();
        map.link_edges(
            &self.roads.as_ref().map_or(parse_edges(ROADS), read_edges)?,
            Kind::Hospital,
            Kind::Hospital,
        );
        map.link_back();
        for hospital in 0..map.lps() {
            let town = map.add(Kind::Town, map.name(hospital).to_owned());
            map.link(town, hospital, 0.25);
        }
        Ok(Setup::new(Network { map, flags: self }).until(5000.0).warm_up(100.0).ties(Ties::Random))
    }

    fn results(net: &Network, all: impl Iterator<Item = Resource<f64>>, end: f64) -> Results {
        let beds: Vec<_> = all.take(net.map.of_kind(Kind::Hospital).count()).collect();
        Results::new()
            .with("utilisation", beds.iter().map(|it| it.utilisation(end)).sum::<f64>() / beds.len() as f64)
            .with("wait", beds.iter().map(Resource::waits).sum::<Tally>().mean())
            .with("transfers_an_hour", beds.iter().map(|it| it.refused().rate(end)).sum::<f64>())
            .with("give_ups_an_hour", beds.iter().map(|it| it.reneged().rate(end)).sum::<f64>())
    }
}

fn main() -> std::process::ExitCode {
    warpline::cli::command!(Flags).main()
}

#[cfg(test)]
#[path = "../tests/programs/mod.rs"]
mod tests;
