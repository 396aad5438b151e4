//! The checks that turn settings into a plan.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use crate::comm::machine;
use crate::executor::{Mode, Plan, Settings};
use crate::gvt::Gvt;
use crate::kernel::memory::{Memory, Needs};
use crate::kernel::{Error, ModelInfo};
use crate::model::Rules;
use crate::model::order::{Key, MAX_DEPTH};

/// It is far above any machine's cores, and keeps a mistyped number from exhausting the system.
const MAX_THREADS: usize = 4096;
/// A zero-delay loop on one LP reaches it within a second, and no real chain of causes comes near it.
const DEFAULT_DEPTH_LIMIT: u32 = 1 << 20;

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Settings(complaint())) }
}

/// Fails unless the run can take an injection for `lp` at the time with these bits.
pub(crate) fn check_injection(plan: &Plan, time: u64, lp: u32) -> Result<(), Error> {
    let clock = plan.rules.clock;
    require(lp < plan.rules.lps, || format!("an injection is for LP {lp}, which does not exist"))?;
    require(time < clock.never(), || {
        format!("an injection is for {}, which is not a time", clock.display(time))
    })
}

impl Settings {
    /// `until` is the bits of the end time. A run that continues an outcome `is_in_memory` from the start.
    pub fn plan<'a>(
        &'a self,
        model: &'a dyn ModelInfo,
        until: Option<u64>,
        is_in_memory: bool,
    ) -> Result<Plan<'a>, Error> {
        self.check_ranges()?;
        let (types, lps, lookahead) = (model.types(), model.lp_count(), model.lookahead_bits());
        let (clock, warm_up) = (types.clock, self.conditions.warm_up);
        let until = until.unwrap_or(clock.never());
        // The bits of a negative or NaN time are beyond those of infinity.
        for (name, time) in [("lookahead", lookahead), ("end time", until)] {
            require(time <= clock.never(), || {
                format!("the {name} must be zero or more, not {}", clock.display(time))
            })?;
        }
        require(warm_up < clock.never(), || {
            format!("the warm-up must be finite, and zero or more, not {}", clock.display(warm_up))
        })?;
        let gvt = self.gvt.unwrap_or(match self.mode {
            Mode::Auto | Mode::TimeWarp => Gvt::Fujimoto,
            _ => Gvt::Speedes,
        });
        if self.mode == Mode::FixedTimeBuckets {
            require(lookahead > 0, || {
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
        let mode = if self.is_checked { Mode::Sequential } else { self.mode };
        let threads = match mode {
            Mode::Sequential => 1,
            _ => self.threads.unwrap_or_else(|| machine::default_threads().min(lps.max(1) as usize)),
        };
        let needs = Needs {
            types,
            lps,
            initial_events: model.expected_initial_events(),
            workers: threads,
            is_in_memory,
        };
        Ok(Plan {
            model,
            types,
            settings: self,
            rules: Rules::new(
                clock,
                lps,
                lookahead,
                self.depth_limit.unwrap_or(DEFAULT_DEPTH_LIMIT),
                self.conditions,
            ),
            until: Key::at(until),
            mode,
            threads,
            gvt,
            memory: Memory::new(self.memory, needs, self.sharing)?,
            live: None,
            interrupted_at: OnceLock::new(),
            injections: AtomicU64::new(0),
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
}
