//! Runs one phase on workers: starts their threads, collects their output, and puts their shards back in the cut.

use std::thread;

use super::collector::{Collector, Delivery};
use crate::comm::Team;
use crate::comm::machine::{self, Cores};
use crate::executor::worker::{Executor, Failure, Finish, Links, Shared, Worker};
use crate::executor::{Phase, Plan, Statistics};
use crate::kernel::meter::Meter;
use crate::kernel::panics::{self, Quiet};
use crate::kernel::{Cut, Error, Position, SendCount, Shard};
use crate::model::Model;

/// Where a worker runs.
pub(super) enum Thread {
    /// A lone worker takes turns with the collector.
    Calling,
    Own,
}

/// All that one worker starts from.
struct Start<'a, M: Model, N: SendCount> {
    id: usize,
    shared: &'a Shared<'a, M>,
    executor: &'a dyn Executor<M, N>,
    links: Links<'a, M, N>,
    position: Position,
    shard: Shard<M, N>,
    meter: Option<&'a mut Meter>,
}

type Finishes<M, N> = Vec<Result<Finish<M, N>, Failure>>;

/// `team` has a worker for each shard of the cut.
pub(super) fn advance<M: Model, N: SendCount>(
    cut: &mut Cut<M, N>,
    executor: &dyn Executor<M, N>,
    team: Team,
    thread: Thread,
    plan: &Plan<M>,
    phase: Phase,
    delivery: &mut Delivery<M>,
) -> Result<Statistics, Error> {
    let (workers, position, mut meters) = (team.workers(), cut.position, phase.meters.iter_mut());
    let shared = &Shared::new(plan, &cut.placement, team, phase.started);
    plan.live.inspect(|live| live.attach(&shared.team));
    let starts = Links::for_team(shared).into_iter().zip(cut.shards.drain(..)).enumerate();
    let starts = starts
        .map(|(id, (links, shard))| Start {
            id,
            shared,
            executor,
            links,
            position,
            shard,
            meter: meters.next(),
        })
        .collect();
    let mut collector = Collector::new(shared, delivery, phase.supervise, phase.committed);
    let finishes = match thread {
        Thread::Calling => on_calling_thread(starts, &mut collector)?,
        Thread::Own => on_own_threads(starts, &mut collector)?,
    };

    let mut statistics = Statistics::default();
    for finish in finishes {
        match finish {
            Ok(Finish { position, shard, statistics: own }) => {
                cut.position = position;
                cut.shards.push(shard);
                statistics.add(own.counts());
            }
            Err(Failure::Own(error)) => return Err(error),
            Err(Failure::Elsewhere) => {}
        }
    }
    if cut.shards.len() < workers {
        return Err(plan.ranks.expect("a worker gave up, and none knows why").give_up());
    }
    Ok(statistics)
}

fn on_calling_thread<M: Model, N: SendCount>(
    mut starts: Vec<Start<M, N>>,
    collector: &mut Collector<M>,
) -> Result<Finishes<M, N>, Error> {
    let (start, mut delivered) = (starts.remove(0), Ok(()));
    let sync_request = &start.shared.sync_request;
    let finish = start.work(Some(&mut || {
        if delivered.is_ok() {
            delivered = collector.look().map(drop).inspect_err(|_| sync_request.abort());
        }
    }));
    delivered.map(|()| vec![finish])
}

fn on_own_threads<M: Model, N: SendCount>(
    starts: Vec<Start<M, N>>,
    collector: &mut Collector<M>,
) -> Result<Finishes<M, N>, Error> {
    let Shared { plan, sync_request, .. } = starts[0].shared;
    // Runs in other containers cannot see our claims, and would choose the same CPUs. That does no harm only if there
    // is no choice.
    let is_pinned = plan.settings.pin.unwrap_or_else(|| starts.len() == machine::allowed_cpus().len());
    let cores = &is_pinned.then(|| Cores::claim(starts.len())).flatten();
    thread::scope(|scope| {
        // However this thread leaves the scope, no worker may be left waiting.
        let (_abort, mut threads) = (OnDrop(|| sync_request.abort()), Vec::new());
        for start in starts {
            let builder = thread::Builder::new().name(format!("warpline-{}", start.id));
            let builder = builder.stack_size(panics::stack_bytes::<M>());
            let work = move || {
                // Before anything is written, so that the worker's memory is near its core.
                cores.as_ref().map(|cores| cores.pin(start.id));
                start.work(None)
            };
            threads.push(builder.spawn_scoped(scope, work).map_err(Error::System)?);
        }
        let delivered = panics::contain(|| collector.run());
        sync_request.abort();
        // Joining by hand also waits for the threads' own clean-up, which the end of the scope would not.
        let finishes: Vec<_> = threads.into_iter().map(|thread| panics::to_error(thread.join())).collect();
        delivered.and(finishes.into_iter().collect())
    })
}

impl<M: Model, N: SendCount> Start<'_, M, N> {
    fn work(self, collect: Option<&mut dyn FnMut()>) -> Result<Finish<M, N>, Failure> {
        let Self { id, shared, executor, links, position, mut shard, meter } = self;
        let (_close, _quiet) = (OnDrop(|| shared.output.close(id)), Quiet::set(true));
        let result = panics::contain(|| {
            let mut worker = Worker::new(id, shared, links, position, meter);
            worker.collect = collect.map(|collect| collect as _);
            worker.begin(&mut shard)?;
            executor.advance(worker, shard)
        });
        if matches!(result, Err(Failure::Own(_))) {
            shared.sync_request.abort();
        }
        if !result.as_ref().is_ok_and(|finish| finish.position.ending.is_none()) {
            // The collector may be in a subscriber that waits for an answer.
            shared.plan.live.inspect(|live| live.close());
        }
        result
    }
}

struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
