//! One worker thread, as every executor finds it.

use std::thread;
use std::time::Duration;

use super::progress::Progress;
use super::{Failure, Links, Shared, Uncommitted};
use crate::executor::{LiveHost, Running, Shaker, Statistics};
use crate::kernel::memory::Budget;
use crate::kernel::meter::{Load, Meter};
use crate::kernel::profile::Reading;
use crate::kernel::standstill::Standstill;
use crate::kernel::{Error, Home, Position, SendCount, Shard};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};

/// An executor that runs on worker threads.
pub(crate) trait Executor<M: Model, N: SendCount>: Sync {
    /// Advances one worker's part of a cut. All workers call it together.
    fn advance<'a>(&'a self, worker: Worker<'a, M, N>, shard: Shard<M, N>) -> Result<Finish<M, N>, Failure>;
}

/// What a worker leaves at the end of a phase. All leave the same position.
pub(crate) struct Finish<M: Model, N: SendCount> {
    pub position: Position,
    pub shard: Shard<M, N>,
    pub statistics: Statistics,
}

/// Each part keeps its own invariant. The methods in `init`, `sync` and `live` are the protocols that involve several.
pub(crate) struct Worker<'a, M: Model, N: SendCount> {
    /// Within its rank, and among the workers of all ranks.
    pub id: usize,
    pub number: usize,
    pub shared: &'a Shared<'a, M>,
    pub model: &'a M,
    pub home: Home<'a>,
    pub links: Links<'a, M, N>,
    pub progress: Progress,
    pub uncommitted: Uncommitted<'a, M>,
    pub budget: Budget<'a>,
    pub running: &'a Running,
    pub(super) standstill: Standstill,
    pub live: Option<Attached<'a, M>>,
    pub meter: Option<&'a mut Meter>,
    pub shaker: Shaker,
    pub statistics: Statistics,
    /// On the calling thread, the collector's turn.
    pub collect: Option<&'a mut dyn FnMut()>,
    /// When its executor was ready to run events.
    pub resumed_at: Duration,
    /// How often a live run has stood still.
    pub(super) pauses: u64,
    /// How many of the requested syncs it has attended.
    pub(super) syncs_attended: u64,
    /// What the memory bound counted at the last of them.
    pub(super) used_at_sync: usize,
}

/// A worker's side of a live run.
pub(crate) struct Attached<'a, M: Model> {
    pub(super) host: &'a dyn LiveHost<M>,
    /// Every sync discards the GVT round in progress, so requests wait until one has ended since the last.
    pub(super) owes_round: bool,
    /// Somebody is waiting for GVT to reach this time.
    pub(super) hurry_until: u64,
}

impl<'a, M: Model, N: SendCount> Worker<'a, M, N> {
    pub fn new(
        id: usize,
        shared: &'a Shared<'a, M>,
        links: Links<'a, M, N>,
        position: Position,
        meter: Option<&'a mut Meter>,
    ) -> Self {
        let (plan, number) = (shared.plan, shared.first_worker + id);
        Self {
            id,
            number,
            shared,
            model: plan.model,
            home: shared.placement.home(number),
            links,
            progress: Progress::new(position, plan.live.map_or(u64::MAX, |_| position.gvt.time)),
            uncommitted: Uncommitted::new(plan.model, &shared.output, id),
            budget: Budget::new(&shared.gauge, plan.memory, shared.team.workers()),
            running: &shared.running[id],
            standstill: plan.standstill(shared.placement.workers()),
            live: plan.live.map(|host| Attached { host, owes_round: false, hurry_until: 0 }),
            meter,
            shaker: Shaker::new(plan.settings, id),
            statistics: Statistics::default(),
            collect: None,
            resumed_at: Duration::ZERO,
            pauses: 0,
            syncs_attended: 0,
            used_at_sync: 0,
        }
    }

    /// The time since the run began.
    pub fn clock(&self) -> Duration {
        self.shared.started.elapsed()
    }

    /// A GVT round has ended with this result.
    pub fn adopt_estimate(&mut self, estimate: Key) {
        self.statistics.gvt_rounds += 1;
        self.progress.raise_estimate(estimate);
        self.live.iter_mut().for_each(|live| live.owes_round = false);
    }

