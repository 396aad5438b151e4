//! The checks that turn settings into a plan.

use std::sync::OnceLock;

use crate::comm::machine;
use crate::executor::{Injections, Mode, Plan, RealMemory, Settings};
use crate::gvt::Gvt;
use crate::kernel::{Bytes, Error, Injection, Lp};
use crate::model::order::{Key, MAX_DEPTH};
use crate::model::{Encoding, Model, Rules, Time};
use crate::queue::Message;

const MAX_THREADS: usize = 4096;
const DEFAULT_DEPTH_LIMIT: u32 = 1 << 20;

/// This process's part in a run.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    /// Among how many processes the LPs are divided.
    pub parts: u64,
    /// How many processes divide this machine's memory.
    pub processes_on_host: u64,
}

impl Share {
    pub const WHOLE: Self = Self { parts: 1, processes_on_host: 1 };
}

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Settings(complaint())) }
}

impl Settings {
    /// `injections` are those that the run is to have from the start.
    pub fn plan<'a, M: Model>(
        &'a self,
        model: &'a M,
        until: Option<M::Time>,
        injections: Vec<Injection<M>>,
        share: Share,
    ) -> Result<Plan<'a, M>, Error> {
        self.check_ranges()?;
        let (lps, lookahead) = (model.lps(), model.lookahead());
        require(lookahead >= M::Time::ZERO, || {
            format!("the lookahead must be zero or more, not {lookahead}")
        })?;
        if let Some(until) = until {
            require(until >= M::Time::ZERO, || format!("the end time must be zero or more, not {until}"))?;
        }
        require(self.conditions.warm_up < M::Time::NEVER, || {
            format!(
                "the warm-up must be finite, and zero or more, not {}",
                M::Time::decode(self.conditions.warm_up)
            )
        })?;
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
        for &Injection { time, lp, .. } in &injections {
            require(lp < lps, || format!("an injection is for LP {lp}, which does not exist"))?;
            require(time.checked().is_some(), || format!("an injection is for {time}, which is not a time"))?;
        }
        let machine = machine::memory_limit().unwrap_or(u64::MAX) / share.processes_on_host;
        let states = (u64::from(lps) / share.parts).saturating_mul(size_of::<Lp<M::State, u64>>() as u64);
        let threads = match self.mode {
            Mode::Sequential => 1,
            _ => self.threads.unwrap_or_else(|| machine::default_threads().min(lps.max(1) as usize)),
        };
        Ok(Plan {
            model,
            settings: self,
            rules: Rules::new(
                lps,
                lookahead,
                self.depth_limit.unwrap_or(DEFAULT_DEPTH_LIMIT),
                self.conditions,
            ),
            describe: None,
            until: Key::at(until.map_or(M::Time::NEVER, Encoding::encode)),
            threads,
            gvt,
            memory: self.memory_bound(model, lps, states, machine, share)?.try_into().unwrap_or(usize::MAX),
            spare: machine.saturating_sub(states.saturating_mul(2)),
            real_memory: RealMemory::new(threads),
            interrupted_at: OnceLock::new(),
            injections: Injections::new(injections),
            live: None,
            ranks: None,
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
    fn memory_bound<M: Model>(
        &self,
        model: &M,
        lps: u32,
        states: u64,
        machine: u64,
        share: Share,
    ) -> Result<u64, Error> {
        let events =
            (model.initial_events() / share.parts).saturating_mul(size_of::<Message<M, u64>>() as u64);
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
        if events / 2 > bound {
            Err(Error::Memory { needed: events, bound, stuck_at: None })
        } else {
            Ok(bound)
        }
    }
}
