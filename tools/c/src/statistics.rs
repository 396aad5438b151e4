//! Where a run stands, and what it cost.

use std::mem::offset_of;

use warpline::{Model, Outcome, Stop};

use crate::arguments::{Growing, first_size};

/// Why a run stopped.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum WarplineEnding {
    /// Events are left, all at or after the end time, or the end of the last step.
    WarplineEndTime = 0,
    /// No event is left.
    WarplineNoEvents = 1,
    /// A handler called `warpline_stop`.
    WarplineStopped = 2,
    /// It was interrupted.
    WarplineInterrupted = 3,
}

/// What `warpline_statistics` fills in.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct WarplineStatistics {
    /// `sizeof(WarplineStatistics)`, which the caller sets.
    pub size: usize,
    /// Why the run stopped.
    pub ending: WarplineEnding,
    /// The most threads that it could use.
    pub threads: u32,
    /// The time at which it stopped; with no events left, that of the last.
    pub time: f64,
    /// The events that have run for good, from time 0 on.
    pub committed: u64,
    /// The outputs that have been delivered, from time 0 on.
    pub outputs: u64,
    /// Events that ran too early and were undone. This and the rest are of the last call of `warpline_run`, or of the last
    /// series of steps.
    pub rolled_back: u64,
    /// The peak of events and history, in bytes.
    pub peak_memory: u64,
    /// Wall-clock time.
    pub seconds: f64,
    /// The least delay of any event between two LPs, or infinity. The lookahead can be no greater.
    pub least_delay: f64,
}

// SAFETY: it is `repr(C)`, begins with its size, and has only numbers and an enum with a variant for zero.
unsafe impl Growing for WarplineStatistics {
    const FIRST_SIZE: usize = first_size(72, offset_of!(Self, least_delay) + size_of::<f64>());
}

impl WarplineStatistics {
    /// A live run ends by an interrupt, also where its last step has `stepped_to`.
    pub fn of<M: Model<Time = f64>>(outcome: &Outcome<M>, stepped_to: f64) -> Self {
        let statistics = outcome.statistics();
        Self {
            size: size_of::<Self>(),
            ending: match outcome.stop() {
                Stop::EndTime => WarplineEnding::WarplineEndTime,
                Stop::Interrupted if stepped_to > 0.0 && outcome.time() == stepped_to => {
                    WarplineEnding::WarplineEndTime
                }
                Stop::NoEvents => WarplineEnding::WarplineNoEvents,
                Stop::Model => WarplineEnding::WarplineStopped,
                _ => WarplineEnding::WarplineInterrupted,
            },
            threads: statistics.threads as u32,
            time: outcome.time(),
            committed: statistics.committed,
            outputs: statistics.outputs,
            rolled_back: statistics.rolled_back,
            peak_memory: statistics.peak_memory,
            seconds: statistics.elapsed.as_secs_f64(),
            least_delay: statistics.least_delay.unwrap_or(f64::INFINITY),
        }
    }
}
