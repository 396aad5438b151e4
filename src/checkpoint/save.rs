//! Saves a cut. Each worker's LPs and events are encoded by a thread of their own, a frame at a time.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Checkpoint;
use super::codec::with_file_codecs;
use super::frame::Kind;
use super::header::Header;
use super::records::{Layout, Packer};
use super::writer::{Writer, unwritable};
use crate::kernel::{Error, fork_join, lock};
use crate::model::Model;
use crate::run::records::Record;
use crate::run::saving::{CutWriter, Emit, SavePeriod, SaveTarget, Saving, Snapshot};
use crate::run::{Outcome, Simulation};

/// A crash loses little of a long run, and the saves cost it little.
const USUAL_PERIOD: Duration = Duration::from_secs(600);

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Simulation<M> {
    /// Saves the run [every so often](Checkpoint::every) as it goes. A save that fails is a warning on stderr. To save
    /// the end as well, call [`Outcome::save`].
    pub fn save_periodically(mut self, checkpoint: &Checkpoint) -> Self {
        self.settings.is_saved = true;
        self.saving = Some(saving(checkpoint));
        self.extras = with_file_codecs(self.extras);
        self
    }
}

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Outcome<M> {
    /// Saves it, so that a later process can [resume](Simulation::resume_from) the run. The outcome stays as it is, and
    /// after an error so does the file.
    ///
    /// # Errors
    ///
    /// [`Error::Checkpoint`] if the file cannot be written, a state or an event would not read back the same, or the run
    /// ended [mid-time](Self::is_mid_time). [`Error::Panic`] if the model's serde code panics.
    pub fn save(&mut self, checkpoint: &Checkpoint) -> Result<(), Error> {
        self.with_snapshot(with_file_codecs(self.extras), &mut |snapshot| save(checkpoint, snapshot))
    }
}

fn saving(checkpoint: &Checkpoint) -> Saving {
    let period = match (checkpoint.wall_period, checkpoint.virtual_period) {
        (None, None) => SavePeriod { wall: USUAL_PERIOD, virtual_time: f64::INFINITY },
        (wall, time) => {
            SavePeriod { wall: wall.unwrap_or(Duration::MAX), virtual_time: time.unwrap_or(f64::INFINITY) }
        }
    };
    Saving { period, target: Arc::new(checkpoint.clone()) }
}

fn save(checkpoint: &Checkpoint, snapshot: &mut Snapshot) -> Result<(), Error> {
    if !snapshot.cut.is_whole() {
        return Err(unwritable(
            checkpoint.path(),
            "this rank has only some LPs\n  help: call `Cluster::save`",
        ));
    }
    snapshot.write_to(checkpoint)?.finish()
}

impl SaveTarget for Checkpoint {
    fn count_events(&self, snapshot: &mut Snapshot) -> Result<u64, Error> {
        snapshot.purge()?;
        let shards = 0..snapshot.cut.own_workers.len();
        Ok(shards.map(|shard| snapshot.core.records().pending(shard) as u64).sum())
    }

    fn create(&self, snapshot: &Snapshot, pending: u64) -> Result<Box<dyn CutWriter>, Error> {
        Ok(Box::new(Writer::create(self, &Header::new(self, snapshot, pending)?)?))
    }

    fn encode(&self, snapshot: &mut Snapshot, id: u32, emit: Emit) -> Result<(), Error> {
        let (cut, core, emit) = (&*snapshot.cut, snapshot.core, Mutex::new(emit));
        let flush = |packer: &mut Packer| packer.take().map_or(Ok(()), |frame| lock(&emit)(frame));
        fork_join(snapshot.pool, cut.own_workers.len(), &|shard| {
            let [mut lps, mut events] =
                [Kind::Lps, Kind::Events].map(|kind| Packer::new(Layout { kind, is_lazy: cut.is_lazy }, id));
            let members = &mut cut.placement.indexed_members(cut.own_workers.start + shard);
            core.records().write(shard, members, &mut |record, value| {
                let packer = if let Record::Lp { .. } = record { &mut lps } else { &mut events };
                packer.push(record, value).map_err(|cause| unwritable(self.path(), cause))?;
                if packer.is_full() { flush(packer) } else { Ok(()) }
            })?;
            flush(&mut lps)?;
            flush(&mut events)
        })
    }
}
