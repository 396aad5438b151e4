//! Messages to other workers: sent with risk through the lanes, or held back for the multirouter.

use std::mem;

use super::Cancellation;
use super::gvt_rounds::GvtRounds;
use super::history::{History, Sent};
use crate::executor::packet::{Packet, Signal};
use crate::executor::worker::{Deferred, Links};
use crate::gvt::Flow;
use crate::kernel::{Pending, SendCount};
use crate::model::Model;
use crate::model::order::Key;
use crate::queue::{Item, Message};

/// Where the current batch's messages go.
#[derive(Clone, Copy, PartialEq)]
enum Route {
    Direct,
    /// Each with the GVT algorithm's tag.
    Tagged,
    /// Until their causes commit, or come within Nrisk of GVT.
    Held,
    /// Their causes are final, but they wait for the end of the GVT round.
    HeldFinal,
}

/// A message, and the worker that it is for.
type Addressed<M, N> = (usize, Message<M, N>);

/// Invariant: GVT hears of every message that has left its sender and not yet arrived: of a held one through the event
/// horizon, and of one in the lanes through its tag, the balance or the least key published.
pub(super) struct Messages<'a, M: Model, N> {
    model: &'a M,
    route: Route,
    /// Whether the route is direct and nobody is tapping it.
    is_plain: bool,
    /// While an event is being timed, the receiver and time of each message that it sends.
    tapped: Option<Vec<(u32, u64)>>,
    held: Deferred<Addressed<M, N>>,
    held_final: Vec<Addressed<M, N>>,
    held_bytes: isize,
    /// The event horizon: at most the least key held back.
    horizon: Key,
    /// At most the least time and rank sent since the last publication.
    least_unpublished: u128,
}

impl<'a, M: Model, N: SendCount> Messages<'a, M, N> {
    pub fn new(model: &'a M) -> Self {
        Self {
            model,
            route: Route::Direct,
            is_plain: true,
            tapped: None,
            held: Deferred::new(),
            held_final: Vec::new(),
            held_bytes: 0,
            horizon: Key::MAX,
            least_unpublished: u128::MAX,
        }
    }

    pub fn horizon(&self) -> Key {
        self.horizon
    }

    pub fn held_bytes(&self) -> usize {
        self.held_bytes.max(0) as usize
    }

    /// For a new GVT algorithm, when nothing is in transit.
    pub fn forget_publications(&mut self) {
        self.least_unpublished = u128::MAX;
    }

    pub fn start_tapping(&mut self) {
        (self.tapped, self.is_plain) = (Some(Vec::new()), false);
    }

    pub fn stop_tapping(&mut self) -> Vec<(u32, u64)> {
        self.is_plain = self.route == Route::Direct;
        self.tapped.take().unwrap_or_default()
    }

    /// Decides for the batch that is about to run. Its messages are held unless Nrisk says that it `may_risk` them.
    pub fn choose_route(&mut self, is_safe: bool, may_risk: bool, rounds: &GvtRounds) {
        self.route = match may_risk && rounds.flow() == Flow::Open {
            false if is_safe => Route::HeldFinal,
            false => Route::Held,
            true if rounds.tags_messages() => Route::Tagged,
            true => Route::Direct,
        };
        self.is_plain = self.route == Route::Direct;
    }

    /// The event of this history entry, or a safe event, sends a message.
    #[inline(always)]
    pub fn send(
        &mut self,
        to: usize,
        message: Message<M, N>,
        entry: u64,
        links: &mut Links<M, N>,
        rounds: &mut GvtRounds,
    ) {
        if self.is_plain {
            self.put_in_lane(to, message, links)
        } else {
            self.send_indirectly(to, message, entry, links, rounds)
        }
    }

    #[inline(never)]
    fn send_indirectly(
        &mut self,
        to: usize,
        message: Message<M, N>,
        entry: u64,
        links: &mut Links<M, N>,
        rounds: &mut GvtRounds,
    ) {
        if let Some(tapped) = &mut self.tapped {
            tapped.push((message.receiver, message.time));
        }
        match self.route {
            Route::Direct | Route::Tagged => self.send_at_once(to, message, links, rounds),
            Route::Held => self.hold(to, message, Some(entry)),
            Route::HeldFinal => self.hold(to, message, None),
        }
    }

    fn hold(&mut self, to: usize, message: Message<M, N>, entry: Option<u64>) {
        self.horizon = self.horizon.min(message.key());
        self.held_bytes += message.bytes(self.model);
        match entry {
            Some(entry) => self.held.push(entry, (to, message)),
            None => self.held_final.push((to, message)),
        }
    }

