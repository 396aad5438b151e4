//! A worker's ends of the four operations when the team is one of several, each in its own rank.
//!
//! Each goes in three stages: through shared memory to the gateway, through MPI between gateways, and through shared
//! memory again. So the workers share nothing but the primitives that loom checks. All ranks have equal teams, and
//! workers are numbered rank by rank.

use std::sync::{Arc, Mutex};

use super::{Bag, Channel, Parcel, Rounds, World, lock};
use crate::comm::{Lanes, Multirouter, Reduce, Reduction, Synchronize, Team};

/// The multirouter between gateways: a string for each rank, and then one from each.
pub(crate) type Exchange = Rounds<Vec<Vec<u8>>>;

/// Where the gateway is in a round.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Gathering,
    Crossing,
    Scattering,
}

pub(crate) struct SpanningReduction<T> {
    gather: Reduction<T>,
    scatter: Reduction<Option<T>>,
    gateway: Option<(Rounds<Option<T>>, Stage)>,
}

impl<T: Copy + Send> SpanningReduction<T> {
    /// `combine` acts within the rank, and `across` between ranks.
    pub fn team(team: &Team, combine: fn(T, T) -> T, across: &Rounds<Option<T>>) -> Vec<Self> {
        let mut gateway = Some((across.clone(), Stage::Gathering));
        let ends = team.reduction(combine).into_iter().zip(team.reduction(Option::or));
        ends.map(|(gather, scatter)| Self { gather, scatter, gateway: gateway.take() }).collect()
    }

    /// Returns `Some` once the gateway has handed on the result.
    fn cross(&mut self, may_finish: bool) -> Option<()> {
        let Some((across, stage)) = &mut self.gateway else { return Some(()) };
        if *stage == Stage::Gathering {
            across.start(Some(self.gather.nb_check()?));
            *stage = Stage::Crossing;
        }
        if *stage == Stage::Crossing && may_finish {
            self.scatter.nb_start(across.test()?);
            *stage = Stage::Scattering;
        }
        Some(())
    }
}

impl<T: Copy + Send> Reduce<T> for SpanningReduction<T> {
    fn nb_start(&mut self, value: T) {
        self.gather.nb_start(value);
        match &mut self.gateway {
            Some((_, stage)) => *stage = Stage::Gathering,
            None => self.scatter.nb_start(None),
        }
        self.cross(false);
    }

    fn nb_check(&mut self) -> Option<T> {
        self.cross(true)?;
        let result = self.scatter.nb_check()?;
        if self.gateway.is_none() {
            self.gather.nb_check().expect("the gateway has seen it complete");
        }
        result
    }
}

impl Synchronize for SpanningReduction<()> {
    fn nb_sync(&mut self) {
        self.nb_start(());
    }

    fn nb_check(&mut self) -> bool {
        Reduce::nb_check(self).is_some()
    }
}

/// The multirouter, for workers of other ranks.
pub(crate) struct SpanningRouter {
    pub bag: Bag,
    me: usize,
    workers: usize,
    gather: Multirouter<Parcel>,
    scatter: Multirouter<Parcel>,
    gateway: Option<(Exchange, Stage)>,
}

impl SpanningRouter {
    pub fn team(team: &Team, world: &World, across: &Exchange) -> Vec<Self> {
        let (workers, mut gateway) = (team.workers(), Some((across.clone(), Stage::Gathering)));
        let ends = team.multirouter().into_iter().zip(team.multirouter()).zip(world.rank() * workers..);
        let end = |((gather, scatter), me)| Self {
            bag: Bag::default(),
            me,
            workers,
            gather,
            scatter,
            gateway: gateway.take(),
        };
        ends.map(end).collect()
    }

    /// Hands over what is in the bag.
    pub fn nb_route(&mut self) {
        self.bag.drain(|to, bytes| self.gather.send(0, Parcel { from: self.me, to, bytes }));
        self.gather.nb_route();
        match &mut self.gateway {
            Some((_, stage)) => *stage = Stage::Gathering,
            None => self.scatter.nb_route(),
        }
    }

    /// Returns `Some` once the gateway has handed on the parcels.
    fn cross(&mut self) -> Option<()> {
        let Some((across, stage)) = &mut self.gateway else { return Some(()) };
        if *stage == Stage::Gathering {
            let mut bundles = Vec::new();
            let bundle = |_, parcel: Parcel| {
                let rank = parcel.to / self.workers;
                bundles.resize(bundles.len().max(rank + 1), Vec::new());
                parcel.pack(&mut bundles[rank]);
            };
            self.gather.nb_check(bundle).then_some(())?;
            across.start(bundles);
            *stage = Stage::Crossing;
        }
        if *stage == Stage::Crossing {
            for parcel in across.test()?.iter().flat_map(|bundle| Parcel::unpack(bundle)) {
                self.scatter.send(parcel.to % self.workers, parcel);
            }
            self.scatter.nb_route();
            *stage = Stage::Scattering;
        }
        Some(())
    }

    pub fn nb_check(&mut self, mut deliver: impl FnMut(Parcel)) -> bool {
        let is_over = self.cross().is_some() && self.scatter.nb_check(|_, parcel| deliver(parcel));
        if is_over && self.gateway.is_none() {
            assert!(self.gather.nb_check(|_, _| ()), "the gateway has seen it complete");
        }
        is_over
    }
}

/// Asynchronous sends to workers of other ranks. The gateway sends each rank one message a pass, for all its workers.
pub(crate) struct SpanningLanes {
    pub bag: Bag,
    me: usize,
    workers: usize,
    outbound: Lanes<Parcel>,
    inbound: Lanes<Parcel>,
    gateway: Option<(Arc<Mutex<Channel>>, Bag)>,
}

impl SpanningLanes {
    pub fn team(team: &Team, world: &World, across: &Arc<Mutex<Channel>>) -> Vec<Self> {
        let (workers, mut gateway) = (team.workers(), Some((across.clone(), Bag::default())));
        let ends = team.lanes().into_iter().zip(team.lanes()).zip(world.rank() * workers..);
        let end = |((outbound, inbound), me)| Self {
            bag: Bag::default(),
            me,
            workers,
            outbound,
            inbound,
            gateway: gateway.take(),
        };
        ends.map(end).collect()
    }

    /// Hands over what is in the bag.
    pub fn publish(&mut self) {
        self.bag.drain(|to, bytes| self.outbound.send(0, Parcel { from: self.me, to, bytes }));
        self.outbound.publish();
        self.send_bundles();
    }

    fn send_bundles(&mut self) -> bool {
        let Some((channel, bundles)) = &mut self.gateway else { return false };
        let parcels = self.outbound.receive(|_, parcel| parcel.pack(bundles.to(parcel.to / self.workers)));
        bundles.drain(|rank, bundle| lock(channel).send(rank, bundle));
        parcels > 0
    }

    /// The gateway's part, which it must play whatever else it is waiting for. Returns whether any parcel moved.
    pub fn relay(&mut self) -> bool {
        let has_sent = self.send_bundles();
        let Some((channel, _)) = &self.gateway else { return false };
        let mut channel = lock(channel);
        while let Some((_, bundle)) = channel.receive() {
            Parcel::unpack(&bundle).for_each(|parcel| self.inbound.send(parcel.to % self.workers, parcel));
        }
        (self.inbound.publish() > 0) | has_sent
    }

    pub fn receive(&mut self, mut deliver: impl FnMut(Parcel)) {
        self.inbound.receive(|_, parcel| deliver(parcel));
    }
}
