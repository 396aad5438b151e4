//! Where GVT commits output.
//!
//! What an event does to the world outside the model cannot be taken back: its output, its fault, a stop, a barrier. So
//! each waits here. A rollback [withdraws](Uncommitted::withdraw) it. (Windows run events out of order, so they
//! [sort](Uncommitted::sort) it first.) Once GVT has passed the event, nothing can roll
//! it back, and [`commit`](Uncommitted::commit) posts its output and fault, in order, with GVT as the *watermark*. The
//! collector merges all workers' posts below the least watermark, which gives the sequential order.

use std::collections::{BTreeMap, HashMap};
use std::mem::needs_drop;

use super::Deferred;
use crate::executor::OutputQueues;
use crate::kernel::Notice;
use crate::kernel::meter::Load;
use crate::model::Model;
use crate::model::order::Key;

/// Invariant: it holds no output or fault below the GVT of the last commit.
pub(crate) struct Uncommitted<'a, M: Model> {
    model: &'a M,
    queues: &'a OutputQueues<M>,
    queue: usize,
    /// Of events that ran without history. Those that GVT can have passed are in order, as are the first `sorted`.
    certain: Vec<Notice<M>>,
    sorted: usize,
    speculative: Deferred<Notice<M>>,
    /// Empty between commits.
    committed: Vec<Notice<M>>,
    bytes: usize,
    /// How many outputs it has posted.
    posted: u64,
    /// What an output is taken to hold on the heap, at least.
    guess: usize,
    /// LPs whose handlers have failed, each with the key of that event. They run no more events.
    suspended: HashMap<u32, Key>,
    /// By event and LP: where a stop would end the run, and the time of a barrier.
    stops: BTreeMap<(Key, u32), Key>,
    barriers: BTreeMap<(Key, u32), u64>,
}

impl<'a, M: Model> Uncommitted<'a, M> {
    pub fn new(model: &'a M, queues: &'a OutputQueues<M>, queue: usize) -> Self {
        Self {
            model,
            queues,
            queue,
            certain: Vec::new(),
            sorted: 0,
            speculative: Deferred::new(),
            committed: Vec::new(),
            bytes: 0,
            posted: 0,
            guess: 0,
            suspended: HashMap::new(),
            stops: BTreeMap::new(),
            barriers: BTreeMap::new(),
        }
    }

    /// `entry` is the event's number in the history, if it has one.
    #[inline]
    pub fn report(&mut self, entry: Option<u64>, mut notice: Notice<M>) {
        self.bytes += notice.weigh(self.model, if needs_drop::<M::Output>() { self.guess } else { 0 });
        if notice.is_fault() {
            self.suspended.insert(notice.lp, notice.key);
        }
        match entry {
            Some(entry) => self.speculative.push(entry, notice),
            None => self.certain.push(notice),
        }
    }

    pub fn add_stop(&mut self, event: Key, lp: u32, end: Key) {
        self.stops.insert((event, lp), end);
    }

    pub fn add_barrier(&mut self, event: Key, lp: u32, time: u64) {
        self.barriers.insert((event, lp), time);
    }

    /// The event of this history entry, on `lp`, has been rolled back.
    pub fn withdraw(&mut self, entry: u64, event: Key, lp: u32) {
        self.bytes -= self.speculative.withdraw(entry).map(|notice| notice.bytes()).sum::<usize>();
        self.stops.remove(&(event, lp));
        self.barriers.remove(&(event, lp));
        if self.fault_of(lp) == Some(event) {
            self.suspended.remove(&lp);
        }
    }

    /// Optimistic windows have undone all events from `key` on. It must be [sorted](Self::sort).
    pub fn withdraw_from(&mut self, key: Key) {
        self.sorted = self.certain.partition_point(|notice| notice.key < key);
        self.bytes -= self.certain.drain(self.sorted..).map(|notice| notice.bytes()).sum::<usize>();
        self.suspended.retain(|_, &mut event| event < key);
        self.stops.clear();
    }

    /// Events that ran without history have done so out of order. Call it before GVT passes any of them.
    pub fn sort(&mut self) {
        let Some(least) = self.certain[self.sorted..].iter().map(|notice| notice.key).min() else { return };
        let start = self.certain[..self.sorted].partition_point(|notice| notice.key <= least);
        // Stable, so that one event's outputs keep their order.
        self.certain[start..].sort_by_key(|notice| notice.key);
        self.sorted = self.certain.len();
    }

    /// Posts all output and faults below `gvt`. Returns whether the collector has reason to look at once.
    pub fn commit(&mut self, gvt: Key, load: Load) -> bool {
        self.committed.extend(self.certain.drain(..self.certain.partition_point(|notice| notice.key < gvt)));
        self.sorted = self.sorted.saturating_sub(self.committed.len());
        self.speculative.release_into(&mut self.committed, |notice| notice.key < gvt);
        // Stable, so that one event's outputs keep their order.
        self.committed.sort_by_key(|notice| notice.key);
        let bytes = self.committed.iter().map(Notice::bytes).sum();
        self.bytes -= bytes;
        self.posted += self.committed.iter().filter(|notice| notice.body.is_ok()).count() as u64;
        self.queues.post(self.queue, &mut self.committed, bytes, gvt, load)
    }

