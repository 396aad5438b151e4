//! The builder that starts a run.

use std::convert::Infallible;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::Outcome;
use super::core::Work;
use super::driver::Finished;
use super::launch::{Launcher, Request, launch};
use super::resumption::Resumption;
use super::saving::Saving;
use super::typed::{Engine, Extras, ExtrasOf, KeptShards, Values, checked_engine, engine};
use crate::executor::time_warp::{Aggressive, Lazy};
use crate::executor::{LiveHost, Mode, Monitor, Settings};
use crate::gvt::Gvt;
use crate::kernel::trace::Trace;
use crate::kernel::{Error, Handover, HandoverOf, Injection, Sink, TypeInfo, describe, lock, panics};
use crate::model::{Encoding, Model, Ties};

/// The cut that a simulation goes on from, with times `T`, states `S` and events `E`.
pub(crate) struct Continued<T, S, E> {
    pub resumption: Resumption,
    /// There are none if the cut is in a file.
    pub shards: KeptShards<T, S, E>,
}

type ContinuedOf<M> = Continued<<M as Model>::Time, <M as Model>::State, <M as Model>::Event>;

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
    pub(super) engine: Engine<M>,
    /// It takes the place of `engine` in a run that is checked.
    pub(super) checked_engine: Option<Engine<M>>,
    pub(crate) extras: ExtrasOf<M>,
    pub(crate) injections: Vec<Injection<M>>,
    pub(crate) launcher: Option<Arc<dyn Launcher + Send + Sync + RefUnwindSafe>>,
    /// The lock lets a simulation be shared between threads whether or not its states can.
    pub(crate) continued: Option<Box<Mutex<ContinuedOf<M>>>>,
    pub(crate) saving: Option<Saving>,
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
            engine: engine::<M, Aggressive>,
            checked_engine: None,
            extras: Extras::NONE,
            injections: Vec::new(),
            launcher: None,
            continued: None,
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

    /// Bounds history and messages, in bytes. On Linux the default is half of what the machine and the process's
    /// limits allow; elsewhere there is none.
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
        self.engine = engine::<M, Lazy<M::Event>>;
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
        self.checked_engine = Some(checked_engine::<M>);
        self.show_events()
    }

    /// Has an [error](Error::Event) show the event that failed. It costs nothing until one does.
    pub fn show_events(mut self) -> Self
    where
        M::Event: Debug,
    {
        self.extras.describe = Some(describe);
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
    ///
    /// # Errors
    ///
    /// [`Error::Settings`] or [`Error::Checkpoint`] if the run cannot start as asked, [`Error::Event`] for the first event
    /// that fails, and [`Error::Memory`] if the pending events do not fit. [`Error`] lists the rarer ones.
    pub fn run(self) -> Result<Outcome<M>, Error> {
        self.run_with(|_, _, _| ())
    }

    /// Runs the model, and calls `sink` with the time, LP and value of each output as it commits.
    ///
    /// The sink runs on the calling thread, in the sequential order. A slow one holds the run back.
    ///
    /// # Errors
    ///
    /// Those of [`run`](Self::run).
    pub fn run_with(self, mut sink: impl FnMut(M::Time, u32, M::Output)) -> Result<Outcome<M>, Error> {
        self.try_run_with(|time, lp, output| {
            sink(time, lp, output);
            Ok::<(), Infallible>(())
        })
    }

    /// Like [`run_with`](Self::run_with), but an error from `sink` ends the run.
    ///
    /// # Errors
    ///
    /// Those of [`run`](Self::run), and [`Error::Sink`] with the error of `sink` as its source.
    pub fn try_run_with<E: Into<Box<dyn std::error::Error + Send + Sync>>>(
        self,
        mut sink: impl FnMut(M::Time, u32, M::Output) -> Result<(), E>,
    ) -> Result<Outcome<M>, Error> {
        self.run_hosted(None, &Handover::new(), &mut |time, lp, output| {
            sink(time, lp, output).map_err(|e| Error::Sink(e.into()))
        })
    }

    /// For a study: this is one of so many `runs` that the process has going at once, which share its memory.
    pub(crate) fn among(mut self, runs: usize) -> Self {
        self.settings.sharing.runs = runs as u64;
        self
    }

    /// The time at which it starts, and the events that have been committed by then.
    pub(crate) fn beginning(&self) -> (u64, u64) {
        let Some(continued) = &self.continued else { return (0, 0) };
        let resumption = &lock(continued).resumption;
        (resumption.time, resumption.totals.committed)
    }

    /// Runs it, for the handle `live` if it has one. Injections and queried states go through `handover`.
    pub(crate) fn run_hosted(
        self,
        live: Option<&dyn LiveHost>,
        handover: &HandoverOf<M>,
        sink: Sink<M::Time, M::Output>,
    ) -> Result<Outcome<M>, Error> {
        let Self { model, until, mut settings, mut engine, checked_engine, extras, launcher, saving, .. } =
            self;
        for (serial, injection) in self.injections.into_iter().enumerate() {
            handover.put_injection(injection.split(serial as u64));
        }
        let (resumption, mut shards) = match self.continued {
            Some(continued) => {
                let Continued { resumption, shards } =
                    continued.into_inner().unwrap_or_else(PoisonError::into_inner);
                (Some(resumption), shards)
            }
            None => (None, KeptShards::NONE),
        };
        // A check runs no event ahead, and a simulation that began without lazy cancellation cannot take it up.
        if checked_engine.is_some() || resumption.as_ref().is_some_and(|resumption| !resumption.is_lazy) {
            (engine, settings.is_lazy) = (super::typed::engine::<M, Aggressive>, false);
        }
        settings.is_checked = checked_engine.is_some();

        let until = until.map(Encoding::encode);
        let request = Request {
            model: &model,
            settings: &settings,
            until,
            injections: handover,
            resumption,
            saving: saving.as_ref(),
            live,
        };
        let open_core = &mut |room, work: Work| {
            checked_engine.unwrap_or(engine)(
                &model,
                Values { shards: &mut shards, handover, sink, extras },
                room,
                work,
            );
        };
        let launched = launch(request, launcher.as_deref().map(|it| it as _), open_core);
        if launched.is_err() {
            // A failed event may have left a state that panics when it is dropped. The event's error is the one to give.
            let _ = panics::run_on_caller(TypeInfo::of::<M>().stack_bytes, &mut || {
                shards = KeptShards::NONE;
                Ok(())
            });
        }
        let Finished { cut, statistics } = launched?;
        settings.trace = None;
        Ok(Outcome { model, cut, shards, statistics, settings, engine, extras })
    }
}
