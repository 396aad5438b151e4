//! Asynchronous sends: a lane for each pair of workers that talk, and a ready list to find them by.
//!
//! A sender puts a lane on its receiver's ready list. The receiver then polls that lane itself, so further
//! batches cost no read-modify-write, and lets go of it once it has been quiet for a while.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, mem};

use crossbeam_utils::CachePadded;

use super::Team;
use super::block::Pool;
use super::lane::{Lane, Writer};
use super::sync::{AtomicPtr, LOOM, fence};
use super::table::Table;

/// Fruitless polls of a lane before its receiver lets go. They cost about as much as listing it again.
const PATIENCE: u32 = if LOOM { 1 } else { 256 };

/// One worker's end of asynchronous messaging with its whole team.
///
/// Sending never blocks and has no bound. Messages become visible in batches, at [`publish`](Self::publish),
/// and those from one sender arrive in order. Time and memory follow the traffic, not the size of the team.
/// Messages that are never received are dropped with the last endpoint.
pub struct Lanes<T> {
    writers: Table<Writer<T>>,
    /// How many messages have been sent since the last `publish`, and to whom.
    unpublished: usize,
    destinations: Vec<usize>,
    /// The incoming lanes that have been busy lately.
    polled: Vec<NonNull<Lane<T>>>,
    pool: Pool<T>,
    worker: usize,
    team: Team,
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
    /// For each worker, a stack of the lanes that want its notice.
    ready: Box<[CachePadded<AtomicPtr<Lane<T>>>]>,
    /// The lanes of dropped endpoints, which their receivers may still be reading.
    orphans: Mutex<Vec<Table<Writer<T>>>>,
}

// SAFETY: each message passes to one thread, and an endpoint's pointers are to what it alone may touch or to
// atomics. `Shared` keeps every lane alive for as long as any endpoint is.
unsafe impl<T: Send> Send for Lanes<T> {}

impl Team {
    /// A new set of lanes: one endpoint for each worker, in order.
    pub fn lanes<T: Send>(&self) -> Vec<Lanes<T>> {
        let ready = (0..self.workers()).map(|_| AtomicPtr::new(ptr::null_mut()).into()).collect();
        let shared = Arc::new(Shared { ready, orphans: Mutex::default() });
        let endpoint = |worker| Lanes {
            writers: Table::default(),
            unpublished: 0,
            destinations: Vec::new(),
            polled: Vec::new(),
            pool: Pool::new(),
            worker,
            team: self.clone(),
            shared: shared.clone(),
        };
        (0..self.workers()).map(endpoint).collect()
    }
}

impl<T: Send> Lanes<T> {
    /// Adds a message for the worker `to`, which may be this one, to the next batch.
    ///
    /// # Panics
    /// If there is no such worker.
    #[inline]
    pub fn send(&mut self, to: usize, message: T) {
        let writer = match self.writers.get(to) {
            Some(writer) if writer.has_room() => writer,
            _ => self.make_room(to),
        };
        // SAFETY: it had room, or has just made some.
        unsafe { writer.push(message) };
        self.unpublished += 1;
    }

    /// Sends a copy to every other worker.
    pub fn broadcast(&mut self, message: T)
    where
        T: Clone,
    {
        let (me, workers) = (self.worker, self.team.workers());
        for (step, copy) in (1..).zip(std::iter::repeat_n(message, workers - 1)) {
            self.send((me + step) % workers, copy);
        }
    }

    /// Makes the messages sent since the last call visible, wakes their receivers, and returns their number.
    #[inline]
    pub fn publish(&mut self) -> usize {
        if self.unpublished > 0 {
            self.publish_batches();
        }
        mem::take(&mut self.unpublished)
    }

