//! Takes the workers' committed output to the caller's thread.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::merge::{Stream, merge};
use super::meter::Load;
use super::settings::Plan;
use super::sink::Notice;
use super::{Error, memory};
use crate::comm::Team;
use crate::comm::sync::{AtomicUsize, Mutex};
use crate::model::Model;
use crate::model::order::Key;

/// The collector naps for the shorter time while output flows. Waking it for each round would cost a system
/// call and take a core from a worker.
const NAPS: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(8));

/// While a live run stands still, there is only a monitor's interrupt to look for.
const HELD_NAP: Duration = Duration::from_millis(50);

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
        mut deliver: impl FnMut(Notice<M>) -> Result<(), Error>,
        team: &Team,
        mut on_look: impl FnMut(Key, &[Load]) -> Result<Duration, Error>,
    ) -> Result<(), Error> {
        let mut loads = vec![Load::default(); self.boxes.len()];
        let mut streams: Vec<_> = self.boxes.iter().map(|_| Stream::new()).collect();
        let mut nap = NAPS.0;
        loop {
            let (mut watermark, mut is_over) = (Key::MAX, true);
            for (worker, stream) in streams.iter_mut().enumerate() {
                let mut post = self.open(worker);
                post.batches.drain(..).for_each(|batch| stream.append(batch));
                watermark = watermark.min(post.watermark);
                loads[worker] = post.load;
                is_over &= post.is_closed;
            }
            if !is_over && plan.live.as_ref().is_some_and(|live| live.desk.limit.time() == 0) {
                // Output from `init` waits for subscribers.
                watermark = Key::MIN;
            }
            let has_output = watermark > Key::MIN && !streams.iter().all(Stream::is_empty);
            if has_output {
                merge(&mut streams, watermark, &mut deliver)?;
            }
            for (worker, bytes) in streams.iter_mut().map(Stream::take_delivered_bytes).enumerate() {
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
