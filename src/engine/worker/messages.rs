//! Messages between workers: sent with risk through the lanes, or held back for the multirouter.

use std::mem;

use super::Worker;
use super::links::{Packet, Signal};
use crate::comm::relay;
use crate::engine::cancellation::Cancellation;
use crate::engine::deferred::Deferred;
use crate::engine::envelope::Envelope;
use crate::engine::history::Sent;
use crate::gvt::Flow;
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::Item;

/// Where the current batch's messages for other workers go.
#[derive(Clone, Copy, PartialEq)]
enum Route {
    Direct,
    Tagged,
    /// Until their causes commit, or come within Nrisk of GVT.
    Held,
    /// Their causes are final, but they wait for the end of the GVT round.
    HeldFinal,
}

pub(super) struct Mail<M: Model, C: Cancellation<M>> {
    route: Route,
    /// Whether the route is direct and nobody is tapping it.
    is_plain: bool,
    /// While an event is being timed, the receiver and time of each message that it sends abroad.
    tapped: Option<Vec<(u32, u64)>>,
    held: Deferred<Envelope<M, C>>,
    held_final: Vec<Envelope<M, C>>,
    /// The event horizon: at most the least key held back.
    pub horizon: Key,
    /// At most the least time and rank sent since the last publication.
    least_unpublished: u128,
    /// Packets published minus packets received.
    pub balance: i64,
    /// Bytes of events sent abroad minus those received from there.
    pub bytes_abroad: isize,
    /// How often this worker has called the multirouter, and whether the last call is still open.
    pub routes: u64,
    pub is_routing: bool,
}

impl<M: Model, C: Cancellation<M>> Mail<M, C> {
    pub fn new() -> Self {
        Self {
            route: Route::Direct,
            is_plain: true,
            tapped: None,
            held: Deferred::new(),
            held_final: Vec::new(),
            horizon: Key::MAX,
            least_unpublished: u128::MAX,
            balance: 0,
            bytes_abroad: 0,
            routes: 0,
            is_routing: false,
        }
    }

    /// For a new GVT algorithm, when nothing is in transit.
    pub fn forget_publications(&mut self) {
        (self.least_unpublished, self.balance) = (u128::MAX, 0);
    }

    pub fn start_tapping(&mut self) {
        (self.tapped, self.is_plain) = (Some(Vec::new()), false);
    }

    pub fn stop_tapping(&mut self) -> Vec<(u32, u64)> {
        self.is_plain = self.route == Route::Direct;
        self.tapped.take().unwrap_or_default()
    }

    pub fn held_bytes(&self) -> usize {
        (self.held.len() + self.held_final.len()) * size_of::<Envelope<M, C>>()
    }

    /// Drops the held messages of an entry that is being undone, and strikes them from its `sends`.
    pub fn discard_held(&mut self, entry: u64, sends: &mut Vec<Sent<M, C>>, model: &M) {
        // Both are in the order of sending.
        let mut held = self.held.withdraw(entry).peekable();
        sends.retain(|sent| {
            let discarded = held.next_if(|message| **message == sent.header);
            discarded.map(|message| self.bytes_abroad -= message.bytes(model)).is_none()
        });
    }
}