    /// Hands all output below GVT to the collector, with this worker's totals, of which `own` has those that only its
    /// executor knows.
    pub fn post_output(&mut self, own: Load, least_delay: Option<M::Time>) {
        let Statistics { executed, rolled_back, routed, gvt_rounds, .. } = self.statistics;
        let (busy, service, probes) =
            self.meter.as_ref().map_or((0.0, 0.0, 0), |meter| (meter.busy, meter.service, meter.probes));
        let (gvt, is_held) = (self.progress.gvt(), self.progress.is_held());
        self.pauses += u64::from(is_held);
        let load = Load {
            // The post that begins a phase says nothing of its pace.
            at: if gvt_rounds + executed > 0 { self.clock().as_secs_f64() } else { 0.0 },
            resumed_at: self.resumed_at.as_secs_f64(),
            time: M::Time::decode(gvt.time.min(M::Time::NEVER)).to_f64(),
            executed,
            rolled_back,
            crossed: routed,
            rounds: gvt_rounds,
            pauses: self.pauses,
            is_held,
            busy,
            service,
            probes,
            least_delay: least_delay.map(Time::to_f64),
            ..own
        };
        let is_urgent = self.uncommitted.commit(gvt, load);
        if let Some(collect) = &mut self.collect {
            collect();
        } else if is_urgent || is_held {
            self.shared.output.wake_collector();
            if self.live.is_some() {
                // It may have no core but this one, and somebody is waiting.
                thread::yield_now();
            }
        }
    }

    /// Tells the memory bound what this worker holds: `messages`, `history` that it could do without, and `other` bytes.
    pub fn account(&mut self, messages: usize, history: usize, other: usize) {
        let own = messages + history + other + self.uncommitted.bytes();
        self.statistics.peak_memory = self.statistics.peak_memory.max(own as u64);
        self.budget.update(messages as isize + self.links.bytes_in_transit(), history);
    }

    /// Tells the watch on real memory that its history has so many events. Returns how many it may have, and holds its
    /// output to that too.
    pub fn watch_real_memory(&mut self, now: Duration, history: usize) -> usize {
        let allowed =
            self.shared.plan.real_memory.observe(now, self.id, history.max(self.uncommitted.held()));
        self.uncommitted.hold_at_most(allowed);
        allowed
    }

    pub fn check_abort(&self) -> Result<(), Failure> {
        if self.shared.sync_request.is_aborted() { Err(Failure::Elsewhere) } else { Ok(()) }
    }

    /// Fails if messages have grown by more than the bound since `used` bytes were in use.
    pub fn limit_growth_from(&self, used: usize) -> Result<(), Failure> {
        self.check_abort()?;
        if self.budget.has_outgrown(used) {
            let (needed, bound) = (self.budget.used() - used, self.shared.plan.memory);
            return Err(Error::memory::<M::Time>(needed, bound, self.progress.gvt()).into());
        }
        Ok(())
    }

    /// For a profile. `next_time` is that of its next event.
    pub fn take_reading(&mut self, now: Duration, next_time: u64, committed: u64, memory: usize) {
        let time = |bits: u64| (bits < M::Time::NEVER).then(|| M::Time::decode(bits).to_f64());
        let reading = Reading {
            wall: now.as_secs_f64(),
            gvt: time(self.progress.gvt().time).or(time(self.progress.last_final())).unwrap_or(0.0),
            local_time: time(next_time),
            committed,
            rolled_back: self.statistics.rolled_back,
            memory: memory as u64,
            lps: self.shared.placement.size(self.number) as u32,
            ..Reading::default()
        };
        self.meter.iter_mut().for_each(|meter| meter.read(reading));
    }

    pub fn finish(
        mut self,
        position: Position,
        mut shard: Shard<M, N>,
        least_delay: Option<M::Time>,
    ) -> Finish<M, N> {
        self.shared.plan.real_memory.release(self.id);
        self.statistics.outputs = self.uncommitted.posted();
        self.statistics.least_delay = least_delay.map(Time::to_f64);
        let Statistics { executed, rolled_back, .. } = self.statistics;
        self.take_reading(
            self.clock(),
            shard.pending.front().time,
            executed - rolled_back,
            shard.pending.bytes(),
        );
        self.meter.iter_mut().for_each(|meter| meter.end_phase(executed, rolled_back));
        Finish { position, shard, statistics: self.statistics }
    }
}
