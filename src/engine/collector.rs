//! Merges the workers' committed output into the sequential order, on the caller's thread.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;
use std::{mem, vec};

use crossbeam_utils::CachePadded;

use super::meter::Load;
use super::settings::Plan;
use super::sink::Notice;
use super::{Error, memory};
use crate::comm::sync::{AtomicUsize, Mutex};
use crate::comm::{Team, prefetch};
use crate::model::Model;
use crate::model::order::Key;

/// The collector naps for the shorter time while output flows. Waking it for each round would cost a system
/// call and take a core from a worker.
const NAPS: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(8));

/// While a live run stands still, there is only a monitor's interrupt to look for.
const HELD_NAP: Duration = Duration::from_millis(50);

pub(super) type Deliver<'a, M> = &'a mut dyn FnMut(Notice<M>) -> Result<(), Error>;

/// One worker's batches that the collector has taken. None is used up.
type Waiting<M> = VecDeque<vec::IntoIter<Notice<M>>>;

/// Where workers leave what they have committed.
pub(super) struct PostOffice<M: Model> {
    boxes: Vec<CachePadded<Mailbox<M>>>,
    /// A worker with more bytes than this waiting for the sink processes nothing.
    pub limit: usize,
    /// In a live run, the sum of the backlogs: while there is one, every round may let output out. Relaxed
    /// throughout: the collector looks soon anyway.
    live_backlog: Option<CachePadded<AtomicUsize>>,
    collector: Thread,
}

struct Mailbox<M: Model> {
    post: Mutex<Post<M>>,
    /// Bytes posted and not yet delivered. Relaxed throughout: it only steers, and `Team::wake` has the fence
    /// that keeps a stalled worker from missing a change.
    backlog: AtomicUsize,
}

struct Post<M: Model> {
    /// In order, and none is empty.
    batches: Vec<Vec<Notice<M>>>,
    /// The worker will post nothing below this.
    watermark: Key,
    load: Load,
    is_closed: bool,
}

impl<M: Model> PostOffice<M> {
    /// The calling thread is the one that must [`collect`](Self::collect). Mailboxes beyond the team's are for other ranks.
    pub fn new(plan: &Plan<M>, workers: usize) -> Self {
        let live_backlog = plan.live.as_ref().map(|_| CachePadded::default());
        let mailbox = |_| {
            let post =
                Post { batches: Vec::new(), watermark: Key::MIN, load: Load::default(), is_closed: false };
            CachePadded::new(Mailbox { post: Mutex::new(post), backlog: AtomicUsize::default() })
        };
        let limit = memory::output_limit(plan.memory, workers);
        Self { boxes: (0..workers).map(mailbox).collect(), limit, live_backlog, collector: thread::current() }
    }

    fn open(&self, worker: usize) -> MutexGuard<'_, Post<M>> {
        self.boxes[worker].post.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hands over `bytes` worth of notices: all of this worker's that are below `watermark`. Returns whether the
    /// collector has reason to look at once.
    pub fn post(
        &self,
        worker: usize,
        notices: &mut Vec<Notice<M>>,
        bytes: usize,
        watermark: Key,
        load: Load,
    ) -> bool {
        let mut is_urgent = false;
        if bytes > 0 {
            is_urgent = self.boxes[worker].backlog.fetch_add(bytes, Relaxed) + bytes > self.limit / 2;
            self.live_backlog.as_ref().map(|backlog| backlog.fetch_add(bytes, Relaxed));
        }
        let batch = (!notices.is_empty()).then(|| mem::replace(notices, Vec::with_capacity(notices.len())));
        let mut post = self.open(worker);
        post.batches.extend(batch);
        (post.watermark, post.load) = (watermark, load);
        drop(post);
        is_urgent || self.live_backlog.as_ref().is_some_and(|backlog| backlog.load(Relaxed) > 0)
    }

    pub fn wake_collector(&self) {
        self.collector.unpark();
    }

    /// The worker has ended, well or badly.
    pub fn close(&self, worker: usize) {
        self.open(worker).is_closed = true;
        self.collector.unpark();
    }

