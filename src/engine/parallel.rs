//! Starts the workers, delivers their output, and gathers what they leave.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::cancellation::Cancellation;
use super::collector::PostOffice;
use super::handover::{Leaving, Leg, LegResult, Supervisor};
use super::memory::Gauge;
use super::panics::{self, Quiet};
use super::placement::Placement;
use super::settings::Plan;
use super::sink::{Notice, Sink};
use super::summons::Summons;
use super::worker::{Failure, Links, ServiceTime, Worker};
use super::{Error, Statistics};
use crate::comm::Team;
use crate::comm::machine::Cores;
use crate::comm::sync::{AtomicBool, Mutex};
use crate::gvt::{self, Algorithm, Gvt, Tuning, fujimoto, speedes};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};

/// The period of the algorithms that work by messages, unless Tgvt is given.
const DEFAULT_INTERVAL: Duration = Duration::from_millis(1);
/// A run can neither end nor be interrupted before a quantum does.
const LONGEST_INTERVAL: Duration = Duration::from_secs(1);
const STACK_BYTES: usize = 8 << 20;

/// What the workers of one leg have in common.
pub(super) struct Shared<'a, M: Model> {
    pub plan: &'a Plan<'a, M>,
    pub placement: &'a Placement,
    pub team: Team,
    pub summons: Summons,
    pub gauge: Gauge,
    pub post_office: PostOffice<M>,
    pub started: Instant,
    pub service_times: Vec<CachePadded<ServiceTime>>,
    /// Relaxed: it stands alone, only ever becomes true, and is followed by a wake-up.
    pub wants_handover: AtomicBool,
    algorithms: Mutex<Vec<Option<Box<dyn Algorithm>>>>,
}

impl<M: Model> Shared<'_, M> {
    /// On all ranks together.
    pub fn workers(&self) -> usize {
        self.plan.ranks() * self.team.workers()
    }

    /// Makes a fresh GVT algorithm, of which each worker can take its part after the next meeting.
    pub fn renew_algorithm(&self) {
        fn boxed(parts: Vec<impl Algorithm + 'static>) -> Vec<Box<dyn Algorithm>> {
            parts.into_iter().map(|part| Box::new(part) as _).collect()
        }
        let parts = match self.plan.gvt {
            #[cfg(feature = "mpi")]
            Gvt::Speedes | Gvt::Fujimoto if self.plan.network.is_some() => {
                self.plan.network.map_or_else(Vec::new, |network| network.speedes(&self.team))
            }
            Gvt::Speedes => boxed(speedes::team(&self.team)),
            Gvt::Fujimoto => boxed(fujimoto::team(&self.team)),
            _ => return,
        };
        *self.algorithms.lock().unwrap_or_else(PoisonError::into_inner) =
            parts.into_iter().map(Some).collect();
    }

    /// The parts of an algorithm that works by messages share nothing, so each worker makes its own, in its own memory.
    pub fn take_algorithm(&self, worker: usize) -> Box<dyn Algorithm> {
        let settings = self.plan.settings;
        let interval = settings.tgvt.filter(|&tgvt| tgvt < Duration::MAX).unwrap_or(DEFAULT_INTERVAL);
        let interval = interval.min(LONGEST_INTERVAL);
        let tuning = Tuning { interval, fan_in: settings.fan_in, report_length: settings.report_length };
        let number = self.plan.first_worker() + worker;
        match gvt::by_messages(self.plan.gvt, number..number + 1, self.workers(), &tuning) {
            Some(mut own) => own.remove(0),
            None => self.algorithms.lock().unwrap_or_else(PoisonError::into_inner)[worker]
                .take()
                .expect("it was renewed"),
        }
    }

    /// The calling thread's part: delivers output, shows progress, and asks `supervisor` whether the leg should end.
    fn collect(
        &self,
        sink: Sink<M>,
        mut supervisor: Option<Supervisor>,
        committed: u64,
    ) -> Result<(), Error> {
        let (plan, monitor) = (self.plan, &self.plan.settings.monitor);
        let deliver = |notice: Notice<M>| {
            #[cfg(feature = "mpi")]
            if let Some(network) = plan.network.filter(|_| plan.first_worker() > 0) {
                return network.enclose(notice);
            }
            notice.deliver(sink)
        };
        self.post_office.collect(plan, deliver, &self.team, |watermark, loads| {
            let events = committed + loads.iter().map(|load| load.committed).sum::<u64>();
            // Until every worker of a leg has posted, the watermark says nothing.
            if Key::MIN < watermark && watermark.time < M::Time::NEVER {
                monitor.show(M::Time::decode(watermark.time).to_f64(), events);
            }
            let wants_handover = supervisor.as_mut().is_some_and(|supervisor| supervisor(loads));
            if wants_handover || monitor.is_interrupted() {
                self.wants_handover.store(wants_handover, Relaxed);
                self.team.wake_all();
            }
            #[cfg(feature = "mpi")]
            if let Some(network) = plan.network {
                return network.carry(
                    &self.post_office,
                    &self.summons,
                    plan.model,
                    (watermark, events),
                    plan.live.is_some(),
                );
            }
            Ok(Duration::MAX)
        })
    }
}

