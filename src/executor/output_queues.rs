//! Where workers leave what they have committed, for the *collector*: the calling thread, which delivers it.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{MutexGuard, PoisonError};
use std::thread::{self, Thread};

use crossbeam_utils::CachePadded;

use crate::comm::sync::{AtomicUsize, Mutex};
use crate::kernel::meter::Load;
use crate::kernel::{Notice, memory};
use crate::model::Model;
use crate::model::order::Key;

/// One for each worker and, on rank 0, one more for each other rank.
pub(crate) struct OutputQueues<M: Model> {
    queues: Vec<CachePadded<Queue<M>>>,
    limit: usize,
    /// In a live run, the sum of the backlogs: while there is one, every round may let output out. Relaxed
    /// throughout: the collector looks soon anyway.
    live_backlog: Option<CachePadded<AtomicUsize>>,
    collector: Thread,
}

struct Queue<M: Model> {
    /// The batches are in order, and none is empty.
    posted: Mutex<(Vec<Vec<Notice<M>>>, QueueStatus)>,
    /// Bytes posted and not yet delivered. Relaxed throughout: it only steers, and `Team::wake` has the fence
    /// that keeps a stalled worker from missing a change.
    backlog: AtomicUsize,
    /// How many notices those are, if outputs own memory. Relaxed: it only steers.
    waiting: AtomicUsize,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct QueueStatus {
    /// The worker will post nothing below this.
    pub watermark: Key,
    pub load: Load,
    pub is_closed: bool,
}

impl<M: Model> OutputQueues<M> {
    /// The calling thread is the collector.
    pub fn new(queues: usize, memory_bound: usize, is_live: bool) -> Self {
        let queue = |_| {
            CachePadded::new(Queue {
                posted: Mutex::default(),
                backlog: AtomicUsize::default(),
                waiting: AtomicUsize::default(),
            })
        };
        Self {
            queues: (0..queues).map(queue).collect(),
            limit: memory::output_limit(memory_bound, queues),
            live_backlog: is_live.then(CachePadded::default),
            collector: thread::current(),
        }
    }

    pub fn len(&self) -> usize {
        self.queues.len()
    }

    /// A worker with more bytes than this waiting for the sink processes nothing.
    pub fn limit(&self) -> usize {
        self.limit
    }

    fn open(&self, queue: usize) -> MutexGuard<'_, (Vec<Vec<Notice<M>>>, QueueStatus)> {
        self.queues[queue].posted.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Hands over `bytes` worth of notices: all of this worker's that are below `watermark`. Returns whether the
    /// collector has reason to look at once.
    pub fn post(
        &self,
        queue: usize,
        notices: &mut Vec<Notice<M>>,
        bytes: usize,
        watermark: Key,
        load: Load,
    ) -> bool {
        let mut is_urgent = false;
        if bytes > 0 {
            is_urgent = self.queues[queue].backlog.fetch_add(bytes, Relaxed) + bytes > self.limit / 2;
            self.live_backlog.as_ref().map(|backlog| backlog.fetch_add(bytes, Relaxed));
        }
        if mem::needs_drop::<M::Output>() && bytes > 0 {
            self.queues[queue].waiting.fetch_add(notices.len(), Relaxed);
        }
        let batch = (!notices.is_empty()).then(|| mem::replace(notices, Vec::with_capacity(notices.len())));
        let mut posted = self.open(queue);
        posted.0.extend(batch);
        (posted.1.watermark, posted.1.load) = (watermark, load);
        drop(posted);
        is_urgent || self.live_backlog.as_ref().is_some_and(|backlog| backlog.load(Relaxed) > 0)
    }

    pub fn wake_collector(&self) {
        self.collector.unpark();
    }

    /// The worker has ended, well or badly.
    pub fn close(&self, queue: usize) {
        self.open(queue).1.is_closed = true;
        self.collector.unpark();
    }

    #[cfg(feature = "mpi")]
    pub fn is_closed(&self, queue: usize) -> bool {
        self.open(queue).1.is_closed
    }

    pub fn is_backed_up(&self, queue: usize) -> bool {
        self.queues[queue].backlog.load(Relaxed) > self.limit
    }

    /// How many outputs that own memory wait for the sink.
    pub fn waiting(&self, queue: usize) -> usize {
        self.queues[queue].waiting.load(Relaxed)
    }

    /// Gives the collector the batches that have been posted.
    pub fn take(&self, queue: usize, each: impl FnMut(Vec<Notice<M>>)) -> QueueStatus {
        let mut posted = self.open(queue);
        posted.0.drain(..).for_each(each);
        posted.1
    }

    /// The collector is done with so many notices and bytes. Returns whether the worker was waiting for that.
    pub fn release(&self, queue: usize, (notices, bytes): (usize, usize)) -> bool {
        bytes > 0 && {
            if mem::needs_drop::<M::Output>() {
                self.queues[queue].waiting.fetch_sub(notices, Relaxed);
            }
            self.live_backlog.as_ref().map(|backlog| backlog.fetch_sub(bytes, Relaxed));
            self.queues[queue].backlog.fetch_sub(bytes, Relaxed) > self.limit
        }
    }
}
