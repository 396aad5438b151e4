//! A personal communication system: Choe and Tropper's mobile telephone network.

mod mesh;

use std::borrow::Borrow;

use rand::RngExt;
use rand::distr::weighted::WeightedIndex;
use rand_distr::Exp1;

use self::mesh::Mesh;
use super::error::within;
use super::{Fold, ParameterError};
use crate::{Context, Model};

/// The seconds it takes to cross a cell, 1 km wide, at 1 km/h.
const CROSSING: f64 = 3600.0;

/// Calls take channels in the cells of a wrapped hexagonal mesh, one LP a cell. Time is in seconds.
///
/// A call that finds no free channel is blocked. A call stays still or keeps to one of six directions, at a
/// uniform random speed. Where it enters a cell it is handed off, or dropped if no channel is free there.
#[derive(Clone, Debug)]
pub struct Pcs {
    mesh: Mesh,
    channels: u32,
    arrival_rate: f64,
    mean_call: f64,
    max_speed: f64,
    /// Erlang's distribution of a cell's busy channels. The run starts from it, so it needs no warm-up.
    occupancy: WeightedIndex<f64>,
}

/// What happened to the calls of one cell, or of many.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Calls {
    /// Calls in progress at time zero.
    pub initial: u64,
    /// New calls, blocked or not.
    pub attempts: u64,
    /// New calls that found no channel.
    pub blocked: u64,
    /// Calls that came in from another cell, dropped or not.
    pub hand_offs: u64,
    /// Hand-offs that found no channel.
    pub dropped: u64,
    /// Calls that ran to their end.
    pub completed: u64,
    /// Calls in progress: the busy channels.
    pub active: u64,
}

/// The state of one cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Cell {
    calls: Calls,
    fold: Fold,
}

/// The event: a call starts, ends, or crosses a border.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event(pub(super) Kind);

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Kind {
    Attempt,
    Call,
    Complete,
    Leave,
    Enter { direction: u8, speed: f32 },
}

impl Event {
    /// A new call, on top of those that the cell makes itself.
    pub fn call() -> Self {
        Self(Kind::Call)
    }
}

/// The output: a call found no free channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "lowercase"))]
pub enum LostCall {
    /// It was a new call.
    Blocked,
    /// It was being handed off.
    Dropped,
}

impl Pcs {
    /// A mesh with `dimension` cells on each side and `channels` in each cell, where nobody moves.
    ///
    /// Each cell gets `arrival_rate` new calls a second. They last `mean_call` seconds on average.
    ///
    /// # Errors
    ///
    /// Unless `dimension` is from 2 to 37,837, `channels` from 1 to 10⁶, `arrival_rate` from 10⁻⁹ to 10⁶, and `mean_call` from
    /// 10⁻⁶ to 10⁹.
    pub fn new(
        dimension: u32,
        channels: u32,
        arrival_rate: f64,
        mean_call: f64,
    ) -> Result<Self, ParameterError> {
        let mesh = Mesh::new(within(Mesh::DIMENSIONS, "dimension", dimension)?);
        let channels = within(1..=1_000_000, "channels", channels)?;
        let arrival_rate = within(1e-9..=1e6, "arrival-rate", arrival_rate)?;
        let mean_call = within(1e-6..=1e9, "mean-call", mean_call)?;
        let occupancy = erlang_distribution(channels, arrival_rate * mean_call);
        Ok(Self { mesh, channels, arrival_rate, mean_call, max_speed: 0.0, occupancy })
    }

    /// Sets the greatest speed of a call, in km/h.
    ///
    /// # Errors
    ///
    /// If it is not from 0 to 10⁵.
    pub fn max_speed(self, max_speed: f64) -> Result<Self, ParameterError> {
        // The sum turns -0.0 into 0.0.
        Ok(Self { max_speed: within(0.0..=1e5, "max-speed", max_speed)? + 0.0, ..self })
    }

    /// Erlang's B formula: the share of calls that are blocked when nobody moves.
    pub fn erlang_b(&self) -> f64 {
        let load = self.arrival_rate * self.mean_call;
        (1..=self.channels).fold(1.0, |b, channels| load * b / (f64::from(channels) + load * b))
    }

    /// Gives a channel to a new call, `distance` km from where it would leave the cell.
    #[inline]
    fn start(&self, calls: &mut Calls, distance: f64, cx: &mut Context<Self>) {
        // The seventh direction is to stay still.
        let direction = cx.rng().random_range(0..=Mesh::DIRECTIONS);
        let speed = if direction < Mesh::DIRECTIONS { cx.rng().random() } else { 0.0 };
        self.carry(calls, direction, speed, distance, cx);
    }

