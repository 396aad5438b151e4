//! The builder's options, and the checks that turn them into a plan.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::cancellation::Aggressive;
use super::desk::Attendance;
use super::envelope::Envelope;
use super::error::Bytes;
use super::inbox::Inbox;
use super::lp::Lp;
use super::{Error, Injection, Mode, Monitor};
use crate::comm::machine;
use crate::gvt::Gvt;
use crate::model::order::{Key, MAX_DEPTH};
use crate::model::{Encoding, Model, Rules, Time};

const MAX_THREADS: usize = 4096;
const DEFAULT_DEPTH_LIMIT: u32 = 1 << 20;

/// What the caller asked for.
#[derive(Clone, Default)]
pub(super) struct Settings {
    pub seed: u64,
    pub threads: Option<usize>,
    pub mode: Mode,
    pub gvt: Option<Gvt>,
    pub tgvt: Option<Duration>,
    pub ngvt: Option<usize>,
    pub nrisk: Option<usize>,
    pub nopt: Option<usize>,
    pub unpinned: bool,
    pub memory: Option<u64>,
    pub depth_limit: Option<u32>,
    pub save_interval: Option<u32>,
    pub fan_in: Option<usize>,
    pub report_length: Option<usize>,
    pub balance: Option<bool>,
    pub dilate: bool,
    pub profile: bool,
    pub monitor: Monitor,
    pub share: Share,
    #[cfg(feature = "mpi")]
    pub is_lazy: bool,
    #[cfg(feature = "mpi")]
    pub spread: super::cluster::Spread,
    #[cfg(feature = "shaker")]
    pub shake: Option<u64>,
}

/// This process's part in a run.
#[derive(Clone, Copy)]
pub(super) struct Share {
    /// Among how many processes the LPs are divided.
    pub parts: u64,
    /// How many processes divide this machine's memory.
    pub housemates: u64,
}

impl Default for Share {
    fn default() -> Self {
        Self { parts: 1, housemates: 1 }
    }
}

/// Settings that passed their checks, with the defaults that all modes share filled in.
pub(super) struct Plan<'a, M: Model> {
    pub model: &'a M,
    pub settings: &'a Settings,
    pub rules: Rules<M::Time>,
    pub until: Key,
    pub threads: usize,
    pub gvt: Gvt,
    /// The bound on history and messages, in bytes.
    pub memory: usize,
    /// What the machine would have left with two copies of the states, as a hand-over needs.
    pub spare: u64,
    /// Injections that wait for their workers, with their serial numbers.
    pub injections: Inbox<(u64, Injection<M>)>,
    /// How many there have been. Relaxed: one thread at a time injects.
    injected: AtomicU64,
    pub live: Option<Attendance<'a, M>>,
    #[cfg(feature = "mpi")]
    pub network: Option<&'a super::cluster::Network<'a, M>>,
}

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Settings(complaint())) }
}

impl Settings {
    pub fn plan<'a, M: Model>(&'a self, model: &'a M, until: Option<M::Time>) -> Result<Plan<'a, M>, Error> {
        self.check_ranges()?;
        let (lps, lookahead) = (model.lps(), model.lookahead());
        require(lookahead >= M::Time::ZERO, || {
            format!("the lookahead must be zero or more, not {lookahead}")
        })?;
        if let Some(until) = until {
            require(until >= M::Time::ZERO, || format!("the end time must be zero or more, not {until}"))?;
        }
        let gvt = self.gvt.unwrap_or(match self.mode {
            Mode::Auto | Mode::TimeWarp => Gvt::Fujimoto,
            _ => Gvt::Speedes,
        });
        if self.mode == Mode::FixedTimeBuckets {
            require(lookahead > M::Time::ZERO, || {
                "fixed-time-buckets needs a lookahead, and this model has none\n  help: use another mode"
                    .into()
            })?;
            require(gvt == Gvt::Speedes, || {
                format!(
                    "fixed-time-buckets moves in step, which the asynchronous GVT algorithm {gvt} cannot do\n  \
                     help: use speedes, or another mode"
                )
            })?;
        }
        let machine = machine::memory_limit().unwrap_or(u64::MAX) / self.share.housemates;
        let states =
            (u64::from(lps) / self.share.parts).saturating_mul(size_of::<Lp<M::State, u64>>() as u64);
        Ok(Plan {
            model,
            settings: self,
            rules: Rules { lps, lookahead, depth_limit: self.depth_limit.unwrap_or(DEFAULT_DEPTH_LIMIT) },
            until: Key::at(until.map_or(M::Time::NEVER, Encoding::encode)),
            threads: match self.mode {
                Mode::Sequential => 1,
                _ => self.threads.unwrap_or_else(|| machine::default_threads().min(lps.max(1) as usize)),
            },
            gvt,
            memory: self.memory_bound(model, lps, states, machine)?.try_into().unwrap_or(usize::MAX),
            spare: machine.saturating_sub(states.saturating_mul(2)),
            injections: Inbox::new(Vec::new()),
            injected: AtomicU64::new(0),
            live: None,
            #[cfg(feature = "mpi")]
            network: None,
        })
    }

