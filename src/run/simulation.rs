//! The builder that starts a run.

use std::any::Any;
use std::convert::Infallible;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::start::{Engine, Finished, Resumption, Saving, Start};
use super::validation::Share;
use super::{Outcome, driver};
use crate::executor::time_warp::{Aggressive, Lazy};
use crate::executor::{LiveHost, Mode, Monitor, Plan, Settings, Statistics};
use crate::gvt::Gvt;
use crate::kernel::trace::Trace;
use crate::kernel::{Describe, Error, Injection, Sink, describe, panics};
use crate::model::{Encoding, Model, Ties, Time};

/// Runs a simulation across the ranks of an MPI job. A trait object would keep all that the model borrows alive.
#[cfg_attr(not(feature = "mpi"), expect(dead_code))]
pub(crate) struct Launcher<M: Model> {
    pub job: Arc<dyn Any + Send + Sync + RefUnwindSafe>,
    pub ranks: usize,
    pub run: Launch<M>,
}

type Launch<M> = fn(
    &Simulation<M>,
    Vec<Injection<M>>,
    Option<Resumption<M>>,
    Option<&dyn LiveHost<M>>,
    Sink<M>,
) -> Result<Finished<M>, Error>;

/// A model and the settings for running it.
///
/// Only [`until`](Self::until), [`seed`](Self::seed), [`warm_up`](Self::warm_up), [`ties`](Self::ties), injections and the
/// two limits can change the result. The rest change how fast it comes,
/// and need no tuning. Settings are checked when the run starts.
#[must_use = "a simulation does nothing until it is run"]
pub struct Simulation<M: Model> {
    pub(crate) model: M,
    pub(crate) until: Option<M::Time>,
    pub(crate) settings: Settings,
    pub(crate) engine: Engine<M>,
    pub(crate) check: Option<Engine<M>>,
    pub(crate) describe: Option<Describe<M::Event>>,
    pub(crate) injections: Vec<Injection<M>>,
    pub(crate) launcher: Option<Launcher<M>>,
    /// The lock lets a simulation be shared between threads whether or not its states can.
    pub(crate) resumption: Option<Box<Mutex<Resumption<M>>>>,
    pub(crate) saving: Option<Saving<M>>,
}

impl<M: Model> Debug for Simulation<M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Settings { conditions, mode, threads, .. } = &self.settings;
        f.debug_struct("Simulation")
            .field("until", &self.until)
            .field("seed", &conditions.seed)
            .field("mode", mode)
            .field("threads", threads)
            .finish_non_exhaustive()
    }
}

impl<M: Model> Simulation<M> {
    /// A run of `model` on every available core, until no event is left.
    pub fn new(model: M) -> Self {
        Self {
            model,
            until: None,
            settings: Settings::default(),
            engine: driver::run::<M, Aggressive>,
            check: None,
            describe: None,
            injections: Vec::new(),
            launcher: None,
            resumption: None,
            saving: None,
        }
    }

    /// The end time. Events at or after it do not run.
    pub fn until(mut self, time: M::Time) -> Self {
        self.until = Some(time);
        self
    }

