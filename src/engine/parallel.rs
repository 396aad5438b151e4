//! Starts the workers, delivers their output, and gathers what they leave.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::cancellation::Cancellation;
use super::collector::PostOffice;
use super::handover::{Leaving, Leg, LegResult};
use super::memory::Gauge;
use super::meter::Load;
use super::panics::{self, Quiet};
use super::placement::Placement;
use super::settings::Plan;
use super::sink::Sink;
use super::summons::Summons;
use super::worker::{Failure, Links, ServiceTime, Worker};
use super::{Error, Statistics};
use crate::comm::Team;
use crate::comm::machine::Cores;
use crate::gvt::{self, Algorithm, Gvt, Tuning, fujimoto, speedes};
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
    /// Makes a fresh GVT algorithm, of which each worker can take its part after the next meeting.
    pub fn renew_algorithm(&self) {
        fn boxed(parts: Vec<impl Algorithm + 'static>) -> Vec<Box<dyn Algorithm>> {
            parts.into_iter().map(|part| Box::new(part) as _).collect()
        }
        let settings = self.plan.settings;
        let interval = settings.tgvt.filter(|&tgvt| tgvt < Duration::MAX).unwrap_or(DEFAULT_INTERVAL);
        let interval = interval.min(LONGEST_INTERVAL);
        let tuning = Tuning { interval, fan_in: settings.fan_in, report_length: settings.report_length };
        let parts = gvt::by_messages(self.plan.gvt, self.team.workers(), &tuning).unwrap_or_else(|| {
            if self.plan.gvt == Gvt::Speedes {
                boxed(speedes::team(&self.team))
            } else {
                boxed(fujimoto::team(&self.team))
            }
        });
        *self.algorithms.lock().unwrap_or_else(PoisonError::into_inner) =
            parts.into_iter().map(Some).collect();
    }

    pub fn take_algorithm(&self, worker: usize) -> Box<dyn Algorithm> {
        self.algorithms.lock().unwrap_or_else(PoisonError::into_inner)[worker].take().expect("it was renewed")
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
        post_office: PostOffice::new(plan, workers),
        started,
        service_times: (0..workers).map(|_| CachePadded::default()).collect(),
        wants_handover: AtomicBool::new(false),
        algorithms: Mutex::default(),
        team,
    };
    let mut meters = meters.iter_mut();
    let mut starts = start
        .into_iter()
        .flat_map(|(position, cargoes)| cargoes.into_iter().map(move |cargo| (position, cargo)));
    shared.renew_algorithm();
    if let Some(live) = &plan.live {
        live.desk.limit.apply_to(&shared.team);
    }
    let cores = &(!plan.settings.unpinned).then(|| Cores::claim(workers)).flatten();

    let reports = thread::scope(|scope| {
        // However this thread leaves the scope, no worker may be left waiting.
        let _abort = OnDrop(|| shared.summons.abort());
        let mut threads = Vec::new();
        for (id, links) in Links::<M, C>::for_team(&shared.team).into_iter().enumerate() {
            let builder = thread::Builder::new().name(format!("warpline-{id}"));
            let builder = builder.stack_size(STACK_BYTES + 32 * size_of::<(M::State, M::Event)>());
            let (meter, start) = (meters.next(), starts.next());
            let work =
                move || work(id, shared, cores.as_ref(), || Worker::new(id, shared, links, meter, start));
            threads.push(builder.spawn_scoped(scope, work).map_err(Error::System)?);
        }
        let on_look = |time: u64, loads: &[Load]| {
            if time < M::Time::NEVER {
                let events = committed + loads.iter().map(|load| load.committed).sum::<u64>();
                plan.settings.monitor.show(M::Time::decode(time).to_f64(), events);
            }
            let wants_handover = supervisor(loads);
            if wants_handover || plan.settings.monitor.is_interrupted() {
                shared.wants_handover.store(wants_handover, Relaxed);
                shared.team.wake_all();
            }
        };
        let delivered =
            catch_unwind(AssertUnwindSafe(|| shared.post_office.collect(plan, sink, &shared.team, on_look)));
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

    assert_eq!(reports.len(), workers, "a worker gave up, and none knows why");
    let mut statistics = Statistics::default();
    reports.iter().for_each(|report| statistics.add(&report.1));
    Ok((reports.into_iter().map(|report| report.0).collect(), statistics))
}

/// The body of a worker's thread.
fn work<'a, M: Model + 'a, C: Cancellation<M>>(
    id: usize,
    shared: &Shared<M>,
    cores: Option<&Cores>,
    worker: impl FnOnce() -> Result<Worker<'a, M, C>, Error>,
) -> Result<(Leaving<M, C>, Statistics), Failure> {
    let _close = OnDrop(|| {
        shared.plan.live.iter().for_each(|live| live.desk.close());
        shared.post_office.close(id);
    });
    let _quiet = Quiet::set(true);
    // Before anything is allocated, so that the worker's memory is near its core.
    cores.map(|cores| cores.pin(id));
    let result = catch_unwind(AssertUnwindSafe(|| worker()?.run()));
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
