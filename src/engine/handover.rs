//! A run is a series of legs, each with its own placement. Between two, it is at a committed time, with no history
//! and no thread, so LPs and their events change hands as plain values. Each old worker packs its own, and each new
//! one deals out a share of them and unpacks its own, so no thread handles them all.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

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
use crate::comm::sync::Mutex;
use crate::model::Model;
use crate::model::order::Key;

/// One worker's LPs, in the order of their numbers, and their pending events, timers included.
pub(super) struct Cargo<M: Model, C: Cancellation<M>> {
    lps: Vec<LpOf<M, C>>,
    events: Vec<Envelope<M, C>>,
    /// How long it took to pack.
    pub packing: Duration,
}

/// What one leg leaves to the next.
pub(super) struct Handover<M: Model, C: Cancellation<M>> {
    pub position: Position,
    /// The placement that the cargoes come from.
    pub old: Placement,
    /// One for each new worker.
    docks: Vec<Mutex<Dock<M, C>>>,
}

/// Both lists say which old worker each cargo comes from.
struct Dock<M: Model, C: Cancellation<M>> {
    to_deal: Vec<(usize, Cargo<M, C>)>,
    dealt: Vec<(usize, Cargo<M, C>)>,
    /// How many of the LPs dealt here had another worker.
    moved: u32,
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
    pub start: Option<&'a Handover<M, C>>,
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
        let began = Instant::now();
        pending.purge(|_| true);
        let (lps, events) = (lps.into_vec(), std::iter::from_fn(|| pending.pop()).collect());
        Self { lps, events, packing: began.elapsed() }
    }

    /// Splits it among the workers of `new` that get any of it. `members` are the numbers of its LPs.
    fn split(self, members: impl Iterator<Item = u32>, new: &Placement) -> BTreeMap<usize, Self> {
        let mut runs: Vec<(usize, usize)> = Vec::new();
        for to in members.map(|lp| new.locate(lp).0) {
            match runs.last_mut() {
                Some((last, len)) if *last == to => *len += 1,
                _ => runs.push((to, 1)),
            }
        }
        if let [(to, _)] = runs[..] {
            return BTreeMap::from([(to, self)]);
        }
        let mut sizes = BTreeMap::<usize, usize>::new();
        runs.iter().for_each(|&(to, len)| *sizes.entry(to).or_default() += len);
        let empty = |lps| Self { lps: Vec::with_capacity(lps), events: Vec::new(), packing: Duration::ZERO };
        let mut parts: BTreeMap<_, _> = sizes.into_iter().map(|(to, lps)| (to, empty(lps))).collect();
        let mut lps = self.lps.into_iter();
        for (to, len) in runs {
            parts.get_mut(&to).expect("it was counted").lps.extend(lps.by_ref().take(len));
        }
        drop(lps);
        for event in self.events {
            parts
                .get_mut(&new.locate(event.receiver).0)
                .expect("an event goes with its LP")
                .events
                .push(event);
        }
        parts
    }
}

impl<M: Model, C: Cancellation<M>> Handover<M, C> {
    /// From the cargo of each worker of `old`, for a leg on so many `workers`.
    pub fn new(position: Position, old: Placement, cargoes: Vec<Cargo<M, C>>, workers: usize) -> Self {
        let mut docks: Vec<_> =
            (0..workers).map(|_| Dock { to_deal: Vec::new(), dealt: Vec::new(), moved: 0 }).collect();
        let before = cargoes.len();
        for (from, cargo) in cargoes.into_iter().enumerate() {
            // In blocks, that worker keeps much of it.
            docks[from * workers / before].to_deal.push((from, cargo));
        }
        Self { position, old, docks: docks.into_iter().map(Mutex::new).collect() }
    }

    fn dock(&self, worker: usize) -> MutexGuard<'_, Dock<M, C>> {
        self.docks[worker].lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Deals out this worker's share of the cargoes.
    pub fn deal(&self, worker: usize, new: &Placement) {
        let cargoes = mem::take(&mut self.dock(worker).to_deal);
        for (from, cargo) in cargoes {
            for (to, part) in cargo.split(self.old.members(from), new) {
                let mut dock = self.dock(to);
                dock.moved += if to == from { 0 } else { part.lps.len() as u32 };
                dock.dealt.push((from, part));
            }
        }
    }

    /// Once every worker has dealt: adds this one's LPs to `lps`, and returns their events.
    pub fn unpack<'a>(
        &self,
        worker: usize,
        new: &Placement,
        model: &'a M,
        lps: &mut Slab<LpOf<M, C>>,
    ) -> Pending<'a, M, C> {
        let parts = mem::take(&mut self.dock(worker).dealt);
        let mut pending = Pending::new(model, parts.iter().map(|(_, part)| part.events.len()).sum());
        let mut sources = BTreeMap::new();
        for (from, part) in parts {
            part.events.into_iter().for_each(|event| pending.push(event));
            sources.insert(from, part.lps.into_iter());
        }
        for number in new.members(worker) {
            let source = sources.get_mut(&self.old.locate(number).0);
            let mut lp = source.and_then(Iterator::next).expect("every LP has been dealt");
            // The new worker numbers its history afresh.
            lp.newest = 0;
            lps.push(lp);
        }
        pending
    }

    /// How many LPs have changed hands.
    pub fn moved(&self) -> u32 {
        (0..self.docks.len()).map(|worker| self.dock(worker).moved).sum()
    }
}