    /// The seed of all random streams; 0 by default.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.conditions.seed = seed;
        self
    }

    /// The time from which [statistics](crate::stats) count; 0 by default. It leaves out a model's empty start.
    pub fn warm_up(mut self, time: M::Time) -> Self {
        self.settings.conditions.warm_up = time.encode();
        self
    }

    /// Which of several simultaneous events comes first; by default, that of the sender with the lower number.
    pub fn ties(mut self, ties: Ties) -> Self {
        self.settings.conditions.ties = ties;
        self
    }

    /// The number of workers, up to 4,096. The default respects the allowed CPU set and cgroup quotas.
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = Some(threads);
        self
    }

    /// How events are synchronised; [`Mode::Auto`] by default.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.settings.mode = mode;
        self
    }

    /// The GVT algorithm. The default is `fujimoto` in `auto` and `time-warp`, and `speedes` in the other modes
    /// and across ranks.
    pub fn gvt(mut self, gvt: Gvt) -> Self {
        self.settings.gvt = Some(gvt);
        self
    }

    /// Tgvt: a worker asks for GVT this long after the last. `Duration::MAX` lifts it.
    ///
    /// It is also the period, or quantum, of the algorithms that work by messages, up to one second.
    pub fn tgvt(mut self, tgvt: Duration) -> Self {
        self.settings.tgvt = Some(tgvt);
        self
    }

    /// Ngvt: a worker asks for GVT after processing this many events, or receiving this many messages.
    pub fn ngvt(mut self, ngvt: usize) -> Self {
        self.settings.ngvt = Some(ngvt);
        self
    }

    /// Nrisk: how many of a worker's events beyond GVT may send to other workers before they commit.
    ///
    /// Time Warp and the two bucket modes are defined by their Nrisk, and ignore this.
    pub fn nrisk(mut self, nrisk: usize) -> Self {
        self.settings.nrisk = Some(nrisk);
        self
    }

    /// Nopt: how many events a worker may process beyond GVT.
    pub fn nopt(mut self, nopt: usize) -> Self {
        self.settings.nopt = Some(nopt);
        self
    }

    /// Whether each worker is pinned to a CPU of its own, when enough are free. Only Linux pins.
    ///
    /// By default they are only while the run has a worker for every CPU that it may use: runs in separate containers
    /// cannot see each other, and would all choose the same few.
    pub fn pin(mut self, pin: bool) -> Self {
        self.settings.pin = Some(pin);
        self
    }

    /// Bounds history and messages, in bytes. The default is half of the machine's memory on Linux, and none elsewhere.
    ///
    /// Near the bound the engine speculates less. It fails only if the sequential run would not fit either.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.settings.memory = Some(bytes);
        self
    }

    /// How many events in a row may cause each other without advancing the clock: 1,048,576 by default, and at
    /// most 16,777,214.
    ///
    /// Unless this is set, a run in which 2²⁶ events have had one time also follows one chain of them ahead, and fails
    /// if that alone goes beyond the limit.
    pub fn depth_limit(mut self, depth: u32) -> Self {
        self.settings.depth_limit = Some(depth);
        self
    }

    /// Saves an LP's state before every so many of its events, rather than at an interval chosen from measured
    /// costs. States of up to 256 bytes that own no heap memory are always saved.
    pub fn save_interval(mut self, events: u32) -> Self {
        self.settings.save_interval = Some(events);
        self
    }

    /// For [`Gvt::TimeQuantum`]: how many report to one master.
    pub fn fan_in(mut self, fan_in: usize) -> Self {
        self.settings.fan_in = Some(fan_in);
        self
    }

    /// For [`Gvt::TimeQuantum`]: how many quanta's receipts fit in one report.
    pub fn report_length(mut self, quanta: usize) -> Self {
        self.settings.report_length = Some(quanta);
        self
    }

    /// Whether LPs move between workers to even out the load. In `auto`, the run then also uses fewer workers
    /// while that is faster. By default it is on in `auto` alone.
    pub fn balance(mut self, balance: bool) -> Self {
        self.settings.balance = Some(balance);
        self
    }

    /// Time dilation: whether workers sleep rather than run ahead of the slowest one. It is off by default.
    pub fn dilate(mut self, dilate: bool) -> Self {
        self.settings.dilate = dilate;
        self
    }

    /// Whether to fill in [`Statistics::profile`](crate::Statistics::profile). It is off by default.
    pub fn profile(mut self, profile: bool) -> Self {
        self.settings.profile = profile;
        self
    }

    /// Lets `monitor` watch and interrupt the run.
    pub fn monitor(mut self, monitor: &Monitor) -> Self {
        self.settings.monitor = monitor.clone();
        self
    }

    /// Gives the run these injections from the start. With a [recording](crate::live::Live::record), it repeats a
    /// live run exactly, in any mode.
    pub fn replay(mut self, injections: impl IntoIterator<Item = Injection<M>>) -> Self {
        self.injections.extend(injections);
        self
    }

    /// After a rollback, leaves standing each message that re-execution sends again.
    ///
    /// It pays when stragglers rarely change what an LP sends. Events that are equal must be interchangeable.
    /// A simulation that is continued keeps to the way that it began with.
    pub fn lazy_cancellation(mut self) -> Self
    where
        M::Event: Clone + PartialEq,
    {
        self.engine = driver::run::<M, Lazy>;
        self.settings.is_lazy = true;
        self
    }

    /// Runs sequentially, and first runs each event, undoes it and runs it again. The first that differs, as
    /// `Debug` shows it, ends the run with [`Error::Unrepeatable`].
    pub fn check(mut self) -> Self
    where
        M::State: Debug,
        M::Event: Debug,
        M::Output: Debug,
    {
        self.check = Some(driver::run_checked);
        self.show_events()
    }

    /// Has an [error](Error::Event) show the event that failed. It costs nothing until one does.
    pub fn show_events(mut self) -> Self
    where
        M::Event: Debug,
    {
        self.describe = Some(describe);
        self
    }

    /// Lists the events that run. The list is the same in every mode. Across ranks, every rank needs the same filter,
    /// and rank 0 gets the events.
    pub fn trace(mut self, trace: Trace) -> Self
    where
        M::Event: Debug,
    {
        self.settings.trace = Some(Arc::new(trace));
        self.show_events()
    }

    /// For Warpline's own tests: stalls workers at protocol steps, as this seed decides.
    #[cfg(feature = "shaker")]
    #[doc(hidden)]
    pub fn shake(mut self, seed: u64) -> Self {
        self.settings.shake = Some(seed);
        self
    }

    /// Runs the model, and discards its output.
    pub fn run(self) -> Result<Outcome<M>, Error> {
        self.run_with(|_, _, _| ())
    }

    /// Runs the model, and calls `sink` with the time, LP and value of each output as it commits.
    ///
    /// The sink runs on the calling thread, in the sequential order. A slow one holds the run back.
    pub fn run_with(self, mut sink: impl FnMut(M::Time, u32, M::Output)) -> Result<Outcome<M>, Error> {
        self.try_run_with(|time, lp, output| {
            sink(time, lp, output);
            Ok::<(), Infallible>(())
        })
    }

    /// Like [`run_with`](Self::run_with), but an error from `sink` ends the run.
    pub fn try_run_with<E: Into<Box<dyn std::error::Error + Send + Sync>>>(
        self,
        mut sink: impl FnMut(M::Time, u32, M::Output) -> Result<(), E>,
    ) -> Result<Outcome<M>, Error> {
        self.run_hosted(None, &mut |time, lp, output| {
            sink(time, lp, output).map_err(|e| Error::Sink(e.into()))
        })
    }

    pub(crate) fn lps(&self) -> Result<u32, Error> {
        panics::contain_on_caller::<M, _>(|| Ok(self.model.lps()))
    }

    /// The time at which it starts, and the events that have been committed by then.
    pub(crate) fn beginning(&self) -> (u64, u64) {
        let resumption = self.resumption.as_ref().map(|it| it.lock().unwrap_or_else(PoisonError::into_inner));
        resumption.map_or((0, 0), |resumption| (resumption.time, resumption.totals.committed))
    }

    pub(crate) fn run_hosted(
        mut self,
        live: Option<&dyn LiveHost<M>>,
        sink: Sink<M>,
    ) -> Result<Outcome<M>, Error> {
        let (started, injections) = (Instant::now(), std::mem::take(&mut self.injections));
        let resumption =
            self.resumption.take().map(|it| it.into_inner().unwrap_or_else(PoisonError::into_inner));
        if self.check.is_some() || resumption.as_ref().is_some_and(|resumption| !resumption.is_lazy) {
            (self.engine, self.settings.is_lazy) = (driver::run::<M, Aggressive>, false);
        }
        let refuse = |reason: &str| Err(Error::Settings(reason.into()));
        let run = || match &self.launcher {
            Some(launcher) if launcher.ranks > 1 || self.settings.masters > 0 => {
                (launcher.run)(&self, injections, resumption, live, sink)
            }
            None if self.settings.masters > 0 => {
                refuse("masters are ranks of their own, so the run must be across ranks")
            }
            _ if self.check.is_some() && live.is_some() => {
                refuse("a live run cannot be checked\n  help: check its replay")
            }
            _ if self.check.is_some() && (resumption.is_some() || self.saving.is_some()) => refuse(
                "a checked run goes from `init` to its end in one piece, so it cannot be resumed or saved as it goes",
            ),
            _ => {
                let plan = self.settings.plan(&self.model, self.until, injections, Share::WHOLE)?;
                resumption.iter().try_for_each(|resumption| resumption.admit(&plan))?;
                let start = Start { placement: None, resumption, saving: self.saving.as_ref() };
                self.check.unwrap_or(self.engine)(
                    &Plan { live: live.map(|live| live as _), describe: self.describe, ..plan },
                    start,
                    sink,
                )
            }
        };
        let (cut, statistics) =
            panics::contain_on_caller::<M, _>(|| run().map_err(|error| error.named(&self.model)))?;
        let (committed, rolled_back) = (cut.totals.committed, statistics.rolled_back);
        let statistics = Statistics {
            committed,
            resumed: committed + rolled_back - statistics.executed,
            executed: committed + rolled_back,
            outputs: cut.totals.outputs,
            mode: if self.check.is_some() { Mode::Sequential } else { self.settings.mode },
            elapsed: started.elapsed(),
            ..statistics
        };
        let outcome = Outcome {
            model: self.model,
            cut,
            statistics,
            settings: Settings { trace: None, ..self.settings },
            engine: self.engine,
            describe: self.describe,
        };
        outcome.settings.monitor.show(outcome.time().to_f64(), committed);
        Ok(outcome)
    }
}