    #[cfg(feature = "mpi")]
    pub fn is_closed(&self, worker: usize) -> bool {
        self.open(worker).is_closed
    }

    pub fn is_backed_up(&self, worker: usize) -> bool {
        self.boxes[worker].backlog.load(Relaxed) > self.limit
    }

    /// Delivers until every mailbox is closed, or a fault or the sink ends the run. After each look, the last
    /// included, `on_look` hears the key below which all is delivered and the workers' totals. It answers how long the
    /// collector may sleep.
    pub fn collect(
        &self,
        plan: &Plan<M>,
        deliver: Deliver<M>,
        team: &Team,
        mut on_look: impl FnMut(Key, &[Load]) -> Result<Duration, Error>,
    ) -> Result<(), Error> {
        let mut loads = vec![Load::default(); self.boxes.len()];
        let mut waiting: Vec<Waiting<M>> = self.boxes.iter().map(|_| VecDeque::new()).collect();
        let mut nap = NAPS.0;
        loop {
            let (mut watermark, mut is_over) = (Key::MAX, true);
            for (worker, waiting) in waiting.iter_mut().enumerate() {
                let mut post = self.open(worker);
                waiting.extend(post.batches.drain(..).map(Vec::into_iter));
                watermark = watermark.min(post.watermark);
                loads[worker] = post.load;
                is_over &= post.is_closed;
            }
            if !is_over && plan.live.as_ref().is_some_and(|live| live.desk.limit.time() == 0) {
                // Output from `init` waits for subscribers.
                watermark = Key::MIN;
            }
            let has_output = watermark > Key::MIN && waiting.iter().any(|notices| !notices.is_empty());
            for (worker, bytes) in merge(&mut waiting, watermark, deliver)?.into_iter().enumerate() {
                self.live_backlog
                    .as_ref()
                    .filter(|_| bytes > 0)
                    .map(|backlog| backlog.fetch_sub(bytes, Relaxed));
                if bytes > 0
                    && self.boxes[worker].backlog.fetch_sub(bytes, Relaxed) > self.limit
                    && worker < team.workers()
                {
                    team.wake(worker);
                }
            }
            let longest = on_look(watermark, &loads)?;
            if is_over {
                return Ok(());
            }
            nap = if has_output { NAPS.0 } else { NAPS.1.min(nap + nap / 4) };
            match plan
                .live
                .as_ref()
                .map_or(nap, |live| {
                    let most = if watermark.time >= live.desk.limit.time() { HELD_NAP } else { nap };
                    (live.on_progress)(watermark.time, loads.iter().map(|load| load.committed).sum())
                        .min(most)
                })
                .min(longest)
            {
                Duration::ZERO => thread::yield_now(),
                nap => thread::park_timeout(nap),
            }
        }
    }
}

/// Delivers all below `watermark`, and returns how many bytes that was for each worker.
fn merge<M: Model>(
    waiting: &mut [Waiting<M>],
    watermark: Key,
    deliver: Deliver<M>,
) -> Result<Vec<usize>, Error> {
    let mut delivered = vec![0; waiting.len()];
    let next = |worker: usize, batches: &Waiting<M>| {
        let key = batches.front()?.as_slice()[0].key;
        (key < watermark).then_some(Reverse((key, worker)))
    };
    let mut fronts: BinaryHeap<_> =
        waiting.iter().enumerate().filter_map(|(w, batches)| next(w, batches)).collect();
    while let Some(mut first) = fronts.peek_mut() {
        let Reverse((_, worker)) = *first;
        let batches = &mut waiting[worker];
        let notice = batches[0].next().expect("it has a front");
        prefetch(batches[0].as_slice().as_ptr().wrapping_add(8));
        if batches[0].len() == 0 {
            batches.pop_front();
        }
        delivered[worker] += notice.bytes();
        deliver(notice)?;
        match next(worker, batches) {
            Some(next) => *first = next,
            None => drop(PeekMut::pop(first)),
        }
    }
    Ok(delivered)
}
