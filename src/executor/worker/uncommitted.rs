//! Where GVT commits output.
//!
//! What an event does to the world outside the model cannot be taken back: its output, its fault, a stop, a barrier. So
//! each waits here. A rollback [withdraws](Uncommitted::withdraw) it. (Windows run events out of order, so they
//! [sort](Uncommitted::sort) it first.) Once GVT has passed the event, nothing can roll
//! it back, and [`commit`](Uncommitted::commit) posts its output and fault, in order, with GVT as the *watermark*. The
//! collector merges all workers' posts below the least watermark, which gives the sequential order.

use std::collections::{BTreeMap, HashMap};

use super::Deferred;
use crate::executor::OutputQueues;
use crate::kernel::meter::Load;
use crate::kernel::{Body, Ends, FaultOrTrace, Notice, Report, TypeInfo};
use crate::model::order::Key;

/// Holds the values of one worker's outputs, each in the slot that its notice names.
pub(crate) trait OutputSlots {
    /// Passes the values of these notices on to the collector, in this order.
    fn post(&mut self, notices: &[Notice]);
    fn discard(&mut self, slot: u32);
}

/// Invariant: it holds no output or fault below the GVT of the last commit.
pub(crate) struct Uncommitted<'a> {
    queues: &'a OutputQueues,
    queue: usize,
    types: TypeInfo,
    /// Of events that ran without history. Those that GVT can have passed are in order, as are the first `sorted`.
    certain: Vec<Notice>,
    sorted: usize,
    speculative: Deferred<Notice>,
    /// Empty between commits.
    committed: Vec<Notice>,
    /// What all the notices take.
    bytes: usize,
    posted_outputs: u64,
    /// An output is taken to hold at least this much on the heap.
    least_heap_bytes: usize,
    /// LPs whose handlers have failed, each with the key of that event. They run no more events.
    suspended: HashMap<u32, Key>,
    /// Where a stop would end the run, by its event and LP.
    stops: BTreeMap<(Key, u32), Key>,
    /// Once one stop is agreed, no later one matters.
    is_stop_agreed: bool,
    /// The time of each barrier, by its event and LP.
    barriers: BTreeMap<(Key, u32), u64>,
    /// Only a live run has barriers.
    heeds_barriers: bool,
}

impl<'a> Uncommitted<'a> {
    pub fn new(queues: &'a OutputQueues, queue: usize, types: TypeInfo, is_live: bool, ends: Ends) -> Self {
        Self {
            queues,
            queue,
            types,
            certain: Vec::new(),
            sorted: 0,
            speculative: Deferred::new(),
            committed: Vec::new(),
            bytes: 0,
            posted_outputs: 0,
            least_heap_bytes: 0,
            suspended: HashMap::new(),
            stops: BTreeMap::new(),
            is_stop_agreed: ends.stop.is_some(),
            barriers: BTreeMap::new(),
            heeds_barriers: is_live,
        }
    }

    /// The event with this key, on `lp`, has emitted the value in `slot`, which holds `heap_bytes` by the model's hint.
    /// `entry` is the event's number in the history, if it has one.
    #[inline]
    pub fn add_output(&mut self, entry: Option<u64>, event: Key, lp: u32, slot: u32, heap_bytes: usize) {
        let bytes = self.types.output_bytes.saturating_add(heap_bytes.max(self.least_heap_bytes));
        self.add(entry, Notice::output(event, lp, slot, bytes));
    }

    /// Likewise for what else it reports.
    #[inline(never)]
    pub fn add_report(&mut self, entry: Option<u64>, event: Key, lp: u32, report: Report) {
        match report {
            Report::Notice(notice) => {
                if let FaultOrTrace::Fault(_) = *notice {
                    self.suspended.insert(lp, event);
                }
                self.add(entry, Notice::other(event, lp, notice));
            }
            Report::Barrier { time } if self.heeds_barriers => _ = self.barriers.insert((event, lp), time),
            Report::Stop { end } if !self.is_stop_agreed => _ = self.stops.insert((event, lp), end),
            Report::Barrier { .. } | Report::Stop { .. } => {}
        }
    }