impl<M: Model, C: Cancellation<M>> Worker<'_, M, C> {
    /// Decides for the batch that is about to run. It does not reach across Nrisk.
    pub(super) fn choose_route(&mut self, is_safe: bool) {
        let is_risk_free = self.algorithm.flow() != Flow::Open;
        self.mail.route = if is_safe && (is_risk_free || self.throttle.is_conservative()) {
            Route::HeldFinal
        } else if !is_safe && (is_risk_free || self.history.len() >= self.throttle.nrisk) {
            Route::Held
        } else if self.algorithm.tags_messages() {
            Route::Tagged
        } else {
            Route::Direct
        };
        self.mail.is_plain = self.mail.route == Route::Direct;
    }

    #[inline(always)]
    pub(super) fn send_abroad(&mut self, message: Envelope<M, C>) {
        self.mail.bytes_abroad += message.bytes(self.executor.model);
        if self.mail.is_plain { self.put_in_lane(message) } else { self.send_indirectly(message) }
    }

    #[inline(never)]
    fn send_indirectly(&mut self, message: Envelope<M, C>) {
        if let Some(tapped) = &mut self.mail.tapped {
            tapped.push((message.receiver, message.time));
        }
        if matches!(self.mail.route, Route::Direct | Route::Tagged) {
            return self.send_at_once(message);
        }
        self.mail.horizon = self.mail.horizon.min(message.key());
        if self.mail.route == Route::Held {
            self.mail.held.push(self.history.last(), message);
        } else {
            self.mail.held_final.push(message);
        }
    }

    pub(super) fn send_at_once(&mut self, message: Envelope<M, C>) {
        if self.algorithm.tags_messages() {
            let to = self.owner(&message);
            self.links.send(to, Packet::Signal(Signal::Tag(self.algorithm.on_send(to, message.key()))));
        }
        self.put_in_lane(message);
    }

    #[inline(always)]
    fn put_in_lane(&mut self, message: Envelope<M, C>) {
        self.mail.least_unpublished = self.mail.least_unpublished.min(message.prefix());
        self.links.send(self.owner(&message), Packet::Message(message));
    }

    #[inline(always)]
    fn owner(&self, message: &Envelope<M, C>) -> usize {
        self.shared.placement.locate(message.receiver).0
    }

    pub(super) fn send_control(&mut self) -> bool {
        let count = self.orders.control.len();
        self.statistics.control_messages += count as u64;
        for (to, control) in self.orders.control.drain(..) {
            self.links.send(to, Packet::Signal(Signal::Control(Box::new(control))));
        }
        // At once, since the algorithm's latency is that of its messages.
        count > 0 && self.publish()
    }

    /// Passes a lower horizon on along a tree. Were each worker to tell all others, every pair would need a lane.
    ///
    /// Once the flow is no longer open, every worker has asked for GVT, and the news would only prolong the flush.
    fn broadcast_horizon(&mut self) {
        if let Some((horizon, from)) = self.cycle.take_news().filter(|_| self.algorithm.flow() == Flow::Open)
        {
            for to in relay::neighbours(self.number, self.shared.workers()).filter(|&to| to != from) {
                self.links.send(to, Packet::Signal(Signal::Horizon(Box::new(horizon))));
            }
            self.publish();
        }
    }

    /// Publishes what was sent, then queues what has arrived. Returns whether there was either.
    pub(super) fn exchange_messages(&mut self) -> bool {
        if self.algorithm.flow() == Flow::Silent {
            return false;
        }
        let published = self.publish();
        self.shaker.stall();
        let least = mem::replace(&mut self.mail.least_unpublished, u128::MAX);
        let (time, rank) = ((least >> 64) as u64, least as u64);
        self.algorithm.published(if least == u128::MAX { Key::MAX } else { Key { time, rank, count: 0 } });
        self.shaker.stall();
        let received = self.receive(true);
        self.broadcast_horizon();
        received | published
    }

    pub(super) fn publish(&mut self) -> bool {
        let published = self.links.publish();
        self.mail.balance += published as i64;
        published > 0
    }

    /// Tags and control messages are dropped unless `gvt_is_running`.
    pub(super) fn receive(&mut self, gvt_is_running: bool) -> bool {
        let mut tag = None;
        let received = self.links.receive(
            #[inline(always)]
            |from, packet| match packet {
                Packet::Message(message) => {
                    if let Some(tag) = tag.take() {
                        self.algorithm.on_receive(from, message.key(), tag, &mut self.orders);
                    }
                    self.cycle.received += 1;
                    self.mail.bytes_abroad -= message.bytes(self.executor.model);
                    self.pending.push(message);
                }
                _ if !gvt_is_running => {}
                Packet::Signal(Signal::Tag(next)) => tag = Some(next),
                Packet::Signal(Signal::Control(control)) => self.control.push((from, *control)),
                Packet::Signal(Signal::Horizon(horizon)) => self.cycle.hear_of(*horizon, from, self.gvt),
            },
        );
        self.mail.balance -= received as i64;
        received > 0
    }

    /// After a GVT round: releases the messages of committed events, to the multirouter if `all_route`, and
    /// sends those of events that are now within Nrisk of GVT.
    pub(super) fn release_held(&mut self, all_route: bool) {
        let mut held = mem::replace(&mut self.mail.held, Deferred::new());
        let mut held_final = mem::take(&mut self.mail.held_final);
        // Not capped by the limit, which workers may read differently: the safe bound relies on all releasing alike.
        let certain = self.estimate.min(self.ends.first()).max(self.gvt);
        self.mail.horizon = Key::MAX;
        held.release(|entry, message| {
            if self.history.message(entry).is_none_or(|cause| cause.key() < certain) {
                held_final.push(message);
            } else if entry - self.history.first() < self.throttle.nrisk as u64 {
                self.send_at_once(message);
            } else {
                self.mail.horizon = self.mail.horizon.min(message.key());
                return Some(message);
            }
            None
        });
        for message in held_final.drain(..) {
            if all_route {
                self.statistics.routed += 1;
                self.links.route(self.owner(&message), message);
            } else {
                self.send_at_once(message);
            }
        }
        (self.mail.held, self.mail.held_final) = (held, held_final);
        if all_route {
            self.start_routing();
        }
    }

    pub(super) fn start_routing(&mut self) {
        self.links.nb_route();
        self.mail.routes += 1;
        self.mail.is_routing = true;
    }

    /// Returns whether the multirouter has delivered.
    pub(super) fn finish_routing(&mut self) -> bool {
        self.mail.is_routing = !self.links.finish_routing(|message| {
            self.mail.bytes_abroad -= message.bytes(self.executor.model);
            self.pending.push(message);
        });
        !self.mail.is_routing
    }
}
