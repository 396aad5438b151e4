//! Where workers leave what they have committed, for the *collector*: the calling thread, which delivers it.
//!
//! The queues last for the whole run, so one phase can follow another while the collector is busy in the sink.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{MutexGuard, PoisonError};
use std::thread::{self, Thread};

use crossbeam_utils::CachePadded;

use crate::comm::sync::{AtomicUsize, Mutex};
use crate::kernel::meter::Load;
use crate::kernel::{Error, Notice};
use crate::model::order::Key;

/// The values of the outputs that have been posted, as the collector sees them. Each queue's are in the order of its notices.
pub(crate) trait OutputValues {
    /// Calls the sink with the next value of `queue`, which `lp` emitted at `time`.
    fn deliver(&mut self, queue: usize, time: u64, lp: u32) -> Result<(), Error>;
    /// Takes the next value of `queue` for rank 0, and appends it to `bytes`.
    #[cfg(feature = "mpi")]
    fn encode_next(&mut self, queue: usize, bytes: &mut Vec<u8>) -> Result<(), Error>;
    /// Takes another rank's value off the front of `bytes`, and makes it the last of `queue`. Returns what it takes in memory.
    #[cfg(feature = "mpi")]
    fn decode_last(&mut self, queue: usize, bytes: &mut &[u8]) -> Result<usize, Error>;
}

/// One for each worker that the run may have and, on rank 0, one more for each other rank.
pub(crate) struct OutputQueues {
    queues: Vec<CachePadded<Queue>>,
    workers: usize,
    limit: usize,
    /// In a live run, the sum of the backlogs: while there is one, every round may let output out. Relaxed
    /// throughout: the collector looks soon anyway.
    live_backlog: Option<CachePadded<AtomicUsize>>,
    collector: Thread,
}

#[derive(Default)]
struct Queue {
    posted: Mutex<Posted>,
    /// Bytes posted and not yet delivered. Relaxed throughout: it only steers, and `Team::wake` has the fence
    /// that keeps a stalled worker from missing a change.
    backlog: AtomicUsize,
    /// How many notices those are. Relaxed: it only steers.
    waiting: AtomicUsize,
}

#[derive(Default)]
struct Posted {
    /// They are in order, and none is empty.
    batches: Vec<Vec<Notice>>,
    watermark: Key,
    /// The worker's totals in this phase.
    load: Load,
    /// What it committed in earlier phases.
    committed_before: u64,
    is_closed: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct QueueStatus {
    /// Nothing below this will be posted.
    pub watermark: Key,
    /// The events that its worker has committed, since the queues were last opened.
    pub committed: u64,
    pub is_closed: bool,
}

/// A number of notices, and what they take.
#[derive(Clone, Copy, Default)]
pub(crate) struct Amount {
    pub notices: usize,
    pub bytes: usize,
}

impl OutputQueues {
    /// The calling thread is the collector. Each queue may have `limit` bytes waiting.
    pub fn new(workers: usize, other_ranks: usize, limit: usize, is_live: bool) -> Self {
        Self {
            queues: (0..workers + other_ranks).map(|_| CachePadded::default()).collect(),
            workers,
            limit,
            live_backlog: is_live.then(CachePadded::default),
            collector: thread::current(),
        }
    }

    pub fn len(&self) -> usize {
        self.queues.len()
    }

    /// A worker with more bytes than this waiting for the sink processes nothing.
    #[inline]
    pub fn limit(&self) -> usize {
        self.limit
    }

    fn posted(&self, queue: usize) -> MutexGuard<'_, Posted> {
        self.queues[queue].posted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A phase is about to begin on so many `workers`, from a cut at `gvt`. All before that has been posted.
    ///
    /// The collector reads queue 0 first. So if it sees a watermark of this phase there, it sees this change in the others.
    pub fn begin_phase(&self, workers: usize, gvt: Key) {
        for queue in 0..self.workers {
            let mut posted = self.posted(queue);
            posted.committed_before += mem::take(&mut posted.load).committed;
            posted.watermark = if queue < workers { gvt } else { Key::MAX };
        }
    }

    /// Hands over `bytes` worth of notices: all of this worker's that are below `watermark`. Returns whether the
    /// collector has reason to look at once.
    pub fn post(
        &self,
        queue: usize,
        notices: &mut Vec<Notice>,
        bytes: usize,
        watermark: Key,
        load: Load,
    ) -> bool {
        let (mut is_urgent, mut batch) = (false, None);
        if !notices.is_empty() {
            is_urgent = self.queues[queue].backlog.fetch_add(bytes, Relaxed) + bytes > self.limit / 2;
            self.queues[queue].waiting.fetch_add(notices.len(), Relaxed);
            if let Some(backlog) = &self.live_backlog {
                backlog.fetch_add(bytes, Relaxed);
            }
            batch = Some(mem::replace(notices, Vec::with_capacity(notices.len())));
        }
        let mut posted = self.posted(queue);
        posted.batches.extend(batch);
        (posted.watermark, posted.load) = (watermark, load);
        drop(posted);
        is_urgent || self.live_backlog.as_ref().is_some_and(|backlog| backlog.load(Relaxed) > 0)
    }

    /// The totals that a worker last posted in this phase.
    pub fn load(&self, worker: usize) -> Load {
        self.posted(worker).load
    }

    pub fn wake_collector(&self) {
        self.collector.unpark();
    }

    /// Nothing more will be posted by this process's workers.
    pub fn close_workers(&self) {
        for queue in 0..self.workers {
            self.posted(queue).is_closed = true;
        }
        self.collector.unpark();
    }

    /// Another rank has posted its last.
    #[cfg(feature = "mpi")]
    pub fn close(&self, queue: usize) {
        self.posted(queue).is_closed = true;
    }

    #[cfg(feature = "mpi")]
    pub fn is_closed(&self, queue: usize) -> bool {
        self.posted(queue).is_closed
    }

    #[inline]
    pub fn is_backed_up(&self, queue: usize) -> bool {
        self.queues[queue].backlog.load(Relaxed) > self.limit
    }

    /// How many notices wait for the sink.
    pub fn waiting(&self, queue: usize) -> usize {
        self.queues[queue].waiting.load(Relaxed)
    }

    /// Gives the collector the batches that have been posted.
    pub fn take(&self, queue: usize, each: impl FnMut(Vec<Notice>)) -> QueueStatus {
        let mut posted = self.posted(queue);
        posted.batches.drain(..).for_each(each);
        let committed = posted.committed_before + posted.load.committed;
        QueueStatus { watermark: posted.watermark, committed, is_closed: posted.is_closed }
    }

    /// The collector has `delivered` so much. Returns whether the worker was waiting for that.
    pub fn release(&self, queue: usize, delivered: Amount) -> bool {
        if delivered.notices == 0 {
            return false;
        }
        self.queues[queue].waiting.fetch_sub(delivered.notices, Relaxed);
        if let Some(backlog) = &self.live_backlog {
            backlog.fetch_sub(delivered.bytes, Relaxed);
        }
        self.queues[queue].backlog.fetch_sub(delivered.bytes, Relaxed) > self.limit
    }
}