    #[inline]
    fn add(&mut self, entry: Option<u64>, notice: Notice) {
        self.bytes += notice.bytes();
        match entry {
            Some(entry) => self.speculative.push(entry, notice),
            None => self.certain.push(notice),
        }
    }

    /// The event of this history entry, on `lp`, has been rolled back.
    pub fn withdraw(&mut self, entry: u64, event: Key, lp: u32, values: &mut dyn OutputSlots) {
        self.bytes -= discard(self.speculative.withdraw(entry), values);
        self.stops.remove(&(event, lp));
        self.barriers.remove(&(event, lp));
        if self.fault_of(lp) == Some(event) {
            self.suspended.remove(&lp);
        }
    }

    /// Optimistic windows have undone all events from `key` on. It must be [sorted](Self::sort).
    pub fn withdraw_from(&mut self, key: Key, values: &mut dyn OutputSlots) {
        self.sorted = self.certain.partition_point(|notice| notice.key < key);
        self.bytes -= discard(self.certain.drain(self.sorted..), values);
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
    pub fn commit(&mut self, gvt: Key, load: Load, values: &mut dyn OutputSlots) -> bool {
        let certain = self.certain.partition_point(|notice| notice.key < gvt);
        self.committed.extend(self.certain.drain(..certain));
        self.sorted = self.sorted.saturating_sub(certain);
        self.speculative.release(|_, notice| {
            if notice.key >= gvt {
                return Some(notice);
            }
            self.committed.push(notice);
            None
        });
        if self.committed.len() > certain {
            // Stable, so that one event's outputs keep their order.
            self.committed.sort_by_key(|notice| notice.key);
        }
        let mut bytes = 0;
        for notice in &self.committed {
            bytes += notice.bytes();
            self.posted_outputs += u64::from(matches!(notice.body, Body::Output { .. }));
        }
        self.bytes -= bytes;
        if !self.committed.is_empty() {
            // Before their notices, so that the collector finds a value for each.
            values.post(&self.committed);
        }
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
        self.is_stop_agreed = true;
    }

    pub fn has_committed_barrier(&self, gvt: Key) -> bool {
        self.barriers.first_key_value().is_some_and(|(&(event, _), _)| event < gvt)
    }

    /// The time of the first barrier that `gvt` has committed, and the LP that raised it.
    pub fn take_committed_barrier(&mut self, gvt: Key) -> Option<(u64, u32)> {
        let first = self.barriers.first_entry().filter(|first| first.key().0 < gvt)?;
        let ((_, lp), time) = first.remove_entry();
        Some((time, lp))
    }

    #[inline(always)]
    pub fn has_fault(&self) -> bool {
        !self.suspended.is_empty()
    }

    /// Whether a failure has suspended `lp`.
    #[inline(always)]
    pub fn is_suspended(&self, lp: u32) -> bool {
        self.has_fault() && self.fault_of(lp).is_some()
    }

    /// The event whose failure has suspended `lp`.
    #[cold]
    #[inline(never)]
    pub fn fault_of(&self, lp: u32) -> Option<Key> {
        self.suspended.get(&lp).copied()
    }

    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn posted_outputs(&self) -> u64 {
        self.posted_outputs
    }

    /// How many outputs wait, here or for the sink, that may own memory.
    pub fn held(&self) -> usize {
        if !self.types.outputs_own_memory {
            return 0;
        }
        self.certain.len() + self.speculative.len() + self.queues.waiting(self.queue)
    }

    /// From now on, outputs that may own memory weigh so much that about this many can wait.
    pub fn hold_at_most(&mut self, outputs: usize) {
        if self.types.outputs_own_memory {
            let inline_bytes = size_of::<Notice>() + self.types.output_bytes;
            self.least_heap_bytes = (self.limit() / outputs).saturating_sub(inline_bytes);
        }
    }

    /// How many bytes may wait here, and again for the sink.
    pub fn limit(&self) -> usize {
        self.queues.limit()
    }

    /// The share of the limit that waits here. Beyond 1, only the event at GVT may run.
    pub fn fullness(&self) -> f64 {
        self.bytes as f64 / self.limit().max(1) as f64
    }

    /// Whether so much waits for the sink that no event may run.
    pub fn is_backed_up(&self) -> bool {
        self.queues.is_backed_up(self.queue)
    }
}

/// Drops notices and their values. Returns what they took.
fn discard(notices: impl Iterator<Item = Notice>, values: &mut dyn OutputSlots) -> usize {
    let mut bytes = 0;
    for notice in notices {
        bytes += notice.bytes();
        if let Body::Output { slot } = notice.body {
            values.discard(slot);
        }
    }
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Failed;
    use crate::kernel::testing::Plain;
    use crate::model::Fault;

    #[derive(Default)]
    struct Seen {
        posted: Vec<u32>,
        discarded: Vec<u32>,
    }

    impl OutputSlots for Seen {
        fn post(&mut self, notices: &[Notice]) {
            self.posted.extend(notices.iter().map(slot));
        }

        fn discard(&mut self, slot: u32) {
            self.discarded.push(slot);
        }
    }

    fn slot(notice: &Notice) -> u32 {
        let Body::Output { slot } = notice.body else { panic!("it is no output") };
        slot
    }

    fn uncommitted(queues: &OutputQueues) -> Uncommitted<'_> {
        Uncommitted::new(queues, 0, TypeInfo::of::<Plain>(), false, Ends::at(Key::MAX))
    }

