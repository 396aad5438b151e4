//! The thought experiment of Bellenot's 1985 memo on load balancing.

use super::{Fold, Work};
use crate::{Context, Model};

/// Two LPs that only ever send to themselves. The hare moves through virtual time twice as fast as the tortoise.
///
/// GVT follows the tortoise, so on a worker of its own the hare piles up history until the engine holds it back.
/// The model declares no lookahead, because one would let the hare run without history.
#[derive(Clone, Debug)]
pub struct TortoiseHare {
    racers: bool,
    unit: Work,
}

/// One of the two LPs of [`TortoiseHare`]. It is also the event that the LP keeps sending itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "lowercase"))]
pub enum Runner {
    /// LP 0.
    Tortoise,
    /// LP 1.
    Hare,
}

impl Runner {
    /// The runner's LP.
    pub fn lp(self) -> u32 {
        self as u32
    }
}

/// How far a [`Runner`] has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Track {
    steps: u64,
    fold: Fold,
}

impl Track {
    /// How many events the runner has handled.
    pub fn steps(&self) -> u64 {
        self.steps
    }
}

impl TortoiseHare {
    /// Every step costs one `unit` of work. The tortoise's are one tick long, and the hare's two.
    pub fn new(unit: Work) -> Self {
        Self { racers: false, unit }
    }

    /// The racer variant: every step is one tick long. The hare's cost one `unit` of work, and the tortoise's two.
    pub fn racers(unit: Work) -> Self {
        Self { racers: true, unit }
    }
}

impl Model for TortoiseHare {
    type Time = u64;
    type State = Track;
    type Event = Runner;
    type Output = ();

    fn lps(&self) -> u32 {
        2
    }

    fn init(&self, cx: &mut Context<Self>) -> Track {
        let runner = if cx.me() == Runner::Tortoise.lp() { Runner::Tortoise } else { Runner::Hare };
        cx.send(cx.me(), 0, runner);
        Track::default()
    }

    #[inline]
    fn handle(&self, track: &mut Track, &runner: &Runner, cx: &mut Context<Self>) {
        track.steps += 1;
        track.fold.push(cx.now());
        let (stride, units) = match (runner, self.racers) {
            (Runner::Hare, false) => (2, 1),
            (Runner::Tortoise, true) => (1, 2),
            _ => (1, 1),
        };
        (0..units).for_each(|_| self.unit.spend());
        cx.send(cx.me(), stride, runner);
    }

    fn initial_events(&self) -> u64 {
        2
    }
}
