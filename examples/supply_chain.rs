//! Several kinds of LP, with a lookahead and a placement: shops order from their region's depot, and depots from one
//! factory.

use warpline::rand::RngExt;
use warpline::{Context, Model, Simulation};

/// LP 0 is the factory. Each region is a depot, followed by its shops.
const FACTORY: u32 = 0;
const REGION: u32 = 25;
/// In hours, as is all time.
const TRANSPORT: u64 = 12;
const SEASON: u64 = 90 * 24;
const BOX: u64 = 20;
const LORRY: u64 = 50 * BOX;

struct SupplyChain {
    regions: u32,
}

#[derive(Clone, Debug)]
enum Site {
    Factory { made: u64 },
    Depot { stock: u64, on_order: u64, waiting: Vec<u32> },
    Shop { stock: u64, sold: u64, missed: u64 },
}

#[derive(Debug)]
enum Event {
    Customer,
    Order { from: u32 },
    Delivery(u64),
}

fn depot_of(lp: u32) -> u32 {
    lp - (lp - 1) % REGION
}

impl Model for SupplyChain {
    type Time = u64;
    type State = Site;
    type Event = Event;
    type Output = ();

    fn lps(&self) -> u32 {
        1 + self.regions * REGION
    }

    fn lookahead(&self) -> u64 {
        TRANSPORT
    }

    fn placement(&self, lp: u32, _workers: usize) -> Option<usize> {
        Some((lp.saturating_sub(1) / REGION) as usize)
    }

    fn init(&self, cx: &mut Context<Self>) -> Site {
        match cx.me() {
            FACTORY => Site::Factory { made: 0 },
            me if me == depot_of(me) => Site::Depot { stock: 0, on_order: 0, waiting: Vec::new() },
            me => {
                cx.send(me, 0, Event::Customer);
                cx.send(depot_of(me), TRANSPORT, Event::Order { from: me });
                Site::Shop { stock: 0, sold: 0, missed: 0 }
            }
        }
    }

    fn handle(&self, site: &mut Site, event: &Event, cx: &mut Context<Self>) {
        let me = cx.me();
        match (&mut *site, event) {
            (Site::Factory { made }, &Event::Order { from }) => {
                *made += LORRY;
                cx.send(from, TRANSPORT, Event::Delivery(LORRY));
            }
            (Site::Depot { waiting, .. }, &Event::Order { from }) => waiting.push(from),
            (Site::Depot { stock, on_order, .. }, Event::Delivery(items)) => {
                *stock += items;
                *on_order -= items;
            }
            (Site::Shop { stock, .. }, Event::Delivery(items)) => *stock += items,
            (Site::Shop { stock, sold, missed }, Event::Customer) => {
                if *stock == 0 {
                    *missed += 1;
                } else {
                    (*stock, *sold) = (*stock - 1, *sold + 1);
                    if *stock == BOX / 2 {
                        cx.send(depot_of(me), TRANSPORT, Event::Order { from: me });
                    }
                }
                if cx.now() < SEASON {
                    let pause = cx.rng().random_range(0..=5);
                    cx.send(me, pause, Event::Customer);
                }
            }
            (site, event) => cx.fail(format_args!("{site:?} cannot handle {event:?}")),
        }
        if let Site::Depot { stock, on_order, waiting } = site {
            for shop in waiting.drain(..waiting.len().min((*stock / BOX) as usize)) {
                *stock -= BOX;
                cx.send(shop, TRANSPORT, Event::Delivery(BOX));
            }
            if *stock + *on_order < LORRY / 2 {
                *on_order += LORRY;
                cx.send(FACTORY, TRANSPORT, Event::Order { from: me });
            }
        }
    }
}

fn main() -> Result<(), warpline::Error> {
    // With no end time, the run goes on until the last lorry has arrived.
    let outcome = Simulation::new(SupplyChain { regions: 16 }).run()?;

    let (mut all_made, mut all_sold, mut all_missed, mut left) = (0, 0, 0, 0);
    for (_, site) in outcome.states() {
        match site {
            Site::Factory { made } => all_made += made,
            Site::Depot { stock, .. } => left += stock,
            Site::Shop { stock, sold, missed } => {
                left += stock;
                all_sold += sold;
                all_missed += missed;
            }
        }
    }
    println!("{all_made} made, {all_sold} sold, {left} left; {all_missed} customers found an empty shelf");
    assert_eq!(all_made, all_sold + left, "no item appears or vanishes");
    assert!(all_missed < all_sold / 10, "the shops are kept supplied");
    Ok(())
}