    /// Calls `deliver(from, message)` for all that has been published to this worker, and returns how many.
    ///
    /// If `deliver` panics, the next call goes on with the following message.
    #[inline]
    pub fn receive(&mut self, mut deliver: impl FnMut(usize, T)) -> usize {
        // Relaxed: only a hint that the swap in `take_ready_list` is worth its cost.
        if !self.shared.ready[self.worker].load(Relaxed).is_null() {
            self.take_ready_list();
        }
        let (mut count, mut index) = (0, 0);
        while let Some(lane) = self.polled.get(index) {
            // SAFETY: lanes outlive every endpoint.
            let lane = unsafe { lane.as_ref() };
            let quiet = lane.reader.quiet.get().map_or(0, |polls| polls.saturating_add(1));
            lane.reader.quiet.set(Some(quiet));
            if quiet == PATIENCE + 1 {
                let_go(lane);
            }
            // SAFETY: the lane came from this worker's ready list.
            let delivered = unsafe { lane.drain(&mut self.pool, &mut deliver) };
            count += delivered;
            if quiet > PATIENCE {
                lane.reader.quiet.set(None);
                self.polled.swap_remove(index);
                continue;
            }
            if delivered > 0 {
                lane.reader.quiet.set(Some(0));
            }
            index += 1;
        }
        count
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self, to: usize) -> &mut Writer<T> {
        self.team.check(to);
        let writer = self.writers.entry(to);
        if writer.make_room(self.worker, &mut self.pool) {
            self.destinations.push(to);
        }
        writer
    }

    fn publish_batches(&mut self) {
        for &to in &self.destinations {
            self.writers.entry(to).publish();
        }
        // SeqCst: pairs with the fences in `let_go` and `Waiter::announce`. A receiver that stops polling or
        // goes to sleep sees our tail, or we see below that it has.
        fence(SeqCst);
        for to in self.destinations.drain(..) {
            let lane = self.writers.entry(to).lane();
            // SAFETY: our writer owns the lane.
            let noticed = unsafe { &lane.as_ref().listing.noticed };
            // Acquire: pairs with the store in `let_go`, after which the receiver is done with `next`.
            if noticed.load(Acquire) {
                self.team.wake_after_fence(to);
            } else {
                // Relaxed: the exchange in `list` orders it before the receiver's next store.
                noticed.store(true, Relaxed);
                // SAFETY: the lane is ours, and the receiver has let go of it.
                unsafe { list(lane, &self.shared.ready[to]) };
                self.team.wake(to);
            }
        }
    }

    #[cold]
    fn take_ready_list(&mut self) {
        // Acquire: pairs with the exchange in `list`, to see the lanes and their links.
        let mut next = self.shared.ready[self.worker].swap(ptr::null_mut(), Acquire);
        while let Some(pointer) = NonNull::new(next) {
            // SAFETY: lanes outlive every endpoint.
            let lane = unsafe { pointer.as_ref() };
            // SAFETY: the sender does not write the link again until we let go.
            next = unsafe { lane.listing.next.read() };
            // It is still there if `deliver` panicked while we were letting go.
            if lane.reader.quiet.replace(Some(0)).is_none() {
                self.polled.push(pointer);
            }
        }
    }
}

/// Pushes a lane on a ready list.
///
/// # Safety
/// The caller is the lane's sender, and the lane is on no list.
unsafe fn list<T>(lane: NonNull<Lane<T>>, ready: &AtomicPtr<Lane<T>>) {
    let mut first = ptr::null_mut();
    loop {
        // SAFETY: the receiver reads the link only once the exchange has succeeded.
        unsafe { lane.as_ref().listing.next.write(first) };
        // Release: publishes the lane and its link. Pairs with the swap in `Lanes::take_ready_list`.
        match ready.compare_exchange(first, lane.as_ptr(), Release, Relaxed) {
            Ok(_) => return,
            Err(actual) => first = actual,
        }
    }
}

/// Has the sender list the lane again with its next batch. The caller must drain it once more.
#[cold]
fn let_go<T>(lane: &Lane<T>) {
    // Release: we have read `next`. Pairs with the load in `Lanes::publish_batches`.
    lane.listing.noticed.store(false, Release);
    // SeqCst: pairs with the fence in `Lanes::publish_batches`.
    fence(SeqCst);
}

impl<T> Drop for Lanes<T> {
    fn drop(&mut self) {
        let mut orphans = self.shared.orphans.lock().unwrap_or_else(PoisonError::into_inner);
        orphans.push(mem::take(&mut self.writers));
    }
}

impl<T> fmt::Debug for Lanes<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lanes").field("worker", &self.worker).finish_non_exhaustive()
    }
}
