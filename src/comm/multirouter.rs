//! The multirouter: every worker hands over messages for any others, and all are delivered together.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, mem, ptr};

use super::Team;
use super::outbox::{Chain, Delivery, Outbox};
use super::sync::{AtomicPtr, Slot};
use super::tree::{Alternating, Member};

/// One worker's end of a synchronous exchange of messages. It is reusable at once, and is also a barrier.
///
/// Each worker writes into a mapped segment of its own, which grows as needed. One sender's messages arrive
/// in order; senders come in no set order. Messages that are never delivered are dropped, at the latest with
/// the last endpoint.
pub struct Multirouter<T> {
    member: Member,
    outbox: Outbox<T>,
    /// What is left of a completed round. It outlasts a call only if the callback panics.
    delivery: Option<Delivery<T>>,
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
    /// For each worker and parity, a stack of the chains sent to it. Relaxed throughout: the barrier lies
    /// between the senders and the receiver, and again between the receiver and the next senders.
    inboxes: Box<[Alternating<AtomicPtr<Chain<T>>>]>,
    /// Stands for each half of each segment, because loom cannot see mapped memory. Otherwise it is nothing.
    halves: Box<[[Slot<()>; 2]]>,
    /// The segments of dropped endpoints, which others may still be reading.
    orphans: Mutex<Vec<Outbox<T>>>,
}

// SAFETY: `halves` holds no data, and the rest is atomic or locked.
unsafe impl<T: Send> Sync for Shared<T> {}

// SAFETY: each message passes to one thread, and `Shared` keeps every segment alive while any endpoint is.
unsafe impl<T: Send> Send for Multirouter<T> {}

impl Team {
    /// A new multirouter: one endpoint for each worker, in order.
    pub fn multirouter<T: Send>(&self) -> Vec<Multirouter<T>> {
        let inbox = |_| [(); 2].map(|()| AtomicPtr::new(ptr::null_mut()).into());
        let shared = Arc::new(Shared {
            inboxes: (0..self.workers()).map(inbox).collect(),
            halves: (0..self.workers()).map(|_| [(); 2].map(Slot::new)).collect(),
            orphans: Mutex::default(),
        });
        let endpoint = |member| Multirouter {
            member,
            outbox: Outbox::default(),
            delivery: None,
            shared: shared.clone(),
        };
        Member::all(self).into_iter().map(endpoint).collect()
    }
}

impl<T: Send> Multirouter<T> {
    /// Adds a message for the worker `to`, which may be this one, to the next round.
    ///
    /// # Panics
    /// If there is no such worker, if this worker is between [`nb_route`](Self::nb_route) and the end of that
    /// round, or if the system refuses the memory.
    #[inline]
    pub fn send(&mut self, to: usize, message: T) {
        assert!(!self.is_routing(), "send was called after nb_route, before nb_check returned true");
        self.member.team().check(to);
        let me = self.member.worker();
        // SAFETY: the last round is over, so `deliver` has recycled the outbox.
        unsafe {
            self.shared.halves[me][self.member.parity()].write(());
            self.outbox.push(me, to, message);
        }
    }

    /// Hands over this worker's messages and returns at once.
    ///
    /// # Panics
    /// If [`nb_check`](Self::nb_check) has not returned true since the last call.
    pub fn nb_route(&mut self) {
        assert!(!self.is_routing(), "nb_route was called again before nb_check returned true");
        let (inboxes, parity) = (&self.shared.inboxes, self.member.parity());
        // SAFETY: the last round is over, and no receiver follows a chain before we have arrived.
        unsafe {
            self.outbox.seal(|chain| (*chain).next = inboxes[(*chain).to][parity].swap(chain, Relaxed))
        };
        self.member.arrive(|_, _| {});
    }

    /// If every worker has called [`nb_route`](Self::nb_route), calls `deliver(from, message)` for each message
    /// to this one and returns true, which ends its round.
    ///
    /// If `deliver` panics, the next call goes on with the following message.
    ///
    /// # Panics
    /// If this worker is not in a round.
    pub fn nb_check(&mut self, deliver: impl FnMut(usize, T)) -> bool {
        assert!(self.is_routing(), "nb_check was called without nb_route");
        let complete = self.member.check();
        if complete {
            self.deliver(deliver);
        }
        complete
    }

    /// Hands over this worker's messages, waits for every worker, and delivers those for this one.
    ///
    /// # Panics
    /// As [`nb_route`](Self::nb_route), or if an endpoint is dropped before it joins the round.
    pub fn route(&mut self, deliver: impl FnMut(usize, T)) {
        self.nb_route();
        self.member.wait();
        self.deliver(deliver);
    }

    fn is_routing(&self) -> bool {
        self.member.is_waiting() || self.delivery.is_some()
    }

    /// Ends a round that all have joined.
    fn deliver(&mut self, mut deliver: impl FnMut(usize, T)) {
        let parity = self.member.parity() ^ 1;
        // SAFETY: a worker joins a round only when it has read all of the one before.
        unsafe { self.outbox.recycle() };
        let inbox = &self.shared.inboxes[self.member.worker()][parity];
        let delivery = self.delivery.get_or_insert_with(|| take_chains(inbox));
        // SAFETY: the senders sealed these chains before they arrived, and keep them until we arrive again.
        while let Some((from, message)) = unsafe { delivery.take() } {
            // SAFETY: as above.
            unsafe { self.shared.halves[from][parity].read() };
            deliver(from, message);
        }
        self.delivery = None;
    }
}

/// Empties an inbox that no sender is using. An empty one stays unwritten.
fn take_chains<T>(inbox: &AtomicPtr<Chain<T>>) -> Delivery<T> {
    let first = inbox.load(Relaxed);
    if !first.is_null() {
        inbox.store(ptr::null_mut(), Relaxed);
    }
    Delivery::new(first)
}

impl<T> Drop for Multirouter<T> {
    fn drop(&mut self) {
        let outbox = mem::take(&mut self.outbox);
        self.shared.orphans.lock().unwrap_or_else(PoisonError::into_inner).push(outbox);
        if let Some(delivery) = &mut self.delivery {
            // SAFETY: as in `deliver`; we never arrive again.
            while unsafe { delivery.take() }.is_some() {}
        }
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        for inbox in self.inboxes.iter().flatten() {
            let mut delivery = take_chains(inbox);
            // SAFETY: every endpoint is gone and its outbox is among the orphans. No round can have ended after
            // one whose chains are still here, so none of those has been recycled.
            while unsafe { delivery.take() }.is_some() {}
        }
    }
}

impl<T> fmt::Debug for Multirouter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multirouter").field("worker", &self.member.worker()).finish_non_exhaustive()
    }
}
