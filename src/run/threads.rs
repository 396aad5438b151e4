//! Runs one phase on worker threads: starts them, collects their output, and puts their shards back in the cut.

use std::thread;

use super::collector::Collector;
use crate::comm::Team;
use crate::comm::machine::Cores;
use crate::executor::worker::{Executor, Failure, Finish, Links, Shared, Worker};
use crate::executor::{Phase, Plan, Statistics};
use crate::kernel::panics::{self, Quiet};
use crate::kernel::{Cut, Error, SendCount, Sink};
use crate::model::Model;

const STACK_BYTES: usize = 8 << 20;

/// `team` has a worker for each shard of the cut.
pub(super) fn advance<M: Model, N: SendCount>(
    cut: &mut Cut<M, N>,
    executor: &dyn Executor<M, N>,
    team: Team,
    plan: &Plan<M>,
    phase: Phase,
    sink: Sink<M>,
) -> Result<Statistics, Error> {
    let (workers, position) = (team.workers(), cut.position);
    let shared = &Shared::new(plan, &cut.placement, team, phase.started);
    plan.live.inspect(|live| live.attach(&shared.team));
    let cores = &(!plan.settings.unpinned).then(|| Cores::claim(workers)).flatten();

    let results = thread::scope(|scope| {
        // However this thread leaves the scope, no worker may be left waiting.
        let _abort = OnDrop(|| shared.sync_request.abort());
        let (mut threads, mut meters) = (Vec::new(), phase.meters.iter_mut());
        for (id, (links, mut shard)) in
            Links::for_team(shared).into_iter().zip(cut.shards.drain(..)).enumerate()
        {
            let meter = meters.next();
            let advance = move || {
                // Before anything is allocated, so that the worker's memory is near its core.
                cores.as_ref().map(|cores| cores.pin(id));
                let mut worker = Worker::new(id, shared, links, position, meter);
                worker.begin(&mut shard)?;
                executor.advance(worker, shard)
            };
            let builder = thread::Builder::new().name(format!("warpline-{id}"));
            let builder = builder.stack_size(STACK_BYTES + 32 * size_of::<(M::State, M::Event)>());
            threads
                .push(builder.spawn_scoped(scope, move || work(id, shared, advance)).map_err(Error::System)?);
        }
        let delivered =
            panics::contain(|| Collector::new(shared, sink, phase.should_end, phase.committed).run());
        shared.sync_request.abort();
        // Joining by hand also waits for the threads' own clean-up, which the end of the scope would not.
        let results: Vec<_> = threads.into_iter().map(|thread| panics::to_error(thread.join())).collect();
        delivered.map(|()| results)
    })?;

    let mut statistics = Statistics::default();
    for result in results {
        match result? {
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

/// The body of a worker's thread.
fn work<M: Model, N: SendCount>(
    id: usize,
    shared: &Shared<M>,
    advance: impl FnOnce() -> Result<Finish<M, N>, Failure>,
) -> Result<Finish<M, N>, Failure> {
    let (_close, _quiet) = (OnDrop(|| shared.output.close(id)), Quiet::set(true));
    let result = panics::contain(advance);
    if matches!(result, Err(Failure::Own(_))) {
        shared.sync_request.abort();
    }
    if !result.as_ref().is_ok_and(|finish| finish.position.ending.is_none()) {
        // The collector may be in a subscriber that waits for an answer.
        shared.plan.live.inspect(|live| live.close());
    }
    result
}

struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