pub(super) fn run<'a, M: Model, C: Cancellation<M>>(
    leg: Leg<'a, M, C>,
    sink: Sink<'a, M>,
) -> Result<LegResult<M, C>, Error> {
    let Leg { plan, placement, workers, start, meters, supervisor, started, committed } = leg;
    let team = Team::new(workers);
    let shared = &Shared {
        plan,
        placement,
        summons: Summons::new(&team),
        gauge: Gauge::default(),
        post_office: PostOffice::new(
            plan,
            workers + if plan.first_worker() == 0 { plan.ranks() - 1 } else { 0 },
        ),
        started,
        service_times: (0..workers).map(|_| CachePadded::default()).collect(),
        wants_handover: AtomicBool::new(false),
        algorithms: Mutex::default(),
        team,
    };
    let mut meters = meters.iter_mut();
    shared.renew_algorithm();
    if let Some(live) = &plan.live {
        live.desk.limit.apply_to(&shared.team);
    }
    let cores = &(!plan.settings.unpinned).then(|| Cores::claim(workers)).flatten();

    let reports = thread::scope(|scope| {
        // However this thread leaves the scope, no worker may be left waiting.
        let _abort = OnDrop(|| shared.summons.abort());
        let mut threads = Vec::new();
        for (id, links) in Links::<M, C>::for_team(shared).into_iter().enumerate() {
            let builder = thread::Builder::new().name(format!("warpline-{id}"));
            let builder = builder.stack_size(STACK_BYTES + 32 * size_of::<(M::State, M::Event)>());
            let meter = meters.next();
            let work = move || {
                work(id, shared, cores.as_ref(), || Worker::new(id, shared, links, meter)?.run(start))
            };
            threads.push(builder.spawn_scoped(scope, work).map_err(Error::System)?);
        }
        let delivered = catch_unwind(AssertUnwindSafe(|| shared.collect(sink, supervisor, committed)));
        shared.summons.abort();
        // Joining by hand also waits for the threads' own clean-up, which the end of the scope would not.
        let results: Vec<_> = threads.into_iter().map(|thread| panics::contain(thread.join())).collect();
        panics::contain(delivered)??;
        let mut reports = Vec::new();
        for result in results {
            match result? {
                Ok(report) => reports.push(report),
                Err(Failure::Own(error)) => return Err(error),
                Err(Failure::Elsewhere) => {}
            }
        }
        Ok(reports)
    })?;

    #[cfg(feature = "mpi")]
    if let Some(network) = plan.network.filter(|_| reports.len() < workers) {
        return Err(network.give_up());
    }
    assert_eq!(reports.len(), workers, "a worker gave up, and none knows why");
    let mut statistics = Statistics::default();
    let (leavings, counts): (_, Vec<_>) = reports.into_iter().unzip();
    counts.into_iter().for_each(|own| statistics.add(own.counts()));
    Ok((leavings, statistics))
}

/// The body of a worker's thread.
fn work<M: Model, C: Cancellation<M>>(
    id: usize,
    shared: &Shared<M>,
    cores: Option<&Cores>,
    run: impl FnOnce() -> Result<(Leaving<M, C>, Statistics), Failure>,
) -> Result<(Leaving<M, C>, Statistics), Failure> {
    let _close = OnDrop(|| {
        shared.plan.live.iter().for_each(|live| live.desk.close());
        shared.post_office.close(id);
    });
    let _quiet = Quiet::set(true);
    // Before anything is allocated, so that the worker's memory is near its core.
    cores.map(|cores| cores.pin(id));
    let result = catch_unwind(AssertUnwindSafe(run));
    let result = panics::contain(result).unwrap_or_else(|error| Err(error.into()));
    if matches!(result, Err(Failure::Own(_))) {
        shared.summons.abort();
    }
    result
}

struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
