//! A run is a series of legs, each with its own placement. Between two, it is at a committed time, with no history
//! and no thread, so LPs and their events change hands as plain values.

use std::time::Instant;

use super::cancellation::Cancellation;
use super::envelope::Envelope;
use super::lp::LpOf;
use super::meter::{Load, Meter};
use super::outcome::{Ends, Finished, States};
use super::pending::Pending;
use super::placement::Placement;
use super::settings::Plan;
use super::slab::Slab;
use super::{Statistics, Stop};
use crate::model::Model;
use crate::model::order::Key;

/// One worker's LPs, in the order of their numbers, and their pending events, timers included.
pub(super) struct Cargo<M: Model, C: Cancellation<M>> {
    lps: Vec<LpOf<M, C>>,
    events: Vec<Envelope<M, C>>,
}

/// How far a run has got.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub ends: Ends,
    pub gvt: Key,
    pub last_final: u64,
}

pub(super) type Supervisor<'a> = &'a mut dyn FnMut(&[Load]) -> bool;

pub(super) struct Leg<'a, M: Model, C: Cancellation<M>> {
    pub plan: &'a Plan<'a, M>,
    pub placement: &'a Placement,
    pub workers: usize,
    /// `None` for the first leg, which runs `init`.
    pub start: Option<(Position, Vec<Cargo<M, C>>)>,
    /// One for each worker, or none if nothing is measured.
    pub meters: &'a mut [Meter],
    /// Sees the workers' totals now and then, and answers whether the leg should end.
    pub supervisor: Option<Supervisor<'a>>,
    /// When the run began, and what earlier legs committed.
    pub started: Instant,
    pub committed: u64,
}

/// What a worker leaves at the end of a leg. All workers agree on which kind, and on its first part.
pub(super) enum Leaving<M: Model, C: Cancellation<M>> {
    Finished((Stop, u64), States<M::State>),
    Halted(Position, Cargo<M, C>),
}

pub(super) type LegResult<M, C> = (Vec<Leaving<M, C>>, Statistics);

impl<'a, M: Model, C: Cancellation<M>> Leg<'a, M, C> {
    /// The leg of a run that has no other.
    pub fn only(
        plan: &'a Plan<'a, M>,
        placement: &'a Placement,
        workers: usize,
        meters: &'a mut [Meter],
    ) -> Self {
        let (supervisor, started) = (None, Instant::now());
        Self { plan, placement, workers, start: None, meters, supervisor, started, committed: 0 }
    }
}

impl<M: Model, C: Cancellation<M>> Leaving<M, C> {
    /// What the workers of the last leg leave.
    pub fn finish(
        leavings: Vec<Self>,
        placement: Placement,
        first_worker: usize,
        statistics: Statistics,
    ) -> Finished<M::State> {
        let finished = leavings.into_iter().map(|leaving| match leaving {
            Self::Finished(ending, states) => (ending, states),
            Self::Halted(..) => unreachable!("a leg halts only when its supervisor says so"),
        });
        let (endings, states): (Vec<_>, _) = finished.unzip();
        Finished { states, first_worker, placement, stop: endings[0].0, time: endings[0].1, statistics }
    }
}

impl<M: Model, C: Cancellation<M>> Cargo<M, C> {
    /// No speculation may be left.
    pub fn pack(lps: Slab<LpOf<M, C>>, mut pending: Pending<M, C>) -> Self {
        pending.purge(|_| true);
        Self { lps: lps.into_vec(), events: std::iter::from_fn(|| pending.pop()).collect() }
    }

    pub fn events(&self) -> usize {
        self.events.len()
    }

    pub fn unpack(self, lps: &mut Slab<LpOf<M, C>>, pending: &mut Pending<M, C>) {
        for mut lp in self.lps {
            // The new worker numbers its history afresh.
            lp.newest = 0;
            lps.push(lp);
        }
        self.events.into_iter().for_each(|event| pending.push(event));
    }

    /// Deals the cargoes of the placement `old` out to the `workers` of `new`. Also returns how many LPs moved.
    pub fn deal(cargoes: Vec<Self>, old: &Placement, new: &Placement, workers: usize) -> (Vec<Self>, u32) {
        let empty = |worker| Self { lps: Vec::with_capacity(new.members(worker).len()), events: Vec::new() };
        let (mut dealt, mut moved): (Vec<Self>, _) = ((0..workers).map(empty).collect(), 0);
        let mut sources = Vec::new();
        for cargo in cargoes {
            cargo.events.into_iter().for_each(|event| dealt[new.locate(event.receiver).0].events.push(event));
            sources.push(cargo.lps.into_iter());
        }
        for lp in 0..old.lps() {
            let (from, to) = (old.locate(lp).0, new.locate(lp).0);
            dealt[to].lps.extend(sources[from].next());
            moved += u32::from(from != to);
        }
        (dealt, moved)
    }
}
