//! A worker's ends of the communication primitives. Workers are numbered through all ranks.

use std::ops::Range;

#[cfg(feature = "mpi")]
use super::far::Far;
use super::meeting::Minutes;
use crate::comm::{Lanes, Multirouter, Reduce};
use crate::engine::cancellation::Cancellation;
use crate::engine::envelope::Envelope;
use crate::engine::parallel::Shared;
use crate::gvt::{Control, Tag};
use crate::model::Model;
use crate::model::order::Key;

/// What travels in a lane. With the rare kinds nested and boxed, a packet is no larger than a message.
pub(super) enum Packet<M: Model, C: Cancellation<M>> {
    Message(Envelope<M, C>),
    Signal(Signal),
}

#[cfg_attr(feature = "mpi", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Signal {
    /// The GVT algorithm's tag for the message that follows.
    Tag(Tag),
    Control(Box<Control>),
    /// Some worker has crossed its event horizon, here.
    Horizon(Box<Key>),
}

pub(crate) struct Links<'a, M: Model, C: Cancellation<M>> {
    /// The workers that share this one's memory.
    near: Range<usize>,
    lanes: Lanes<Packet<M, C>>,
    router: Multirouter<Envelope<M, C>>,
    pub(super) meetings: Box<dyn Reduce<Minutes> + 'a>,
    #[cfg(feature = "mpi")]
    pub(super) far: Option<Box<Far<'a, M>>>,
}

impl<'a, M: Model, C: Cancellation<M>> Links<'a, M, C> {
    pub fn for_team(shared: &'a Shared<'a, M>) -> Vec<Self> {
        let (team, first) = (&shared.team, shared.plan.first_worker());
        let ends = team.lanes().into_iter().zip(team.multirouter()).zip(team.reduction(Minutes::merge));
        let links = ends.map(|((lanes, router), meetings)| Self {
            near: first..first + team.workers(),
            lanes,
            router,
            meetings: Box::new(meetings),
            #[cfg(feature = "mpi")]
            far: None,
        });
        #[cfg(feature = "mpi")]
        if let Some(network) = shared.plan.network {
            let ends = links.zip(Far::for_team(network, shared.plan.model, team));
            return ends.map(|(near, (far, meetings))| Self { far: Some(far), meetings, ..near }).collect();
        }
        links.collect()
    }

    #[cfg(feature = "mpi")]
    #[inline(always)]
    fn far_for(&mut self, to: usize) -> Option<&mut Far<'a, M>> {
        self.far.as_deref_mut().filter(|_| !self.near.contains(&to))
    }

    #[inline(always)]
    pub(super) fn send(&mut self, to: usize, packet: Packet<M, C>) {
        #[cfg(feature = "mpi")]
        if let Some(far) = self.far_for(to) {
            return far.send(to, packet);
        }
        self.lanes.send(if cfg!(feature = "mpi") { to - self.near.start } else { to }, packet);
    }

    /// Returns how many packets that made visible.
    pub(super) fn publish(&mut self) -> usize {
        let published = self.lanes.publish();
        #[cfg(feature = "mpi")]
        let published = published + self.far.as_mut().map_or(0, |far| far.publish());
        published
    }

    /// Returns how many packets there were.
    #[inline(always)]
    pub(super) fn receive(&mut self, mut deliver: impl FnMut(usize, Packet<M, C>)) -> usize {
        let received = self.lanes.receive(
            #[inline(always)]
            |from, packet| deliver(self.near.start + from, packet),
        );
        #[cfg(feature = "mpi")]
        let received = received + self.far.as_mut().map_or(0, |far| far.receive(deliver));
        received
    }

    /// Adds a message to the multirouter's next round.
    pub(super) fn route(&mut self, to: usize, message: Envelope<M, C>) {
        #[cfg(feature = "mpi")]
        if let Some(far) = self.far_for(to) {
            return far.route(to, &message);
        }
        self.router.send(to - self.near.start, message);
    }

    pub(super) fn nb_route(&mut self) {
        self.router.nb_route();
        #[cfg(feature = "mpi")]
        self.far.iter_mut().for_each(|far| far.nb_route());
    }

    /// Returns whether the round is over. Some messages may be delivered before it is.
    pub(super) fn finish_routing(&mut self, mut deliver: impl FnMut(Envelope<M, C>)) -> bool {
        #[cfg(feature = "mpi")]
        if self.far.as_mut().is_some_and(|far| !far.finish_routing(&mut deliver)) {
            return false;
        }
        self.router.nb_check(|_, message| deliver(message))
    }

    /// Bytes of events sent to other ranks minus those received from there. No memory bound counts them in transit.
    pub(super) fn exported(&self) -> isize {
        #[cfg(feature = "mpi")]
        if let Some(far) = &self.far {
            return far.exported;
        }
        0
    }
}