    /// Holds a channel until the call ends or leaves. `speed` is a share of the greatest speed.
    #[inline]
    fn carry(&self, calls: &mut Calls, direction: u8, speed: f32, distance: f64, cx: &mut Context<Self>) {
        calls.active += 1;
        // An exponential has no memory, so what is left of a call can be drawn anew in each cell.
        let remaining = self.mean_call * cx.rng().sample::<f64, _>(Exp1);
        let to_border = distance * CROSSING / (f64::from(speed) * self.max_speed);
        if to_border < remaining {
            // Telling the next cell now, and not at the border, is what gives the model its lookahead.
            let next = self.mesh.neighbour(cx.me(), direction);
            cx.send(next, to_border, Event(Kind::Enter { direction, speed }));
            cx.send(cx.me(), to_border, Event(Kind::Leave));
        } else {
            cx.send(cx.me(), remaining, Event(Kind::Complete));
        }
    }

    #[inline]
    fn await_attempt(&self, cx: &mut Context<Self>) {
        let gap = cx.rng().sample::<f64, _>(Exp1) / self.arrival_rate;
        cx.send(cx.me(), gap, Event(Kind::Attempt));
    }
}

impl Model for Pcs {
    type Time = f64;
    type State = Cell;
    type Event = Event;
    type Output = LostCall;

    fn lps(&self) -> u32 {
        self.mesh.cells
    }

    fn init(&self, cx: &mut Context<Self>) -> Cell {
        let mut calls = Calls { initial: cx.rng().sample(&self.occupancy) as u64, ..Calls::default() };
        for _ in 0..calls.initial {
            self.start(&mut calls, cx.rng().random(), cx);
        }
        self.await_attempt(cx);
        Cell { calls, fold: Fold::new() }
    }

    #[inline(always)]
    fn handle(&self, Cell { calls, fold }: &mut Cell, event: &Event, cx: &mut Context<Self>) {
        fold.push(cx.now().to_bits() ^ calls.active);
        let full = calls.active == u64::from(self.channels);
        match event.0 {
            Kind::Attempt | Kind::Call => {
                if matches!(event.0, Kind::Attempt) {
                    self.await_attempt(cx);
                }
                calls.attempts += 1;
                if full {
                    calls.blocked += 1;
                    cx.emit(LostCall::Blocked);
                } else {
                    self.start(calls, 0.5, cx);
                }
            }
            Kind::Enter { direction, speed } => {
                calls.hand_offs += 1;
                if full {
                    calls.dropped += 1;
                    cx.emit(LostCall::Dropped);
                } else {
                    self.carry(calls, direction, speed, 1.0, cx);
                }
            }
            Kind::Leave => calls.active -= 1,
            Kind::Complete => {
                calls.active -= 1;
                calls.completed += 1;
            }
        }
    }

    /// The fastest call's time from the centre of a cell to its border, and an hour at most.
    fn lookahead(&self) -> f64 {
        (0.5 * CROSSING / self.max_speed).min(3600.0)
    }

    fn initial_events(&self) -> u64 {
        let busy = self.arrival_rate * self.mean_call * (1.0 - self.erlang_b());
        (f64::from(self.mesh.cells) * (1.0 + busy)) as u64
    }
}

impl Calls {
    /// The sums over `cells`.
    pub fn of(cells: impl IntoIterator<Item = impl Borrow<Cell>>) -> Self {
        cells.into_iter().map(|cell| cell.borrow().calls).fold(Self::default(), |sum, calls| Self {
            initial: sum.initial + calls.initial,
            attempts: sum.attempts + calls.attempts,
            blocked: sum.blocked + calls.blocked,
            hand_offs: sum.hand_offs + calls.hand_offs,
            dropped: sum.dropped + calls.dropped,
            completed: sum.completed + calls.completed,
            active: sum.active + calls.active,
        })
    }

    /// The share of new calls that were blocked; 0 if there were none.
    pub fn blocking(&self) -> f64 {
        self.blocked as f64 / self.attempts.max(1) as f64
    }

    /// The share of hand-offs that were dropped; 0 if there were none.
    pub fn dropping(&self) -> f64 {
        self.dropped as f64 / self.hand_offs.max(1) as f64
    }
}

/// Poisson's distribution with mean `load`, cut off above `channels`.
fn erlang_distribution(channels: u32, load: f64) -> WeightedIndex<f64> {
    // Working outward from the most likely count keeps every weight at 1 or less.
    let mode = channels.min(load as u32) as usize;
    let mut weights = vec![1.0; channels as usize + 1];
    for busy in mode + 1..weights.len() {
        weights[busy] = weights[busy - 1] * load / busy as f64;
    }
    for busy in (1..=mode).rev() {
        weights[busy - 1] = weights[busy] * busy as f64 / load;
    }
    WeightedIndex::new(weights).expect("the weights are from 0 to 1, and the mode's is 1")
}
