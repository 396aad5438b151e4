//! Messages to other workers that are held back, so that they need no antimessage if their event is undone.

use super::cancellation::{Cancellation, Sent};
use super::history::History;
use crate::executor::time_warp::shard::Release;
use crate::executor::worker::Deferred;
use crate::model::Model;
use crate::queue::MessageOf;

/// A message that waits, and the worker that it is for.
pub(super) struct Held<M: Model, N> {
    pub to: usize,
    pub message: MessageOf<M, N>,
}

/// What becomes of a held message after a GVT round.
pub(super) enum Fate<'a, M: Model, N> {
    /// Its event is final.
    Final(Held<M, N>),
    /// Its event is now within Nrisk of GVT.
    Risked(Held<M, N>),
    StillHeld(&'a MessageOf<M, N>),
}

pub(super) struct HeldMessages<M: Model, N> {
    /// Of speculative events.
    speculative: Deferred<Held<M, N>>,
    /// Of safe events, until the end of the GVT round.
    certain: Vec<Held<M, N>>,
}

impl<M: Model, N: Copy + Ord + Into<u128>> HeldMessages<M, N> {
    pub fn new() -> Self {
        Self { speculative: Deferred::new(), certain: Vec::new() }
    }

    /// `entry` is its event's number in the history, unless that event is safe.
    pub fn hold(&mut self, entry: Option<u64>, held: Held<M, N>) {
        match entry {
            Some(entry) => self.speculative.push(entry, held),
            None => self.certain.push(held),
        }
    }

    /// Tells `take` the fate of every message. The final ones come last.
    pub fn release<C>(&mut self, release: Release, history: &History<M, C>, mut take: impl FnMut(Fate<M, N>))
    where
        C: Cancellation<M::Event, Count = N>,
    {
        self.speculative.release(|entry, held| {
            if history.message(entry).is_none_or(|cause| cause.key() < release.certain) {
                self.certain.push(held);
            } else if entry - history.first() < release.nrisk as u64 {
                take(Fate::Risked(held));
            } else {
                take(Fate::StillHeld(&held.message));
                return Some(held);
            }
            None
        });
        for held in self.certain.drain(..) {
            take(Fate::Final(held));
        }
    }

    /// The event of this history `entry` is being undone. Its held messages go to `discard`, and leave its `sends`.
    pub fn withdraw<C>(
        &mut self,
        entry: u64,
        sends: &mut Vec<Sent<M::Event, C>>,
        mut discard: impl FnMut(MessageOf<M, N>),
    ) where
        C: Cancellation<M::Event, Count = N>,
    {
        // Both lists are in the order in which the runner passed the messages on.
        let mut held = self.speculative.withdraw(entry).peekable();
        sends.retain(|sent| {
            let Some(never_sent) = held.next_if(|held| *held.message == sent.header) else { return true };
            discard(never_sent.message);
            false
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::executor::time_warp::Aggressive;
    use crate::executor::time_warp::typed::history::Before;
    use crate::kernel::testing::{Plain, event, lp};
    use crate::model::order::Key;

    #[test]
    fn held_messages_go_when_their_causes_commit_or_come_within_nrisk_unless_undone() {
        let (mut messages, mut history) = (HeldMessages::new(), History::<Plain, Aggressive>::after(0));
        for time in 1..=5 {
            history.append(&mut lp(), event(time, 0), |_| Before::Saved(0), 0);
            messages.hold(Some(history.last()), Held { to: 1, message: event(10 * time, 1) });
        }
        let mut sends =
            [event(45, 0), event(40, 1)].map(|sent| Sent::<_, Aggressive> { header: *sent, copy: () }).into();
        let mut discarded = Vec::new();
        messages.withdraw(4, &mut sends, |message| discarded.push(message.time));
        assert_eq!((sends.len(), sends[0].header.time, discarded), (1, 45, vec![40]));

        let mut fates = Vec::new();
        messages.release(Release { certain: Key::at(2), nrisk: 3, is_routed: true }, &history, |fate| {
            fates.push(match fate {
                Fate::Final(held) => ("final", held.message.time),
                Fate::Risked(held) => ("risked", held.message.time),
                Fate::StillHeld(message) => ("held", message.time),
            });
        });
        assert_eq!(fates, [("risked", 20), ("risked", 30), ("held", 50), ("final", 10)]);
    }
}
