//! One worker, as every executor finds it.

use std::thread;
use std::time::Duration;

use super::live::LiveLink;
use super::measurements::Measurements;
use super::progress::Progress;
use super::{Failure, Links, Phase, Shard, Supervisor, Uncommitted};
use crate::executor::{Running, Shaker, Statistics};
use crate::kernel::Position;
use crate::kernel::memory::{Account, Usage};
use crate::kernel::meter::{Load, Meter};
use crate::model::order::Key;

/// While a live run stands still, worker 0 wakes this often to see whether it is time to save it.
const HELD_NAP: Duration = Duration::from_millis(50);

/// What a worker leaves at the end of a phase. All leave the same position.
pub(crate) struct Finish {
    pub position: Position,
    pub statistics: Statistics,
    /// Whether it has posted a fault, with which the collector will end the run.
    pub has_failed: bool,
}

/// Each part owns its fields and keeps its own invariant. The methods here are the steps that involve several.
pub(crate) struct Worker<'a> {
    pub phase: &'a Phase<'a>,
    pub progress: Progress,
    pub uncommitted: Uncommitted<'a>,
    pub memory: Account<'a>,
    pub links: Links<'a>,
    pub live: LiveLink<'a>,
    pub measurements: Measurements<'a>,
    pub shaker: Shaker,
    /// Within its rank.
    id: usize,
    running: &'a Running,
    /// Worker 0 has it.
    supervisor: Option<Supervisor<'a>>,
    /// A lone worker on the calling thread takes turns with the collector.
    collect: Option<&'a dyn Fn()>,
}

impl<'a> Worker<'a> {
    pub fn new(
        id: usize,
        phase: &'a Phase<'a>,
        links: Links<'a>,
        meter: Option<&'a mut Meter>,
        supervisor: Option<Supervisor<'a>>,
        collect: Option<&'a dyn Fn()>,
    ) -> Self {
        let (plan, number) = (phase.plan, phase.first_worker + id);
        // A live run's limit is read only after the first estimate.
        let limit = if plan.live.is_some() { phase.start.gvt.time } else { u64::MAX };
        Self {
            phase,
            progress: Progress::new(phase.start, limit),
            uncommitted: Uncommitted::new(
                &phase.collector.output,
                id,
                plan.types,
                plan.live.is_some(),
                phase.start.ends,
            ),
            memory: plan.memory.account(id, phase.team.workers()),
            links,
            live: LiveLink::new(phase, number),
            measurements: Measurements::new(meter, plan.rules.clock, phase.placement.size(number) as u32),
            shaker: Shaker::new(plan.settings, id),
            id,
            running: &phase.collector.running[id],
            supervisor,
            collect,
        }
    }

    /// Its number within its rank.
    pub fn id(&self) -> usize {
        self.id
    }

    /// Its number among the workers of all ranks.
    pub fn number(&self) -> usize {
        self.phase.first_worker + self.id
    }

    /// Where it shows the speculative event that it is running.
    #[inline(always)]
    pub fn running(&self) -> &'a Running {
        self.running
    }

    /// A GVT round has ended with this `estimate`. Raises GVT as far as that allows, and returns whether it rose.
    pub fn end_gvt_round(&mut self, estimate: Key) -> bool {
        self.measurements.counts.gvt_rounds += 1;
        self.progress.raise_estimate(estimate);
        self.live.note_gvt_round();
        self.live.advance_gvt(&mut self.progress)
    }

    /// Raises the barriers of committed events, in a live run.
    pub fn raise_barriers(&mut self) {
        self.live.raise_barriers(&mut self.progress, &mut self.uncommitted);
    }

    /// Hands the collector all output below GVT, with this worker's totals. `own` has those that only its executor knows.
    pub fn post(&mut self, shard: &mut dyn Shard, own: Load) {
        let now = self.phase.clock();
        let load = self.measurements.load(now, &self.progress, own);
        let is_urgent = self.uncommitted.commit(self.progress.gvt(), load, shard.outputs());
        if let Some(supervisor) = &mut self.supervisor {
            supervisor.look(now, self.phase);
        }
        if let Some(collect) = self.collect {
            collect();
        } else if is_urgent || load.is_held {
            self.phase.collector.output.wake_collector();
            if self.live.is_live() {
                // The collector may have no core but this one, and somebody is waiting.
                thread::yield_now();
            }
        }
    }

    /// Tells the owner of memory what this worker holds beside its output and the events that it has in transit.
    pub fn account(&mut self, shard: &mut dyn Shard, usage: Usage) {
        let other = usage.other + self.uncommitted.bytes();
        self.memory.update(Usage { in_transit: shard.bytes_in_transit(), other, ..usage });
    }

    /// Tells the owner of memory that its history has so many events, and holds its output to what that allows.
    pub fn watch_process(&mut self, now: Duration, history: usize) {
        if self.phase.plan.types.any_owns_memory() {
            self.memory.watch_process(now, history.max(self.uncommitted.held()));
            self.uncommitted.hold_at_most(self.memory.most_held());
        }
    }

    /// During a halt for memory, events run one at a time and in order. So if messages still grow by the whole bound, they
    /// would in the sequential run too, and this fails.
    pub fn check_growth_in_halt(&self) -> Result<(), Failure> {
        let Some(used_before) = self.progress.memory_halt() else { return Ok(()) };
        self.phase.check_abort()?;
        Ok(self.memory.check_growth(used_before, self.progress.gvt())?)
    }

    /// This worker has found nothing to do. It waits a little, for at most `timeout`.
    pub fn wait(&mut self, mut timeout: Option<Duration>) {
        if let Some(supervisor) = &mut self.supervisor
            && self.progress.is_held()
        {
            supervisor.look(self.phase.clock(), self.phase);
            timeout = Some(timeout.map_or(HELD_NAP, |timeout| timeout.min(HELD_NAP)));
        }
        self.links.wait(timeout);
    }

    /// The phase has ended at `position`, and the shard's queue has all its events.
    pub fn finish(mut self, shard: &mut dyn Shard, position: Position) -> Finish {
        let (committed, next_time) = (self.measurements.not_undone(), shard.queue_front().time);
        self.measurements.take_reading(
            self.phase.clock(),
            &self.progress,
            next_time,
            committed,
            shard.queued().bytes,
        );
        let statistics = Statistics {
            outputs: self.uncommitted.posted_outputs(),
            peak_memory: self.memory.peak() as u64,
            ..self.measurements.finish()
        };
        Finish { position, statistics, has_failed: self.uncommitted.has_fault() }
    }
}
