//! Warehouses with large states on the heap, orders that own heap memory, and a block of hot LPs.

use serde::{Deserialize, Serialize};
use warpline::cli::{BuildError, Program, Setup, values};
use warpline::models::Fold;
use warpline::rand::RngExt;
use warpline::rand_distr::Exp1;
use warpline::study::Results;
use warpline::{Context, Model};

use crate::text::ratio;

/// 4 KiB of them in each state.
const ITEMS: u16 = 512;
const FULL_STOCK: u32 = 100;
const MOST_LINES: u32 = 16;
const MOST_QUANTITY: u16 = 20;
const START_ORDERS: u32 = 4;
/// One LP in this many is a hub. They have the lowest numbers, so that equal blocks of LPs are unequal work.
const LPS_PER_HUB: u32 = 16;
/// The share of orders that are for a hub. The others are for any LP.
const TO_HUB: f64 = 0.5;
const LEAST_DELAY: f64 = 0.1;

/// A workload of `warpline bench`: large states, large events and hot LPs
#[derive(clap::Args)]
pub struct Warehouses {
    /// How many warehouses there are
    #[arg(long, value_name = "N", default_value = "16384", value_parser = values::whole::<u32>)]
    pub lps: u32,
}

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct Warehouse {
    items: Vec<Item>,
    orders: u64,
    fold: Fold,
}

#[derive(Clone, Copy, Debug, Hash, Serialize, Deserialize)]
struct Item {
    stock: u32,
    refills: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Order(Vec<Line>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Line {
    item: u16,
    quantity: u16,
}

impl Warehouses {
    fn hubs(&self) -> u32 {
        self.lps.div_ceil(LPS_PER_HUB)
    }

    fn place_order(&self, cx: &mut Context<Self>) {
        let rng = cx.rng();
        let suppliers = if rng.random_bool(TO_HUB) { self.hubs() } else { self.lps };
        let supplier = rng.random_range(0..suppliers);
        let delay = LEAST_DELAY + (1.0 - LEAST_DELAY) * rng.sample::<f64, _>(Exp1);
        let lines = (0..rng.random_range(1..=MOST_LINES))
            .map(|_| Line { item: rng.random_range(0..ITEMS), quantity: rng.random_range(1..=MOST_QUANTITY) })
            .collect();
        cx.send(supplier, delay, Order(lines));
    }
}

impl Model for Warehouses {
    type Time = f64;
    type State = Warehouse;
    type Event = Order;
    type Output = ();

    fn lps(&self) -> u32 {
        self.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> Warehouse {
        (0..START_ORDERS).for_each(|_| self.place_order(cx));
        let items = vec![Item { stock: FULL_STOCK, refills: 0 }; ITEMS.into()];
        Warehouse { items, orders: 0, fold: Fold::new() }
    }

    fn handle(&self, warehouse: &mut Warehouse, order: &Order, cx: &mut Context<Self>) {
        warehouse.orders += 1;
        warehouse.fold.push(cx.now().to_bits());
        for line in &order.0 {
            // A client may inject an order for any item and quantity.
            let Some(item) = warehouse.items.get_mut(usize::from(line.item)) else { continue };
            *item = match item.stock.checked_sub(line.quantity.into()) {
                Some(stock) => Item { stock, ..*item },
                None => Item { stock: FULL_STOCK, refills: item.refills.saturating_add(1) },
            };
            warehouse.fold.push(item.stock.into());
        }
        self.place_order(cx);
    }

    fn lookahead(&self) -> f64 {
        LEAST_DELAY
    }

    fn initial_events(&self) -> u64 {
        u64::from(self.lps) * u64::from(START_ORDERS)
    }

    fn state_heap_size(&self, warehouse: &Warehouse) -> usize {
        size_of_val(&warehouse.items[..])
    }

    fn event_heap_size(&self, order: &Order) -> usize {
        size_of_val(&order.0[..])
    }
}

impl Program for Warehouses {
    type Model = Self;

    fn build(self) -> Result<Setup<Self>, BuildError> {
        Ok(Setup::new(self).until(100.0))
    }

    fn results(model: &Self, warehouses: impl Iterator<Item = Warehouse>, _: f64) -> Results {
        let orders: Vec<_> = warehouses.map(|warehouse| warehouse.orders).collect();
        let at_hubs: u64 = orders.iter().take(model.hubs() as usize).sum();
        let all: u64 = orders.iter().sum();
        Results::new().with("orders", all).with("hub_share", ratio(at_hubs as f64, all as f64))
    }
}