    #[test]
    fn commit_posts_in_order_what_is_below_gvt_and_was_not_withdrawn() {
        let (queues, mut seen) = (OutputQueues::new(1, 0, 1 << 20, false), Seen::default());
        let mut uncommitted = uncommitted(&queues);
        for (entry, time, slot) in
            [(None, 2, 20), (Some(1), 9, 90), (Some(2), 1, 10), (Some(2), 1, 11), (Some(3), 3, 30)]
        {
            uncommitted.add_output(entry, Key::at(time), 0, slot, 0);
        }
        uncommitted.withdraw(3, Key::at(3), 0, &mut seen);
        let mut posted_by = |gvt| {
            let mut slots = Vec::new();
            uncommitted.commit(Key::at(gvt), Load::default(), &mut seen);
            let status = queues.take(0, |batch| slots.extend(batch.iter().map(slot)));
            assert_eq!(status.watermark, Key::at(gvt));
            slots
        };
        assert_eq!([posted_by(9), posted_by(10)], [vec![10, 11, 20], vec![90]]);
        assert_eq!((uncommitted.bytes(), seen.posted, seen.discarded), (0, vec![10, 11, 20, 90], vec![30]));
    }

    #[test]
    fn rollback_lifts_a_fault_and_a_stop() {
        let (queues, event) = (OutputQueues::new(1, 0, 1 << 20, false), Key::at(4));
        let mut uncommitted = uncommitted(&queues);
        let fault = FaultOrTrace::Fault(Failed::new(Fault::UnknownLp(9), None));
        uncommitted.add_report(Some(1), event, 7, Report::Notice(Box::new(fault)));
        uncommitted.add_report(Some(1), event, 7, Report::Stop { end: Key::at(6) });
        assert_eq!((uncommitted.fault_of(7), uncommitted.hold_on_gvt()), (Some(event), event.successor()));
        assert_eq!(
            [event, event.successor()].map(|gvt| uncommitted.committed_stop(gvt)),
            [None, Some(Key::at(6))]
        );
        uncommitted.withdraw(1, event, 7, &mut Seen::default());
        assert_eq!((uncommitted.fault_of(7), uncommitted.hold_on_gvt()), (None, Key::MAX));
    }
}