    pub fn send_at_once(
        &mut self,
        to: usize,
        message: Message<M, N>,
        links: &mut Links<M, N>,
        rounds: &mut GvtRounds,
    ) {
        if rounds.tags_messages() {
            links.send(to, Packet::Signal(Signal::Tag(rounds.on_send(to, message.key()))));
        }
        self.put_in_lane(to, message, links);
    }

    #[inline(always)]
    fn put_in_lane(&mut self, to: usize, message: Message<M, N>, links: &mut Links<M, N>) {
        self.least_unpublished = self.least_unpublished.min(message.prefix());
        links.send(to, Packet::Message(message));
    }

    /// Drops the held messages of an entry that is being undone, and strikes them from its `sends`.
    pub fn discard_held<C: Cancellation<M, Count = N>>(&mut self, entry: u64, sends: &mut Vec<Sent<M, C>>) {
        // Both are in the order in which the runner passed them on.
        let mut held = self.held.withdraw(entry).peekable();
        sends.retain(|sent| {
            let discarded = held.next_if(|(_, message)| **message == sent.header);
            discarded.map(|(_, message)| self.held_bytes -= message.bytes(self.model)).is_none()
        });
    }

    /// Tells the GVT algorithm what the links have just published.
    pub fn report_publication(&mut self, rounds: &mut GvtRounds) {
        let least = mem::replace(&mut self.least_unpublished, u128::MAX);
        let (time, rank) = ((least >> 64) as u64, least as u64);
        rounds.published(if least == u128::MAX { Key::MAX } else { Key { time, rank, count: 0 } });
    }

    /// Queues what has arrived, and tells `on_horizon` of other workers' event horizons. Returns how many messages
    /// there were, unless there was no packet at all.
    pub fn receive(
        &mut self,
        links: &mut Links<M, N>,
        rounds: &mut GvtRounds,
        pending: &mut Pending<M, N>,
        mut on_horizon: impl FnMut(Key, usize),
    ) -> Option<usize> {
        let (model, mut tag, mut messages) = (self.model, None, 0);
        let has_received = links.receive(
            #[inline(always)]
            |from, packet| match packet {
                Packet::Message(message) => {
                    if let Some(tag) = tag.take() {
                        rounds.on_receive(from, message.key(), tag);
                    }
                    messages += 1;
                    pending.push(message, model);
                }
                Packet::Signal(Signal::Tag(next)) => tag = Some(next),
                Packet::Signal(Signal::Control(control)) => rounds.on_control(from, *control),
                Packet::Signal(Signal::Horizon(horizon)) => on_horizon(*horizon, from),
            },
        );
        has_received.then_some(messages)
    }

    /// After a GVT round: gives up the messages of events below `certain`, which are final, and then those of events
    /// that are now within Nrisk of GVT.
    pub fn release_held<C: Cancellation<M, Count = N>>(
        &mut self,
        certain: Key,
        nrisk: usize,
        history: &History<M, C>,
    ) -> [Vec<Addressed<M, N>>; 2] {
        let (mut committed, mut risked) = (mem::take(&mut self.held_final), Vec::new());
        (self.horizon, self.held_bytes) = (Key::MAX, 0);
        self.held.release(|entry, (to, message)| {
            if history.message(entry).is_none_or(|cause| cause.key() < certain) {
                committed.push((to, message));
            } else if entry - history.first() < nrisk as u64 {
                risked.push((to, message));
            } else {
                self.horizon = self.horizon.min(message.key());
                self.held_bytes += message.bytes(self.model);
                return Some((to, message));
            }
            None
        });
        [committed, risked]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::executor::time_warp::Aggressive;
    use crate::executor::time_warp::history::Before;
    use crate::kernel::testing::{Plain, event, lp};

    #[test]
    fn held_messages_go_when_their_causes_commit_or_come_within_nrisk_unless_undone() {
        let (mut messages, mut history) = (Messages::new(&Plain), History::<Plain, Aggressive>::after(0));
        for time in 1..=5 {
            history.append(&mut lp(), event(time, 0), |_| Before::Saved(0), 0);
            messages.hold(1, event(10 * time, 1), Some(history.last()));
        }
        let mut sends =
            [event(45, 0), event(40, 1)].map(|sent| Sent::<_, Aggressive> { header: *sent, copy: () }).into();
        messages.discard_held(4, &mut sends);
        assert_eq!((sends.len(), sends[0].header.time, messages.horizon().time), (1, 45, 10));

        let released = messages.release_held(Key::at(2), 3, &history);
        let times = released.map(|list| list.iter().map(|(_, message)| message.time).collect::<Vec<_>>());
        assert_eq!((times, messages.horizon().time), ([vec![10], vec![20, 30]], 50));
        assert_eq!(messages.held_bytes(), size_of::<Message<Plain, u64>>());
    }
}
