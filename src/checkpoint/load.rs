//! Loads a cut. Several threads decode frames, and hand each LP and event to the worker that is to have it.

use std::path::Path;
use std::sync::Mutex;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Checkpoint;
use super::codec::with_file_codecs;
use super::frame::{Head, Kind};
use super::reader::{DAMAGED, Reader, unreadable};
use super::records::unpack;
use crate::comm::ThreadPool;
use crate::executor::Plan;
use crate::kernel::{Cut, Error, ModelInfo, fork_join, lock, panics};
use crate::model::Model;
use crate::model::order::{self, MAX_DEPTH};
use crate::run::core::Core;
use crate::run::records::{Loaded, Loader, Record};
use crate::run::resumption::{CutFile, Resumption, Source};
use crate::run::typed::KeptShards;
use crate::run::{Continued, Simulation};

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Simulation<M> {
    /// Goes on from a saved run in place of calling `init`, with the result that one uninterrupted run would have had.
    ///
    /// The model, its parameters, the seed, the warm-up, the ties and any [injections](Self::replay) must be given as
    /// before. All else may differ.
    /// The sink gets only the output that comes after the checkpoint. Most of the file is read once the run starts.
    ///
    /// # Errors
    ///
    /// [`Error::Checkpoint`] if the file cannot be read, is damaged, is from a newer release, or is of another model or other
    /// parameters. Damage beyond the file's header is the error of the run.
    pub fn resume_from(self, checkpoint: &Checkpoint) -> Result<Self, Error> {
        self.continue_from(checkpoint, false)
    }

    /// Like [`resume_from`](Self::resume_from), but the parameters and the seed may differ, as in
    /// [`Outcome::branch`](crate::Outcome::branch).
    ///
    /// # Errors
    ///
    /// Those of [`resume_from`](Self::resume_from), except for other parameters.
    pub fn branch_from(self, checkpoint: &Checkpoint) -> Result<Self, Error> {
        self.continue_from(checkpoint, true)
    }

    fn continue_from(mut self, checkpoint: &Checkpoint, is_branch: bool) -> Result<Self, Error> {
        let resumption = open(checkpoint, &self.model, is_branch)?;
        self.continued = Some(Box::new(Mutex::new(Continued { resumption, shards: KeptShards::NONE })));
        self.extras = with_file_codecs(self.extras);
        Ok(self)
    }
}

/// Reads the header, and checks that it is of this `model`.
fn open(checkpoint: &Checkpoint, model: &dyn ModelInfo, is_branch: bool) -> Result<Resumption, Error> {
    let reader = Reader::open(checkpoint.path())?;
    let header = &reader.header;
    let compare = || Ok(header.difference(checkpoint, model, is_branch));
    if let Some(difference) = panics::contain_on_caller(model.types().stack_bytes, compare)? {
        return Err(unreadable(checkpoint.path(), difference));
    }
    Ok(Resumption {
        time: header.first_open_time,
        lps: header.lps,
        conditions: header.conditions(),
        totals: header.totals(),
        is_lazy: header.is_lazy,
        is_branch,
        source: Source::File(Box::new(reader)),
    })
}

impl CutFile for Reader {
    /// A rank reads the whole file, and keeps what is its own.
    fn load(
        self: Box<Self>,
        cut: &mut Cut,
        plan: &Plan,
        core: &dyn Core,
        pool: &mut ThreadPool,
    ) -> Result<(), Error> {
        cut.position = self.header.position();
        let (cut, path, shards) = (&*cut, &self.path.clone(), cut.own_workers.len());
        fork_join(pool, shards, &|shard| {
            core.records().create_vacant_shard(shard, cut.placement.size(cut.own_workers.start + shard))
        })?;

        let (reader, decoder) = (Mutex::new(*self), Decoder { cut, never: plan.rules.clock.never(), path });
        let decode_all = || core.records().with_loader(&mut |loader| decoder.decode_all(&reader, loader));
        fork_join(pool, pool.threads() + 1, &|_| {
            panics::contain(decode_all).inspect_err(|_| lock(&reader).give_up())
        })?;

        if (0..shards).any(|shard| core.records().has_vacant_slot(shard)) {
            return Err(unreadable(path, DAMAGED));
        }
        Ok(())
    }
}

struct Decoder<'a> {
    cut: &'a Cut,
    /// The first time that no event can have.
    never: u64,
    path: &'a Path,
}

impl Decoder<'_> {
    /// Takes frames from `reader` until there are no more.
    fn decode_all(&self, reader: &Mutex<Reader>, loader: &mut dyn Loader) -> Result<(), Error> {
        loop {
            let Some((head, stored)) = lock(reader).next()? else { return Ok(()) };
            let raw = head.unpack(&stored).ok_or_else(|| unreadable(self.path, DAMAGED))?;
            self.decode(&head, &raw, loader).map_err(|cause| unreadable(self.path, cause))?;
        }
    }

    /// Sorts a frame's records by shard, so that each shard is locked once.
    fn decode(&self, head: &Head, raw: &[u8], loader: &mut dyn Loader) -> Result<(), String> {
        let type_name = if head.kind == Kind::Lps { loader.state_type() } else { loader.event_type() };
        let mut by_shard: Vec<Vec<Loaded>> = self.cut.own_workers.clone().map(|_| Vec::new()).collect();
        let (mut values, mut is_sound) = (0, true);
        unpack(head, raw, self.cut.is_lazy, type_name, |record, bytes| {
            let lp = self.lp_of(record);
            is_sound &= lp.is_some();
            if let Some((shard, index)) = lp.and_then(|lp| self.cut.find(lp)) {
                by_shard[shard].push(Loaded { record, value: values, index });
            }
            values += 1;
            loader.read(record, bytes).ok()
        })?;
        if !is_sound {
            return Err(DAMAGED.into());
        }
        for (shard, records) in by_shard.iter().enumerate().filter(|(_, records)| !records.is_empty()) {
            loader.place(shard, records);
        }
        loader.clear();
        Ok(())
    }

    /// The LP of a record, unless the cut cannot have such a record.
    fn lp_of(&self, record: Record) -> Option<u32> {
        let (lp, is_possible) = match record {
            Record::Lp { lp, .. } => (lp, true),
            Record::Event { receiver, key } => (
                receiver,
                key >= self.cut.position.gvt && key.time < self.never && order::depth(key.rank) < MAX_DEPTH,
            ),
        };
        (is_possible && lp < self.cut.placement.lps()).then_some(lp)
    }
}
