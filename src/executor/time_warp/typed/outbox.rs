//! Messages to other workers: sent with risk through the lanes, or held back for the multirouter.

use super::cancellation::{Cancellation, Sent};
use super::held::{Fate, Held, HeldMessages};
use super::history::History;
use super::speculation::{Outlet, Rollback};
use crate::executor::signal::Signal;
use crate::executor::time_warp::routing::Route;
use crate::executor::time_warp::shard::{Outside, Release};
use crate::executor::worker::typed::Endpoints;
use crate::kernel::SendCount;
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::MessageOf;

/// All that carries a Time Warp worker's values away.
pub(super) struct Outbox<'a, M: Model, N: SendCount> {
    pub endpoints: Endpoints<'a, M, N>,
    held: HeldMessages<M, N>,
}

impl<'a, M: Model, N: SendCount> Outbox<'a, M, N> {
    pub fn new(endpoints: Endpoints<'a, M, N>) -> Self {
        Self { endpoints, held: HeldMessages::new() }
    }

    /// The event of this history entry, or a safe event, sends a message by any route but the plain one.
    #[inline(never)]
    fn send_indirectly(&mut self, to: usize, message: MessageOf<M, N>, entry: u64, outside: &mut Outside) {
        let route = outside.routing.route_of(message.receiver, message.time);
        if let Route::Direct | Route::Tagged = route {
            return send_at_once(&mut self.endpoints, to, message, outside);
        }
        outside.routing.note_held(message.key(), message.bytes(self.endpoints.model));
        self.held.hold(matches!(route, Route::Held).then_some(entry), Held { to, message });
    }

    /// After a GVT round: gives up the messages of events that are final, and those of events that are now within Nrisk of
    /// GVT.
    pub fn release<C>(&mut self, release: Release, history: &History<M, C>, outside: &mut Outside)
    where
        C: Cancellation<M::Event, Count = N>,
    {
        let Self { endpoints, held } = self;
        outside.routing.forget_held();
        held.release(release, history, |fate| match fate {
            Fate::Final(Held { to, message }) if release.is_routed => {
                endpoints.mail.route(to, message, endpoints.model)
            }
            Fate::Final(Held { to, message }) | Fate::Risked(Held { to, message }) => {
                send_at_once(endpoints, to, message, outside)
            }
            Fate::StillHeld(message) => {
                outside.routing.note_held(message.key(), message.bytes(endpoints.model))
            }
        });
    }
}

/// Puts a message in its lane, after its tag if the GVT algorithm has tags.
#[inline(never)]
fn send_at_once<M: Model, N: SendCount>(
    endpoints: &mut Endpoints<M, N>,
    to: usize,
    message: MessageOf<M, N>,
    outside: &mut Outside,
) {
    if outside.rounds.tags_messages() {
        endpoints.mail.send_signal(to, Signal::Tag(outside.rounds.on_send(to, message.key())));
    }
    outside.routing.note_sent(message.time, message.rank);
    endpoints.mail.send_out_of_line(to, message, endpoints.model);
}

/// The rest of a worker, as its speculation sees it.
pub(super) struct Surroundings<'s, 'a, 'o, M: Model, N: SendCount> {
    pub outbox: &'s mut Outbox<'a, M, N>,
    pub outside: &'s mut Outside<'o>,
}

impl<M: Model, C: Cancellation<M::Event>> Outlet<M, C> for Surroundings<'_, '_, '_, M, C::Count> {
    #[inline(always)]
    fn send(&mut self, to: usize, message: MessageOf<M, C::Count>, entry: u64) {
        if self.outside.routing.is_plain() {
            let endpoints = &mut self.outbox.endpoints;
            self.outside.routing.note_sent(message.time, message.rank);
            endpoints.mail.send(to, message, endpoints.model);
        } else {
            self.outbox.send_indirectly(to, message, entry, self.outside);
        }
    }

    fn send_antimessage(&mut self, to: usize, antimessage: MessageOf<M, C::Count>) {
        let counts = &mut self.outside.worker.measurements.counts;
        counts.antimessages += 1;
        self.outside.rounds_at_antimessage = counts.gvt_rounds;
        send_at_once(&mut self.outbox.endpoints, to, antimessage, self.outside);
    }

    fn withdraw(&mut self, entry: u64, event: Key, lp: u32, sends: &mut Vec<Sent<M::Event, C>>) {
        let Outbox { endpoints, held } = &mut *self.outbox;
        self.outside.worker.uncommitted.withdraw(entry, event, lp, endpoints.outputs());
        held.withdraw(entry, sends, |message| {
            self.outside.routing.note_discarded(message.bytes(endpoints.model))
        });
    }

    fn note_rollback(&mut self, Rollback { lp, key, events, coasted, cause }: Rollback) {
        let measurements = &mut self.outside.worker.measurements;
        measurements.counts.rolled_back += events;
        measurements.counts.coasted += coasted;
        if let Some(meter) = &mut measurements.meter {
            meter.roll_back(lp, key, events, cause);
        }
    }
}
