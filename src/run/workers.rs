//! Runs one phase on workers.

use std::sync::Mutex;

use super::core::Core;
use crate::comm::ThreadPool;
use crate::executor::time_warp::TimeWarp;
use crate::executor::windows::Windows;
use crate::executor::worker::{Failure, Finish, Links, Phase, Supervisor, Worker};
use crate::executor::{Oversight, Statistics};
use crate::kernel::lock;
use crate::kernel::meter::Meter;
use crate::kernel::panics::{self, Quiet};

pub(super) enum Executor {
    Windows(Windows),
    TimeWarp(TimeWarp),
}

/// All that one worker starts from.
struct Start<'a> {
    links: Links<'a>,
    meter: Option<&'a mut Meter>,
    supervisor: Option<Supervisor<'a>>,
}

/// This thread is worker 0, and the `helpers` are the others. Returns what all have done together.
///
/// A lone worker on the calling thread gets `collect`, with which it takes turns with the collector.
pub(super) fn advance<'a>(
    phase: &Phase,
    executor: &Executor,
    core: &dyn Core,
    oversight: Oversight,
    helpers: &mut ThreadPool,
    collect: Option<&'a dyn Fn()>,
) -> Result<Finish, Failure> {
    core.connect(phase);
    let (mut meters, mut supervisor) =
        (oversight.meters.iter_mut(), Some(Supervisor::new(oversight.supervise)));
    let start =
        |links| Mutex::new(Some(Start { links, meter: meters.next(), supervisor: supervisor.take() }));
    let starts: Vec<_> = Links::for_team(phase).into_iter().map(start).collect();
    let finishes: Vec<_> = starts.iter().map(|_| Mutex::new(Err(Failure::Elsewhere))).collect();

    let work = |id: usize, collect: Option<&'a dyn Fn()>| {
        let Start { links, meter, supervisor } = lock(&starts[id]).take().expect("each worker starts once");
        let _quiet = Quiet::set(true);
        let worker = Worker::new(id, phase, links, meter, supervisor, collect);
        let finish = panics::contain(|| executor.advance(core, worker));
        if matches!(finish, Err(Failure::Own(_))) {
            // No other worker may be left waiting for this one.
            phase.sync_request.abort();
        }
        *lock(&finishes[id]) = finish;
    };
    helpers.run(starts.len() - 1, &|helper| work(helper + 1, None), &mut || work(0, collect));
    join(finishes.iter().map(|finish| std::mem::replace(&mut *lock(finish), Err(Failure::Elsewhere))))
}

impl Executor {
    fn advance(&self, core: &dyn Core, worker: Worker) -> Result<Finish, Failure> {
        let (phase, id) = (worker.phase, worker.id());
        let (mut worker, mut finish) = (Some(worker), None);
        let mut take_worker = || worker.take().expect("a shard is lent once");
        match self {
            Self::Windows(windows) => core.with_window_shard(phase, id, &mut |shard| {
                finish = Some(windows.advance(take_worker(), shard)?);
                Ok(())
            })?,
            Self::TimeWarp(time_warp) => core.with_time_warp_shard(phase, id, &mut |shard| {
                finish = Some(time_warp.advance(take_worker(), shard)?);
                Ok(())
            })?,
        }
        Ok(finish.expect("the work has succeeded"))
    }
}

/// The sum of all workers' finishes, or the first error that any has.
fn join(finishes: impl Iterator<Item = Result<Finish, Failure>>) -> Result<Finish, Failure> {
    let (mut statistics, mut position, mut has_failed, mut has_given_up) =
        (Statistics::default(), None, false, false);
    for finish in finishes {
        match finish {
            Ok(own) => {
                statistics.add(own.statistics.counts());
                position = Some(own.position);
                has_failed |= own.has_failed;
            }
            Err(Failure::Elsewhere) => has_given_up = true,
            Err(own) => return Err(own),
        }
    }
    match position {
        Some(position) if !has_given_up => Ok(Finish { position, statistics, has_failed }),
        _ => Err(Failure::Elsewhere),
    }
}