    /// GVT may pass a stop or a barrier by a hair only, until every worker has heard of it.
    pub fn hold_on_gvt(&self) -> Key {
        let firsts = self.stops.keys().next().into_iter().chain(self.barriers.keys().next());
        firsts.map(|(event, _)| event.successor()).min().unwrap_or(Key::MAX)
    }

    /// Where the run ends, if `gvt` has passed a stop.
    pub fn committed_stop(&self, gvt: Key) -> Option<Key> {
        self.stops.first_key_value().filter(|((event, _), _)| *event < gvt).map(|(_, &end)| end)
    }

    /// The run's end has been agreed.
    pub fn forget_stops(&mut self) {
        self.stops.clear();
    }

    pub fn has_committed_barrier(&self, gvt: Key) -> bool {
        self.barriers.first_key_value().is_some_and(|(&(event, _), _)| event < gvt)
    }

    /// Its time, and the LP that raised it.
    pub fn take_committed_barrier(&mut self, gvt: Key) -> Option<(u64, u32)> {
        let ((_, lp), time) = self.has_committed_barrier(gvt).then(|| self.barriers.pop_first())??;
        Some((time, lp))
    }

    /// The event whose failure has suspended `lp`.
    #[inline(always)]
    pub fn fault_of(&self, lp: u32) -> Option<Key> {
        if self.suspended.is_empty() { None } else { self.suspended.get(&lp).copied() }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn posted(&self) -> u64 {
        self.posted
    }

    /// How many outputs wait, here or for the sink, that may own memory.
    pub fn held(&self) -> usize {
        let held = || self.certain.len() + self.speculative.len() + self.queues.waiting(self.queue);
        if needs_drop::<M::Output>() { held() } else { 0 }
    }

    /// From now on, outputs that may own memory weigh so much that about this many can wait.
    pub fn hold_at_most(&mut self, outputs: usize) {
        self.guess = (self.queues.limit() / outputs).saturating_sub(size_of::<Notice<M>>());
    }

    /// How full it is: beyond 1, only the event at GVT may run.
    pub fn fullness(&self) -> f64 {
        self.bytes as f64 / self.queues.limit().max(1) as f64
    }

    /// Whether so much waits for the sink that no event may run.
    pub fn is_backed_up(&self) -> bool {
        self.queues.is_backed_up(self.queue)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::testing::Plain;
    use crate::kernel::{Failed, Remark};
    use crate::model::Fault;

    #[test]
    fn commit_posts_in_order_what_is_below_gvt_and_was_not_withdrawn() {
        let queues = OutputQueues::new(1, 1 << 20, false);
        let mut uncommitted = Uncommitted::new(&Plain, &queues, 0);
        for (entry, time, value) in
            [(None, 2, 20), (Some(1), 9, 90), (Some(2), 1, 10), (Some(2), 1, 11), (Some(3), 3, 30)]
        {
            uncommitted.report(entry, Notice::new(Key::at(time), 0, Ok(value)));
        }
        uncommitted.withdraw(3, Key::at(3), 0);
        let mut posted_by = |gvt| {
            let mut values = Vec::new();
            uncommitted.commit(Key::at(gvt), Load::default());
            let status =
                queues.take(0, |batch| values.extend(batch.into_iter().map(|notice| notice.body.unwrap())));
            assert_eq!(status.watermark, Key::at(gvt));
            values
        };
        assert_eq!([posted_by(9), posted_by(10)], [vec![10, 11, 20], vec![90]]);
        assert_eq!(uncommitted.bytes(), 0);
    }

    #[test]
    fn rollback_lifts_a_fault_and_a_stop() {
        let (queues, event) = (OutputQueues::new(1, 1 << 20, false), Key::at(4));
        let mut uncommitted = Uncommitted::new(&Plain, &queues, 0);
        let failed = Remark::Failed(Failed::new(Fault::UnknownLp(9), None));
        uncommitted.report(Some(1), Notice::new(event, 7, Err(Box::new(failed))));
        uncommitted.add_stop(event, 7, Key::at(6));
        assert_eq!((uncommitted.fault_of(7), uncommitted.hold_on_gvt()), (Some(event), event.successor()));
        assert_eq!(
            [event, event.successor()].map(|gvt| uncommitted.committed_stop(gvt)),
            [None, Some(Key::at(6))]
        );
        uncommitted.withdraw(1, event, 7);
        assert_eq!((uncommitted.fault_of(7), uncommitted.hold_on_gvt()), (None, Key::MAX));
    }
}