    fn check_ranges(&self) -> Result<(), Error> {
        let within = |name: &str, value: Option<usize>, least: usize, most: usize| match value {
            Some(value) if value < least => Err(format!("{name} must be at least {least}, not {value}")),
            Some(value) if value > most => Err(format!("{name} must be at most {most}, not {value}")),
            _ => Ok(()),
        };
        within("the number of threads", self.threads, 1, MAX_THREADS)
            .and(within("Ngvt", self.ngvt, 1, usize::MAX))
            .and(within("Nopt", self.nopt, 1, usize::MAX))
            .and(within("the depth limit", self.depth_limit.map(|n| n as usize), 1, MAX_DEPTH as usize - 1))
            .and(within("the save interval", self.save_interval.map(|n| n as usize), 1, usize::MAX))
            .and(within("the fan-in", self.fan_in, 2, usize::MAX))
            .and(within("the report length", self.report_length, 1, usize::MAX))
            .map_err(Error::Settings)?;
        require(self.memory != Some(0), || "the memory bound must be more than zero".into())
    }

    /// By default, half of what the machine has left after the states: a queue may briefly need twice its size.
    fn memory_bound<M: Model>(&self, model: &M, lps: u32, states: u64, machine: u64) -> Result<u64, Error> {
        let events = (model.initial_events() / self.share.parts)
            .saturating_mul(size_of::<Envelope<M, Aggressive>>() as u64);
        let needed = states.saturating_add(events);
        require(needed <= machine, || {
            format!(
                "{lps} LPs and their first events need {} of memory, but this machine has {}\n  \
                 help: use a smaller model",
                Bytes(needed),
                Bytes(machine)
            )
        })?;
        let bound = self.memory.unwrap_or((machine - states) / 2);
        require(bound <= machine, || {
            format!("the memory bound of {} is more than this machine's {}", Bytes(bound), Bytes(machine))
        })?;
        // The hint is only about right, so a near miss is left for the run to judge.
        if events / 2 > bound { Err(Error::Memory { needed: events, bound }) } else { Ok(bound) }
    }
}

impl<M: Model> Plan<'_, M> {
    /// The number of this rank's first worker, when workers are numbered through all ranks.
    pub fn first_worker(&self) -> usize {
        #[cfg(feature = "mpi")]
        if let Some(network) = self.network {
            return network.workers.start;
        }
        0
    }

    pub fn ranks(&self) -> usize {
        #[cfg(feature = "mpi")]
        if let Some(network) = self.network {
            return network.world.ranks();
        }
        1
    }

    /// How many events a worker with this many LPs should expect at the start.
    pub fn expected_events(&self, lps: usize) -> usize {
        (self.model.initial_events() as f64 * lps as f64 / f64::from(self.rules.lps.max(1))) as usize
    }

    pub fn out_of_memory(&self, needed: usize) -> Error {
        Error::Memory { needed: needed as u64, bound: self.memory as u64 }
    }

    pub fn inject(&self, injection: Injection<M>) {
        drop(self.injections.put((self.injected.fetch_add(1, Relaxed), injection)));
    }

    /// Takes the injections that the run is to have from the start.
    pub fn replay(&self, injections: Vec<Injection<M>>) -> Result<(), Error> {
        for injection in injections {
            let Injection { time, lp, .. } = injection;
            require(lp < self.rules.lps, || format!("an injection is for LP {lp}, which does not exist"))?;
            require(time.checked().is_some(), || format!("an injection is for {time}, which is not a time"))?;
            self.inject(injection);
        }
        Ok(())
    }

    pub fn is_interrupted(&self) -> bool {
        self.settings.monitor.is_interrupted()
            || self.live.as_ref().is_some_and(|live| live.desk.is_interrupted.load(Relaxed))
    }
}
