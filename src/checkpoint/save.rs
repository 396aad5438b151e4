//! Saves a cut. Each worker's LPs and events are encoded by a thread of their own, a frame at a time.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Checkpoint;
use super::frame::Kind;
use super::header::Header;
use super::records::{Numbers, Packer};
use super::writer::{Writer, unwritable};
use crate::comm::machine;
use crate::kernel::panics::{self, Quiet};
use crate::kernel::{Error, ForkJoin, Shard, StableCount};
use crate::model::{Conditions, Model};
use crate::run::kept::{Counting, KeptCut};
use crate::run::start::Saving;
use crate::run::{Outcome, Simulation};

const USUAL_PERIOD: Duration = Duration::from_secs(600);

/// A model whose states and events have serde.
pub(crate) trait Savable:
    Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>
{
}

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Savable for M {}

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Simulation<M> {
    /// Saves the run [every so often](Checkpoint::every) as it goes. A save that fails is a warning on stderr. To save
    /// the end as well, call [`Outcome::save`].
    pub fn save_periodically(mut self, checkpoint: &Checkpoint) -> Self {
        let period = match checkpoint.period {
            (None, None) => (USUAL_PERIOD, f64::INFINITY),
            (wall, time) => (wall.unwrap_or(Duration::MAX), time.unwrap_or(f64::INFINITY)),
        };
        self.settings.is_saved = true;
        self.saving = Some(Saving {
            period,
            target: Arc::new(checkpoint.clone()),
            begin: |saving, plan, cut| {
                let writer =
                    panics::contain(|| begin(target(saving), plan.model, plan.settings.conditions, cut));
                Box::new(|| warn_of(writer.and_then(Writer::finish)))
            },
        });
        self
    }
}

impl<M: Model<State: Serialize + DeserializeOwned, Event: Serialize + DeserializeOwned>> Outcome<M> {
    /// Saves it, so that a later process can [resume](Simulation::resume_from) the run. The outcome stays as it is, and
    /// after an error so does the file.
    pub fn save(&mut self, checkpoint: &Checkpoint) -> Result<(), Error> {
        if !self.cut.is_whole() {
            return Err(unwritable(
                checkpoint.path(),
                "this rank has only some LPs\n  help: call `Cluster::save`",
            ));
        }
        panics::contain_on_caller::<M, _>(|| {
            begin(checkpoint, &self.model, self.settings.conditions, &mut self.cut)?.finish()
        })
    }
}

pub(crate) fn target<M: Model>(saving: &Saving<M>) -> &Checkpoint {
    <dyn std::any::Any>::downcast_ref(&*saving.target).expect("`save_periodically` has named it")
}

pub(crate) fn warn_of(saved: Result<(), Error>) {
    if let Err(error) = saved {
        let _ = writeln!(
            io::stderr(),
            "warning: {error}\n  note: the run goes on, and the last checkpoint stays"
        );
    }
}

fn begin<M: Savable>(
    checkpoint: &Checkpoint,
    model: &M,
    conditions: Conditions,
    cut: &mut KeptCut<M>,
) -> Result<Writer, Error> {
    let pending = count_events(model, cut)?;
    let mut writer = create(checkpoint, model, conditions, cut, pending)?;
    encode(checkpoint, model, cut, writer.id, &mut |frame| writer.write(&frame)).map(|()| writer)
}

pub(crate) fn count_events<M: Model>(model: &M, cut: &mut KeptCut<M>) -> Result<u64, Error> {
    fn count<M: Model, N: Counting>(shards: &mut [Shard<M, N>], _: &KeptCut<M>) -> Result<u64, Error> {
        Ok(shards.iter().map(|shard| shard.pending.len() as u64).sum())
    }
    if cut.is_lazy() { cut.read(model, count::<M, StableCount>) } else { cut.read(model, count::<M, u64>) }
}

/// `pending` counts the events of all ranks.
pub(crate) fn create<M: Model>(
    checkpoint: &Checkpoint,
    model: &M,
    conditions: Conditions,
    cut: &KeptCut<M>,
    pending: u64,
) -> Result<Writer, Error> {
    Writer::create(checkpoint, &Header::new(checkpoint, model, conditions, cut, pending)?)
}

type Emit<'a> = &'a mut (dyn FnMut(Vec<u8>) -> Result<(), Error> + Send);

/// Hands `emit` the frames of this rank's LPs and events, for the file with this `id`.
pub(crate) fn encode<M: Savable>(
    checkpoint: &Checkpoint,
    model: &M,
    cut: &mut KeptCut<M>,
    id: u32,
    emit: Emit,
) -> Result<(), Error> {
    let encode = if cut.is_lazy() { encode_as::<M, StableCount> } else { encode_as::<M, u64> };
    encode(checkpoint, model, cut, id, emit)
}

fn encode_as<M: Savable, N: Counting>(
    checkpoint: &Checkpoint,
    model: &M,
    cut: &mut KeptCut<M>,
    id: u32,
    emit: Emit,
) -> Result<(), Error> {
    let emit = Mutex::new(emit);
    let flush = |packer: &mut Packer| {
        packer.take().map_or(Ok(()), |frame| emit.lock().unwrap_or_else(PoisonError::into_inner)(frame))
    };
    let check = |pushed: Result<(), String>, packer: &mut Packer| match pushed {
        Ok(()) if packer.is_full() => flush(packer),
        pushed => pushed.map_err(|cause| unwritable(checkpoint.path(), cause)),
    };
    cut.read::<N, _>(model, |shards, cut| {
        let (placement, threads) = (&cut.placement, shards.len().min(machine::default_threads()));
        let encode = |worker, shard: &mut Shard<M, N>| {
            let (mut lps, mut events) = (Packer::new(Kind::Lps, id), Packer::new(Kind::Events, id));
            placement.members(worker).try_for_each(|number| {
                let lp = &shard.lps[placement.locate(number).1];
                let numbers = Numbers { lp: number, words: [lp.counters.random], count: lp.counters.sends };
                check(lps.push(numbers, &lp.state), &mut lps)
            })?;
            shard.pending.iter().try_for_each(|event| {
                let numbers =
                    Numbers { lp: event.receiver, words: [event.time, event.rank], count: event.count };
                check(events.push(numbers, event.payload().expect("a purge leaves only events")), &mut events)
            })?;
            flush(&mut lps).and_then(|()| flush(&mut events))
        };
        let job = |(worker, shard)| {
            let _quiet = Quiet::set(true);
            panics::contain(|| encode(worker, shard))
        };
        ForkJoin::exactly(0, threads)
            .for_model::<M>()
            .map((cut.first_worker..).zip(shards), job)
            .into_iter()
            .collect()
    })
}
