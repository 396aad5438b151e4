//! When and where a run is saved. The file's format is the business of `checkpoint`.

use std::io::{self, Write};
use std::panic::RefUnwindSafe;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::core::Core;
use super::shards;
use crate::comm::ThreadPool;
use crate::kernel::meter::Load;
use crate::kernel::{Cut, Error, ModelInfo};
use crate::model::Conditions;

/// How a run is saved as it goes.
pub(crate) struct Saving {
    pub period: SavePeriod,
    pub target: Arc<dyn SaveTarget + Send + Sync + RefUnwindSafe>,
}

/// A save is due once either has passed.
#[derive(Clone, Copy)]
pub(crate) struct SavePeriod {
    pub wall: Duration,
    pub virtual_time: f64,
}

/// A cut with all that it takes to write it.
#[cfg_attr(not(feature = "checkpoint"), expect(dead_code))]
pub(crate) struct Snapshot<'a> {
    pub model: &'a dyn ModelInfo,
    pub conditions: Conditions,
    pub cut: &'a mut Cut,
    pub core: &'a dyn Core,
    /// It helps to purge and to encode the shards.
    pub pool: &'a mut ThreadPool,
}

/// Takes a frame of the file.
pub(crate) type Emit<'a> = &'a mut (dyn FnMut(Vec<u8>) -> Result<(), Error> + Send);

/// Where a run is saved. A save has three steps, so that ranks can share them out.
pub(crate) trait SaveTarget {
    /// Purges this process's shards, and counts their events.
    fn count_events(&self, snapshot: &mut Snapshot) -> Result<u64, Error>;
    /// Begins a file for a cut that has so many `pending` events, on all ranks together.
    fn create(&self, snapshot: &Snapshot, pending: u64) -> Result<Box<dyn CutWriter>, Error>;
    /// Hands `emit` the frames of this process's shards, for the file with this `id`.
    fn encode(&self, snapshot: &mut Snapshot, id: u32, emit: Emit) -> Result<(), Error>;
}

/// A file that is being written. Unless it is finished, the last one stays.
pub(crate) trait CutWriter: Send {
    fn id(&self) -> u32;
    fn write(&mut self, frame: &[u8]) -> Result<(), Error>;
    /// To be called on the sink's thread, once all output before the cut has been delivered.
    fn finish(self: Box<Self>) -> Result<(), Error>;
}

impl Snapshot<'_> {
    /// Drops all cancelled timers. The cut is spoilt if that panics.
    pub fn purge(&mut self) -> Result<(), Error> {
        self.cut.next_start()?;
        let purged = shards::purge(self.core, self.cut, self.pool);
        self.cut.is_spoilt = purged.is_err();
        purged
    }

    /// Writes a cut that is all in this process. The file is not finished yet.
    pub fn write_to(&mut self, target: &dyn SaveTarget) -> Result<Box<dyn CutWriter>, Error> {
        let pending = target.count_events(self)?;
        let mut writer = target.create(self, pending)?;
        target.encode(self, writer.id(), &mut |frame| writer.write(&frame))?;
        Ok(writer)
    }
}

/// A periodic save that fails does not end the run.
pub(crate) fn warn_of(saved: Result<(), Error>) {
    if let Err(error) = saved {
        let _ = writeln!(
            io::stderr(),
            "warning: {error}\n  note: the run goes on, and the last checkpoint stays"
        );
    }
}

/// When a run is next to be saved.
pub(super) struct Schedule {
    wall_period: Duration,
    /// When the last save was finished. In a live run that waits for the subscribers, while the workers go on.
    saved_at: Arc<OnceLock<Instant>>,
    next_time: f64,
    /// Whether the run has got anywhere since. Otherwise saves could follow each other for ever.
    has_moved: bool,
}

impl Schedule {
    /// The run has started, or been saved, at this virtual time. The next save is not due before `saved_at` is set.
    pub fn new(period: SavePeriod, time: f64, saved_at: Arc<OnceLock<Instant>>) -> Self {
        let SavePeriod { wall, virtual_time: period } = period;
        let next_time = if period > 0.0 { ((time / period).floor() + 1.0) * period } else { time };
        Self { wall_period: wall, saved_at, next_time, has_moved: false }
    }

    /// Whether a save is due, given the totals that the workers have posted in this phase.
    pub fn is_due(&mut self, loads: &[Load]) -> bool {
        self.has_moved |= loads.iter().all(|load| load.at > 0.0);
        let Some(saved_at) = self.saved_at.get().filter(|_| self.has_moved) else { return false };
        let time = loads[0].time;
        (time >= self.next_time && time.is_finite()) || saved_at.elapsed() >= self.wall_period
    }
}
